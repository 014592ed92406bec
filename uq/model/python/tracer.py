"""Numbers and arrays that record the arithmetic done on them, as an expression graph.

A `Tracer` takes the place of a float, and a `TracedArray` that of an array. The array holds Python
objects, so NumPy's own code does the slicing, reshaping and products of matrices.
"""

import dis
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from uq.errors import clipped
from uq.expr.graph import Expr, labels, number, ordered, substitute
from uq.expr.printing import show
from uq.formats.language.document import is_pandas
from uq.model.python.mathematics import FUNCTIONS, PREDICATES, TESTS, is_truth, rint, trunc, where
from uq.model.python.run import current_run
from uq.model.python.templates import is_number, like

MAX_OBJECTS = 100_000
"""A larger array of floats is not made able to hold tracers."""
OTHER_WAYS = (
    "Write it with arithmetic, comparisons and elementary functions, or tabulate it beforehand "
    "and read the table with np.interp."
)
_BY_ERF = "Write it with math.erf, which Numba compiles, or use a logistic curve such as expit."
_BITWISE = ("bitwise_and", "bitwise_or", "bitwise_xor", "invert")


def expression(value: Any) -> Expr:
    """The node of a tracer or of a number."""
    if type(value) is Tracer:
        return value.expr
    if is_number(value) or isinstance(value, bool | np.bool_):
        return number(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        return expression(value.flat[0])
    raise current_run().refusal(
        f"equations hold only real numbers, and this is a {type(value).__name__}",
        "Write a complex number as its two parts." if isinstance(value, complex) else OTHER_WAYS,
    )


def traced(node: Expr) -> Any:
    """A tracer, or a plain number if the node is one."""
    return np.float64(node.value) if node.op == "number" else Tracer(node)


def has_tracer(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_tracer, value))
    if isinstance(value, np.ndarray) or is_pandas(value, "Series", "DataFrame"):
        array = np.asarray(value)
        return array.dtype == object and not {Tracer, TracedArray}.isdisjoint(map(type, array.flat))
    return type(value) in (Tracer, Selection)


def concrete(value: Any) -> Any:
    """A value that has no tracer in it, with its arrays as NumPy would have had them."""
    if type(value) in (list, tuple):
        return type(value)(map(concrete, value))
    if not isinstance(value, np.ndarray):
        return value
    array = value.view(np.ndarray) if isinstance(value, TracedArray) else value
    if array.dtype != object:
        return array
    if all(is_number(x) or isinstance(x, bool | np.bool_) for x in array.flat):
        return np.array(array.tolist()).reshape(array.shape)
    return array


def holding_tracers(value: Any) -> Any:
    """The value with each of its arrays as a `TracedArray`."""
    if type(value) in (list, tuple):
        return type(value)(map(holding_tracers, value))
    if type(value) is not np.ndarray and not isinstance(value, TracedArray):
        return value
    if value.dtype.kind == "f" and value.size <= MAX_OBJECTS:
        value = value.astype(object)
    return value if isinstance(value, TracedArray) else value.view(TracedArray)


def objects(value: Any) -> np.ndarray:
    """Any number, list or array as a plain array of objects."""
    return np.asarray(value, dtype=object)


def traced_array(value: Any) -> Any:
    """Any number, list or array as a `TracedArray` of objects."""
    return holding_tracers(objects(value))


def elementwise(function: Callable[..., Expr], *operands: Any, is_test: bool = False) -> Any:
    """Apply a function of nodes to operands that broadcast."""
    result = _on_objects(function, len(operands), is_test)(*map(objects, operands))
    return _finished(result, operands)


def _on_objects(function: Callable[..., Expr], count: int, is_test: bool) -> np.ufunc:
    def one(*values: Any) -> Any:
        value = traced(function(*map(expression, values)))
        return np.bool_(value) if is_test and type(value) is not Tracer else value

    ufunc: np.ufunc = np.frompyfunc(one, count, 1)
    return ufunc


def _finished(result: Any, operands: tuple[Any, ...]) -> Any:
    if not isinstance(result, np.ndarray):
        return result
    for operand in operands:
        if is_pandas(operand, "Series", "DataFrame") and operand.shape == result.shape:
            return like(operand, result)
    return holding_tracers(result if has_tracer(result) else concrete(result))


def call_ufunc(ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """What NumPy's `__array_ufunc__` does, for any mixture of tracers, numbers and arrays."""
    if method == "__call__" and len(inputs) > ufunc.nin:
        inputs, options["out"] = inputs[: ufunc.nin], inputs[ufunc.nin]
    if method == "at":
        target, indices, *rest = inputs
        _symbolic(ufunc, method).at(np.asarray(target), _index(indices), *map(objects, rest))
        return None
    out, chosen = options.pop("out", None), True
    out = out[0] if isinstance(out, tuple) else out
    if method == "__call__":
        chosen = options.pop("where", True)
        if (mask := Selection.shared_mask(inputs)) is not None and ufunc.signature is None:
            whole = (x.values if type(x) is Selection else x for x in inputs)
            return Selection(call_ufunc(ufunc, method, *whole), mask)
    options.pop("dtype", None)
    if not has_tracer(inputs):
        result = holding_tracers(getattr(ufunc, method)(*concrete(inputs), **options))
    elif ufunc.signature is not None:  # It is matmul, or the like.
        result = holding_tracers(ufunc(*map(objects, inputs), **options))
    else:
        if method == "reduce":
            options = {"axis": 0} | options
            if options["axis"] is None and not options.get("keepdims"):
                inputs, options["axis"] = (objects(inputs[0]).ravel(), *inputs[1:]), 0
        result = getattr(_symbolic(ufunc, method), method)(
            objects(inputs[0]), *_rest(method, inputs), **options
        )
        result = _finished(result, inputs)
    if out is None:
        return result
    if chosen is not True:
        result = elementwise(where, chosen, result, out)
    out[...] = result
    return out


def _rest(method: str, inputs: tuple[Any, ...]) -> list[Any]:
    return [objects(x) if method in ("__call__", "outer") else concrete(x) for x in inputs[1:]]


def _symbolic(ufunc: Any, method: str) -> np.ufunc:
    # NumPy's own sums and products have an identity, and so can run over several axes at once.
    if ufunc.__name__.endswith("(vectorized)") or (
        method == "reduce" and ufunc in (np.add, np.multiply)
    ):
        return ufunc  # type: ignore[no-any-return]
    return _on_objects(function_named(ufunc.__name__), ufunc.nin, ufunc.__name__ in PREDICATES)


def function_named(name: str) -> Callable[..., Expr]:
    if name not in FUNCTIONS:
        remedy = _BY_ERF if name in ("erf", "erfc", "ndtr") else OTHER_WAYS
        raise current_run().refusal(f"equations have no function {name}()", remedy)
    if name not in _BITWISE:
        return FUNCTIONS[name]

    def logical(*operands: Expr) -> Expr:
        if not all(map(is_truth, operands)):
            current_run().fix(*operands)
            raise current_run().refusal("equations have no arithmetic on bits", OTHER_WAYS)
        return FUNCTIONS[name](*operands)

    return logical


def _note_frame() -> None:
    current_run().frames[sys._getframe(2)] = None


def _binary(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[["Tracer", Any], Any]:
    def method(self: "Tracer", other: Any) -> Any:
        _note_frame()
        operands = (other, self) if is_reflected else (self, other)
        if type(other) is Tracer or isinstance(other, int | float | complex | np.number | np.bool_):
            return Tracer(function_named(ufunc.__name__)(*map(expression, operands)))
        # A list times a number is a longer list, for which Python goes on to ask for __index__.
        is_sequence = isinstance(other, list | tuple) and ufunc is not np.multiply
        if is_sequence or isinstance(other, np.ndarray):
            return call_ufunc(ufunc, "__call__", *operands)
        return NotImplemented

    return method


def _unary(name: str) -> Callable[["Tracer"], "Tracer"]:
    return lambda self: Tracer(function_named(name)(self.expr))


class Tracer:
    """A number that depends on time, states or parameters."""

    __slots__ = ("expr",)

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """It poses as a float, so that isinstance and np.isscalar answer as for a real call."""
        return float

    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __floordiv__, __rfloordiv__ = _binary(np.floor_divide), _binary(np.floor_divide, True)
    __mod__, __rmod__ = _binary(np.remainder), _binary(np.remainder, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)
    __and__, __rand__ = _binary(np.bitwise_and), _binary(np.bitwise_and, True)
    __or__, __ror__ = _binary(np.bitwise_or), _binary(np.bitwise_or, True)
    __xor__, __rxor__ = _binary(np.bitwise_xor), _binary(np.bitwise_xor, True)
    __lt__, __le__ = _binary(np.less), _binary(np.less_equal)
    __gt__, __ge__ = _binary(np.greater), _binary(np.greater_equal)
    __eq__, __ne__ = _binary(np.equal), _binary(np.not_equal)
    __neg__, __pos__, __abs__ = _unary("negative"), _unary("positive"), _unary("absolute")
    __floor__, __ceil__, __trunc__ = _unary("floor"), _unary("ceil"), _unary("trunc")
    __invert__ = _unary("invert")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        _note_frame()
        return call_ufunc(ufunc, method, *inputs, **options)

    def __getattr__(self, name: str) -> Any:
        """The attributes of a NumPy number, and what NumPy asks of an element of objects."""
        if name in ("real", "T", "value"):  # The last is for a Parameter of lmfit.
            return self
        if name in ("item", "copy", "squeeze", "sum", "mean", "max", "min"):
            return lambda: self
        if name in ("shape", "ndim", "size", "imag"):
            return getattr(np.float64(0), name)
        if name in ("astype", "clip", "reshape", "ravel", "flatten", "any", "all"):
            return lambda *a, **k: getattr(objects(self).view(TracedArray), name)(*a, **k)[()]
        if name in FUNCTIONS and hasattr(np, name):
            return lambda *others: Tracer(FUNCTIONS[name](self.expr, *map(expression, others)))
        raise AttributeError(f"'float' object has no attribute '{name}'")

    def __getitem__(self, key: Any) -> Any:
        """As for a NumPy number, x[()] is x, and x[None] is an array."""
        return objects(self).view(TracedArray)[key]

    __iter__ = None

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self.__floordiv__(other), self.__mod__(other)

    def __round__(self, digits: int | None = None) -> "Tracer":
        scale = 10.0 ** operator.index(digits or 0)
        return Tracer(rint(self.expr * scale) / scale)

    def __bool__(self) -> bool:
        _note_frame()
        return current_run().decide(self.expr)

    def __index__(self) -> int:
        if _is_being_formatted():
            return 0
        return int(
            self.settled(
                "an index, a count or an element of an array of integers",
                "Read a table with np.interp, or with interp1d(kind='previous') for steps. Make an "
                "array that is to hold rates with np.zeros(n), so that it holds floats.",
            )
        )

    __int__ = __index__

    def __hash__(self) -> int:
        remedy = "Read a table with np.interp, and take out any cache of results."
        return hash(self.settled("a key of a dict or a set", remedy))

    def __float__(self) -> float:
        if self.expr.op == "number":
            return self.expr.value
        if _is_being_formatted():
            return float("nan")
        cause = f"compiled code is given {self._described()} here, and uq cannot see into it"
        raise current_run().refusal(cause, OTHER_WAYS)

    def settled(self, use: str, remedy: str) -> float:
        """The number that it is on this path, for a use that cannot be written in an equation."""
        run, node = current_run(), self.expr
        while test := next((n for n in ordered([node]) if n.op in TESTS), None):
            node = substitute(node, {test: number(run.decide(test))})
        if node.op == "number":
            return node.value
        if all(map(run.is_whole_parameter, labels([node], "input"))):
            run.fix(node)
        raise run.refusal(f"{self._described()} is used as {use}", remedy)

    def _described(self) -> str:
        if self.expr.varies:
            return f"a value that depends on {'the states' if self.expr.has_state else 'time'}"
        return f"a value that depends on the parameter {labels([self.expr], 'input')[0]}"

    def __repr__(self) -> str:
        return clipped(show(self.expr), 60)

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __copy__(self) -> "Tracer":
        return self

    def __deepcopy__(self, memo: object) -> "Tracer":
        return self


def _is_being_formatted() -> bool:
    """Whether a tracer is asked for its number only to be printed, as in "t = %g" % t."""
    frame = sys._getframe(2)
    steps = dis.get_instructions(frame.f_code)
    return any(step.offset == frame.f_lasti and step.argrepr == "%" for step in steps)


def _is_mask(key: Any) -> bool:
    """Whether an index is an array of tests whose answers are open."""
    if not isinstance(key, np.ndarray) or not has_tracer(key):
        return False
    return all(is_truth(expression(x)) for x in key.flat)


def _index(key: Any) -> Any:
    """An index with numbers in place of its tracers."""
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    if isinstance(key, np.ndarray | list) and has_tracer(key):
        array = objects(key)
        if _is_mask(array):
            return np.array([bool(x) for x in array.flat]).reshape(array.shape)
        return np.array([operator.index(x) for x in array.flat]).reshape(array.shape)
    return operator.index(key) if type(key) is Tracer else concrete(key)


def kind_of(dtype: Any) -> str:
    return "O" if dtype is None else np.dtype(dtype).kind


class TracedArray(np.ndarray):
    """An array whose elements may be tracers. It holds objects where NumPy would hold floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        _note_frame()
        return call_ufunc(ufunc, method, *inputs, **options)

    def __getitem__(self, key: Any) -> Any:
        if _is_mask(key) and key.shape == self.shape:
            return Selection(self.copy(), key.copy())
        return super().__getitem__(_index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape:
            if type(value) is Selection and Selection.shared_mask((value, self[key])) is not None:
                key, value = ..., elementwise(where, key, value.values, self)
            elif type(value) is not Selection and np.ndim(value) == 0:
                key, value = ..., elementwise(where, key, value, self)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.flat[0]  # Or else the array itself would become the element.
        if self.dtype == bool and has_tracer(value):
            value = np.vectorize(bool)(objects(value))
        if self.dtype == object and isinstance(value, int | np.integer | np.bool_):
            value = float(value)
        super().__setitem__(_index(key), value)

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if not has_tracer(self):
            return holding_tracers(concrete(self).astype(dtype))
        if kind_of(dtype) == "b":
            return call_ufunc(np.not_equal, "__call__", self, 0)
        if kind_of(dtype) in "iu":
            return traced_array(elementwise(trunc, self))
        return self.copy()

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        scale = 10.0 ** operator.index(decimals)
        return elementwise(lambda x: rint(x * scale) / scale, self)

    def __float__(self) -> float:
        return float(self.item())


class Selection(NDArrayOperatorsMixin):
    """`values[mask]`, where the tests in the mask are open, so that its length is unknown.

    Arithmetic, sums and assignment under the same mask need no answers. Any other use asks them.
    """

    def __init__(self, values: Any, mask: np.ndarray) -> None:
        self.values, self.mask = values, mask

    @staticmethod
    def shared_mask(operands: tuple[Any, ...]) -> np.ndarray | None:
        """The mask, if the operands are selections by one mask, and single numbers."""
        masks = [x.mask for x in operands if type(x) is Selection]
        if not masks or any(type(x) is not Selection and np.ndim(x) for x in operands):
            return None
        tests = {tuple(map(expression, mask.flat)) for mask in masks}
        return masks[0] if len(tests) == 1 else None

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if type(options.get("out", (None,))[0]) is Selection:
            del options["out"]  # After x += 1, Python binds x to what this returns.
        return call_ufunc(ufunc, method, *inputs, **options)

    def sum(self, *args: Any, **kwargs: Any) -> Any:
        return elementwise(where, self.mask, self.values, 0).sum()

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return objects(self.values)[_index(self.mask)]  # type: ignore[no-any-return]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(holding_tracers(self.__array__()), name)

    def __getitem__(self, key: Any) -> Any:
        return holding_tracers(self.__array__())[key]

    def __len__(self) -> int:
        return len(self.__array__())
