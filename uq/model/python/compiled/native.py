"""Compile a frozen function with Numba, inside a loop over points that the kernel can call.

The function gets its own copy of y, so it may write to it. Every index is checked, and any
exception makes the results of that one point NaN.
"""

import math
import operator
from collections import namedtuple
from collections.abc import Callable
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import float64, int64, types
from numba.core import cgutils
from numba.extending import intrinsic, overload, overload_attribute, overload_method
from numba.np.arrayobj import populate_array

from uq.model.python.compiled.passes import HelperCompiler, RatesCompiler
from uq.model.python.compiled.values import (
    FrozenCall,
    Helper,
    Module,
    Parameters,
    Partial,
    Record,
    Style,
    Varying,
)

_POINTER = types.CPointer(float64)
_SIGNATURE = types.void(_POINTER, _POINTER, _POINTER, int64, int64, int64)
# A larger array of parameters, such as a daily table, costs too much to copy for each call.
_MOST_COPIED = 40
_named_tuple: Callable[..., Any] = namedtuple


class NativeCall:
    """A frozen call as Numba's functions and types."""

    def __init__(self, frozen: FrozenCall, states: int, style: Style) -> None:
        self.frozen, self.states, self.style = frozen, states, style
        self._thawed: dict[int, Any] = {}
        self._classes: dict[int, Any] = {}
        pipeline = RatesCompiler if style is Style.FAST else HelperCompiler
        self.function = self._jitted(frozen.function, pipeline, is_outermost=True)

    def compile_function(self) -> None:
        """Raises whatever Numba does if it cannot compile the user's code."""
        self.function.get_call_template(tuple(map(self._type, self.frozen.arguments)), {})

    def over_points(self, size: int) -> Any:
        """The `cfunc` that `ExternalFunction.native` describes, for `size` values."""
        function, inputs = self.function, 1 + self.states
        gather = self._gatherer()

        @numba.njit(no_cpython_wrapper=True, error_model="numpy")
        def succeeds(
            arguments: Any, results: Any, parameters: Any, stride: int, at: int, count: int, i: int
        ) -> bool:
            try:
                values = _flat(function(*gather(arguments, count, i, parameters, stride, at)))
                if len(values) != size:
                    return False
                for k in range(size):
                    results[k * count + i] = values[k]
            except Exception:
                return False
            return True

        def each(
            arguments: Any, results: Any, parameters: Any, stride: int, step: int, count: int
        ) -> None:
            for i in range(count):
                norm = 0.0
                for k in range(inputs):
                    norm += abs(arguments[k * count + i])
                if not (
                    norm < math.inf
                    and succeeds(arguments, results, parameters, stride, i * step, count, i)
                ):
                    for k in range(size):
                        results[k * count + i] = math.nan

        return numba.cfunc(_SIGNATURE, error_model="numpy")(each)

    def _jitted(self, helper: Helper, pipeline: type, is_outermost: bool = False) -> Any:
        """A new function with the user's code, whose globals are the frozen values."""
        code, scope = helper.code, {"__name__": __name__}
        cells = tuple(CellType() for _ in helper.closure)
        function = FunctionType(code, scope, code.co_name, None, cells)
        if not is_outermost:
            defaults = {name: self._thaw(value) for name, value in helper.defaults.items()}
            positional = code.co_varnames[: code.co_argcount]
            function.__defaults__ = tuple(defaults.pop(n) for n in positional if n in defaults)
            function.__kwdefaults__ = defaults
        jitted = numba.njit(
            function,
            boundscheck=True,
            error_model=helper.error_model,
            pipeline_class=pipeline,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
        )
        if not is_outermost:
            self._thawed[id(helper)] = jitted  # It may call itself.
        scope |= {name: self._thaw(value) for name, value in helper.scope.items()}
        for cell, value in zip(cells, helper.closure, strict=True):
            cell.cell_contents = self._thaw(value)
        return jitted

    def _thaw(self, value: Any) -> Any:
        """A frozen constant as a value that Numba takes."""
        if id(value) not in self._thawed:
            self._thawed[id(value)] = self._new_value(value)
        return self._thawed[id(value)]

    def _new_value(self, value: Any) -> Any:
        if isinstance(value, Helper):
            return self._jitted(value, HelperCompiler)
        if isinstance(value, Partial):
            function, first = self._thaw(value.function), self._thaw(value.args)
            return numba.njit(lambda *rest: function(*(first + rest)))
        if isinstance(value, Module):
            module = ModuleType("frozen")
            vars(module).update({name: self._thaw(x) for name, x in value.attributes.items()})
            return module
        if isinstance(value, Record):
            return self._class(value)(*map(self._thaw, value.entries.values()))
        return tuple(map(self._thaw, value)) if type(value) is tuple else value

    def _class(self, record: Record) -> Any:
        """The named tuple that stands for a record."""
        if id(record) not in self._classes:
            name = "dict" if record.is_mapping else "object"
            kind = _named_tuple(name, map(str, record.entries), rename=True)
            self._classes[id(record)] = kind
            places = {key: i for i, key in enumerate(record.entries)}
            kind.uq_keys = places if record.is_mapping else None
            kind.uq_methods = {key: self._thaw(x) for key, x in record.methods.items()}
            kind.uq_attributes = {key: self._thaw(x) for key, x in record.properties.items()}
            for key, i in places.items():
                if not record.is_mapping and key not in kind._fields:  # A name such as _rate.
                    kind.uq_attributes[key] = numba.njit(_item_getter(i))
            for key in kind.uq_methods:
                _teach_method(key)
            for key in kind.uq_attributes:
                _teach_attribute(key)
        return self._classes[id(record)]

    def _is_view(self, value: Parameters) -> bool:
        return self.style is Style.FAST and math.prod(value.shape) > _MOST_COPIED

    def _is_dict(self, value: Any) -> bool:
        if not (self.style is Style.DICTS and isinstance(value, Record) and value.is_mapping):
            return False
        kinds = set(map(self._type, value.entries.values()))
        return bool(kinds) and kinds <= {float64, int64} and len(set(map(type, value.entries))) == 1

    def _type(self, value: Any) -> Any:
        if isinstance(value, Varying):
            return float64 if value is Varying.T else float64[::1]
        if isinstance(value, Parameters) and value.shape:
            is_view = self._is_view(value)
            return types.Array(float64, len(value.shape), "A" if is_view else "C", readonly=is_view)
        if isinstance(value, Parameters):
            return float64
        if self._is_dict(value):
            return types.DictType(numba.typeof(next(iter(value.entries))), float64)
        if isinstance(value, Record):
            parts = list(map(self._type, value.entries.values()))
            if parts:
                return types.BaseTuple.from_types(parts, self._class(value))
            return types.NamedTuple((), self._class(value))
        if type(value) is tuple:
            return types.Tuple(list(map(self._type, value)))
        if isinstance(value, np.ndarray):
            return numba.typeof(value).copy(readonly=True)
        return numba.typeof(self._thaw(value))

    def _gatherer(self) -> Any:
        """An intrinsic that gives all the function's arguments for one point, as a tuple."""
        kind = self._type(self.frozen.arguments)

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return self._value(_Memory(context, builder, *args), self.frozen.arguments, kind)

        def typer(_: Any, a: Any, count: Any, i: Any, p: Any, stride: Any, at: Any) -> Any:
            return kind(_POINTER, int64, int64, _POINTER, int64, int64), generate

        return intrinsic(typer)

    def _value(self, memory: "_Memory", value: Any, kind: Any) -> Any:
        """Write the instructions that build one argument, whose type is `kind`."""
        context, builder = memory.context, memory.builder
        if isinstance(value, Varying):
            return builder.load(memory.time) if value is Varying.T else memory.states(self.states)
        if isinstance(value, Parameters):
            return memory.parameters(value, kind)
        if isinstance(kind, types.DictType):
            numbers = [
                self._value(memory, x if isinstance(x, Parameters) else float(x), float64)
                for x in value.entries.values()
            ]
            listed = types.UniTuple(float64, len(numbers))
            built = [context.make_tuple(builder, listed, numbers)]
            make = _dict_maker(tuple(value.entries))
            return context.compile_internal(builder, make, kind(listed), built)
        if isinstance(value, Record | tuple):
            parts = value.entries.values() if isinstance(value, Record) else value
            built = [self._value(memory, *pair) for pair in zip(parts, kind, strict=True)]
            return context.make_tuple(builder, kind, built)
        if isinstance(value, np.ndarray):
            return context.make_constant_array(builder, kind, value)
        return context.get_constant_generic(builder, kind, self._thaw(value))


class _Memory:
    """Writes the instructions that read one point's arguments and parameters."""

    def __init__(self, context: Any, builder: Any, *args: Any) -> None:
        arguments, self.count, point, parameters, self.stride, at = args
        self.context, self.builder = context, builder
        self.time = builder.gep(arguments, [point])
        self.first_parameter = builder.gep(parameters, [at])

    def states(self, count: int) -> Any:
        first = self.builder.gep(self.time, [self.count])
        return self._copy(first, self.count, (count,), float64[::1])

    def parameters(self, value: Parameters, kind: Any) -> Any:
        builder = self.builder
        offset = builder.mul(self.stride, self.stride.type(value.first))
        first = builder.gep(self.first_parameter, [offset])
        if not value.shape:
            return builder.load(first)
        if kind.layout == "A":
            return self._array(first, self.stride, value.shape, kind)
        return self._copy(first, self.stride, value.shape, kind)

    def _copy(self, first: Any, stride: Any, shape: tuple[int, ...], kind: Any) -> Any:
        """A contiguous array on the stack, from numbers that lie `stride` apart."""
        builder, size = self.builder, math.prod(shape)
        room = cgutils.alloca_once(builder, self.context.get_value_type(float64), size)
        with cgutils.for_range(builder, stride.type(size)) as loop:
            number = builder.load(builder.gep(first, [builder.mul(loop.index, stride)]))
            builder.store(number, builder.gep(room, [loop.index]))
        return self._array(room, stride.type(1), shape, kind)

    def _array(self, data: Any, stride: Any, shape: tuple[int, ...], kind: Any) -> Any:
        array, whole = self.context.make_array(kind)(self.context, self.builder), stride.type
        steps = [whole(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        strides = [self.builder.mul(stride, step) for step in steps]
        populate_array(array, data, list(map(whole, shape)), strides, whole(8), meminfo=None)
        return array._getvalue()


def _dict_maker(keys: tuple[Any, ...]) -> Callable[..., Any]:
    return lambda numbers: {keys[i]: numbers[i] for i in range(len(keys))}


def _item_getter(index: int) -> Callable[..., Any]:
    return lambda record, *_: record[index]


def _unannotated(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba wants an overload to have the same annotations as the lambda that it gives."""
    function.__annotations__ = {}
    return function


def _flat(_values: Any) -> Any:
    """In compiled code, what a function returned as a sequence of numbers of one type."""


@intrinsic
def _as_floats(_: Any, values: Any) -> Any:
    kind = types.UniTuple(float64, len(values))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = zip(cgutils.unpack_tuple(builder, args[0]), values, strict=True)
        floats = [context.cast(builder, part, its_type, float64) for part, its_type in parts]
        return context.make_tuple(builder, kind, floats)

    return kind(values), generate


@overload(_flat)
@_unannotated
def _flat_by_type(_values: Any) -> Any:
    real = types.Float | types.Integer | types.Boolean
    if isinstance(_values, real):
        return lambda _values: (float64(_values),)
    if isinstance(_values, types.BaseTuple) and all(isinstance(x, real) for x in _values):
        return lambda _values: _as_floats(_values)
    if isinstance(_values, types.Array) and _values.ndim != 1:
        return lambda _values: _values.ravel()
    return lambda _values: _values


def _of_class(kind: Any, table: str) -> Any:
    """One of the tables that `NativeCall` puts on its named tuples. None for any other type."""
    return getattr(getattr(kind, "instance_class", None), table, None)


@overload(operator.getitem, prefer_literal=True)
@_unannotated
def _entry_of_dict(record: Any, key: Any) -> Any:
    keys = _of_class(record, "uq_keys") or {}
    if isinstance(key, types.StringLiteral) and key.literal_value in keys:
        index = keys[key.literal_value]
        return lambda record, key: record[index]
    return None


@overload_method(types.BaseNamedTuple, "get", prefer_literal=True)
@_unannotated
def _get_from_dict(record: Any, key: Any, default: Any = None) -> Any:
    keys = _of_class(record, "uq_keys")
    if keys is None or not isinstance(key, types.StringLiteral):
        return None
    if (index := keys.get(key.literal_value)) is None:
        return lambda record, key, default=None: default
    return lambda record, key, default=None: record[index]


@cache
def _teach_method(name: str) -> None:
    @overload_method(types.BaseNamedTuple, name)
    @_unannotated
    def _(record: Any, *args: Any) -> Any:
        method = (_of_class(record, "uq_methods") or {}).get(name)
        return method and (lambda record, *args: method(record, *args))


@cache
def _teach_attribute(name: str) -> None:
    @overload_attribute(types.BaseNamedTuple, name)
    @_unannotated
    def _(record: Any) -> Any:
        getter = (_of_class(record, "uq_attributes") or {}).get(name)
        return getter and (lambda record: getter(record))
