"""Freeze a function with all that it reads, as plain data that can be hashed, sent and compiled.

Numba takes a global for a constant at the moment that it compiles. Freezing first fixes that moment
at `uq.from_function`, for every process, and gives a hash that changes with any of those values.
"""

import dis
import enum
import functools
import hashlib
import inspect
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from types import CodeType, EllipsisType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from uq.errors import refuse
from uq.formats.language.document import is_pandas
from uq.model.python.binding import Binding
from uq.model.python.places import place_of_function
from uq.model.python.templates import Block, Constant, Number, Template, is_number

_MAX_DEPTH = 60
# Numba is slow to compile a longer tuple, so one of numbers becomes an array.
_LONGEST_TUPLE = 50
_LIBRARIES = frozenset({*sys.stdlib_module_names, "numpy", "scipy", "pandas", "numba"})
_TABLES = ("Series", "DataFrame")
_SCALARS = bool | int | float | complex | str | bytes | range | slice | EllipsisType | None


@dataclass(eq=False)
class Helper:
    """One of the user's functions, with the frozen value of each name that it reads."""

    code: CodeType
    error_model: str
    """Numba's option: "python" if a division by zero raises, and "numpy" if it does not."""
    scope: dict[str, Any] = field(default_factory=dict)
    closure: tuple[Any, ...] = ()
    defaults: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Partial:
    """A function whose first arguments are given, as those of a bound method are."""

    function: Any
    args: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Module:
    """What the code reads of one of the user's modules."""

    attributes: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Record:
    """A dict, a named tuple or an object."""

    entries: dict[Any, Any]
    is_mapping: bool = False
    methods: dict[str, Any] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Parameters:
    """The model's parameters from the index `first` on: one number, or an array of this shape."""

    first: int
    shape: tuple[int, ...] = ()


class Varying(enum.Enum):
    """The argument t or y."""

    T = enum.auto()
    Y = enum.auto()


T, Y = Varying.T, Varying.Y


class Style(enum.Enum):
    """How the arguments are passed. A function that one style does not suit may take the next."""

    FAST = enum.auto()
    """Large arrays are read-only views, dicts are named tuples, and results are tuples."""
    COPIES = enum.auto()
    """Each array is a contiguous copy, and the function returns what it was written to."""
    DICTS = enum.auto()
    """A dict of numbers is also a true dict, which is built anew for each call."""


@dataclass(frozen=True, eq=False)
class FrozenCall:
    """A function, with a frozen value for each of its arguments in turn."""

    function: Helper
    arguments: tuple[Any, ...]

    @property
    def styles(self) -> list[Style]:
        """The styles that are worth trying, in order."""
        has_dict = any(isinstance(x, Record) and x.is_mapping for x in self.arguments)
        return [style for style in Style if has_dict or style is not Style.DICTS]


def freeze(function: Any, binding: Binding) -> FrozenCall:
    """The call of a right-hand side or a definition. Raises InputError if it is not Python."""
    names: set[str] = set()
    while True:  # Each helper that is found may read more attributes of objects and modules.
        known = len(names)
        frozen = _Freezer(binding, names).call(function)
        if len(names) == known:
            return frozen


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _codes(inner)


def _is_users(thing: Any) -> bool:
    """Whether a module, a class or a function is none of those that Numba may know by itself."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    return name == "__main__" or str(name).partition(".")[0] not in _LIBRARIES


def _plain(function: Any) -> Any:
    return function.py_func if type(function).__name__ == "CPUDispatcher" else function


class _Freezer:
    def __init__(self, binding: Binding, names: set[str]) -> None:
        """`names` gathers the attributes that any of the code may read."""
        self.binding, self.names = binding, names
        self.indices = {each.name: i for i, each in enumerate(binding.parameters)}
        self.seen: dict[int, tuple[Any, Any]] = {}
        self.depth = 0

    def call(self, function: Any) -> FrozenCall:
        args: list[Any] = [T, Y] if self.binding.tfirst else [Y, T]
        args += map(self.argument, self.binding.templates)
        inner, keywords = function, dict[str, Any]()
        while not inspect.isfunction(_plain(inner)):
            if isinstance(inner, functools.partial):
                args[:0] = map(self.value, inner.args)
                keywords = {key: self.value(x) for key, x in inner.keywords.items()} | keywords
                inner = inner.func
            elif inspect.ismethod(inner):
                args.insert(0, self.value(inner.__self__))
                inner = inner.__func__
            elif inspect.isfunction(type(inner).__call__):
                inner = inner.__call__
            else:
                cause = "the function is not written in Python, so it cannot be compiled"
                raise refuse(place_of_function(function), cause, "Give the Python function.")
        helper = self.helper(inner)
        signature = inspect.signature(_plain(inner), follow_wrapped=False)
        given = helper.defaults | signature.bind(*args, **keywords).arguments
        arguments: list[Any] = []
        for name, parameter in signature.parameters.items():
            if parameter.kind is parameter.VAR_POSITIONAL:
                arguments += given.get(name, ())
            elif parameter.kind is not parameter.VAR_KEYWORD:
                arguments.append(given[name])
        return FrozenCall(helper, tuple(arguments))

    def argument(self, template: Template) -> Any:
        original = template.original
        if isinstance(template, Constant):
            return self.value(original)
        if isinstance(template, Number):
            is_fixed = template.name not in self.indices
            return original if is_fixed else Parameters(self.indices[template.name])
        if isinstance(template, Block):
            if not _is_plain_array(original):
                return original
            given = zip(template.names, np.ravel(original).tolist(), strict=True)
            items = [Parameters(self.indices[n]) if n in self.indices else x for n, x in given]
            if all(isinstance(item, Parameters) for item in items):
                return Parameters(items[0].first, np.shape(original))
            return self.value(original) if all(map(is_number, items)) else tuple(items)
        parts = {key: self.argument(part) for key, part in template.parts.items()}
        if isinstance(original, list | tuple) and not hasattr(original, "_fields"):
            return _sequence(list(parts.values()), isinstance(original, list))
        return self.record(original, parts)

    def value(self, value: Any) -> Any:
        """Whatever is not understood stays as it is, for Numba to take or to refuse."""
        if id(value) not in self.seen and self.depth < _MAX_DEPTH:
            self.seen[id(value)] = value, None  # What holds itself holds None instead.
            self.depth += 1
            self.seen[id(value)] = value, self._frozen(value)
            self.depth -= 1
        return self.seen.get(id(value), (None, None))[1]

    def _frozen(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            if not _is_users(value):
                return value
            read = sorted(self.names.intersection(vars(value)))
            return Module({name: self.value(vars(value)[name]) for name in read})
        if inspect.isfunction(_plain(value)):
            return self.helper(value) if _is_users(_plain(value)) else value
        if inspect.ismethod(value) and _is_users(value.__func__):
            return Partial(self.value(value.__func__), (self.value(value.__self__),))
        if isinstance(value, functools.partial) and not value.keywords:
            return Partial(self.value(value.func), tuple(map(self.value, value.args)))
        if _is_plain_array(value):
            return np.array(value, order="C")
        if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
            return _sequence(list(map(self.value, value)), isinstance(value, list))
        if type(value).__name__ == "List" and not _is_users(type(value)):  # Numba's typed list.
            return _sequence(list(map(self.value, value)), is_list=True)
        is_object = not isinstance(value, type | enum.Enum) and _is_users(type(value))
        if is_object and (is_dataclass(value) or hasattr(value, "__dict__")):
            return self.record(value, {})
        if isinstance(value, Mapping | tuple | SimpleNamespace) or is_pandas(value, *_TABLES):
            return self.record(value, {})
        return value

    def record(self, value: Any, parts: dict[Any, Any]) -> Record:
        """`parts` are the entries that are frozen already, since they may hold parameters."""
        if isinstance(value, Mapping) or is_pandas(value, *_TABLES):
            entries = {k: parts[k] if k in parts else self.value(x) for k, x in value.items()}
            return Record(entries, is_mapping=True)
        record = Record({})
        fields = getattr(value, "_fields", ()) if isinstance(value, tuple) else ()
        for name in dict.fromkeys([*fields, *sorted(self.names)]):
            found = inspect.getattr_static(value, name, record)
            is_of_class = found is inspect.getattr_static(type(value), name, None)
            if name in parts:
                record.entries[name] = parts[name]
            elif is_of_class and inspect.isfunction(_plain(found)):
                record.methods[name] = self.value(found)
            elif isinstance(found, property) and _is_users(found.fget):
                record.properties[name] = self.value(found.fget)
            elif found is not record and not inspect.isbuiltin(getattr(value, name, print)):
                record.entries[name] = self.value(getattr(value, name))
        return record

    def helper(self, function: Any) -> Helper:
        plain, options = _plain(function), getattr(function, "targetoptions", {})
        helper = Helper(plain.__code__, options.get("error_model", "python"))
        self.seen[id(function)] = function, helper
        codes = list(_codes(plain.__code__))
        self.names.update(n for code in codes for n in code.co_names if not n.startswith("__"))
        steps = (step for code in codes for step in dis.get_instructions(code))
        read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        for name in sorted(read.intersection(plain.__globals__)):
            helper.scope[name] = self.value(plain.__globals__[name])
        helper.closure = tuple(self.value(_contents(cell)) for cell in plain.__closure__ or ())
        for name, parameter in inspect.signature(plain, follow_wrapped=False).parameters.items():
            if parameter.default is not parameter.empty:
                helper.defaults[name] = self.value(parameter.default)
        return helper


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has not been set yet.
        return None


def _is_plain_array(value: Any) -> bool:
    """Whether a value is indexed and multiplied as an array of numbers is."""
    if is_pandas(value, "Series"):
        return list(value.index) == list(range(len(value))) and value.dtype.kind in "biuf"
    return type(value) is np.ndarray and value.dtype.kind != "O"


def _sequence(items: Sequence[Any], is_list: bool) -> Any:
    """An array for a list of like items, since any index may choose among those. Else a tuple."""
    if not items:
        return ()
    head, wants_array = items[0], is_list or len(items) > _LONGEST_TUPLE
    if wants_array and all(isinstance(x, Parameters) and x.shape == head.shape for x in items):
        size = int(np.prod(head.shape))
        if all(item.first == head.first + i * size for i, item in enumerate(items)):
            return Parameters(head.first, (len(items), *head.shape))
    if is_list and all(isinstance(x, np.ndarray) and x.shape == head.shape for x in items):
        return np.array(items)
    if wants_array and all(isinstance(x, int | float | np.number) for x in items):
        return np.array(items)
    return tuple(items)


def digest(frozen: FrozenCall) -> str:
    """A hash of the code and the values, which takes no account of files or line numbers."""
    hashed, seen = hashlib.sha256(), dict[int, int]()
    pending: list[Any] = [frozen]
    while pending:
        value = pending.pop()
        if isinstance(value, Helper):
            is_new = id(value) not in seen
            hashed.update(f"helper {seen.setdefault(id(value), len(seen))}".encode())
            if not is_new:
                continue
        text, parts = _described(value)
        hashed.update(f"{type(value).__name__} {len(text)} {text} {len(parts)}".encode())
        pending += parts
    return hashed.hexdigest()[:32]


def _described(value: Any) -> tuple[str, list[Any]]:
    """What a frozen value is apart from the values that it holds, and those values."""
    if isinstance(value, Helper | Partial | Module | Record | FrozenCall):
        return "", list(vars(value).values())
    if isinstance(value, CodeType):
        counts = (value.co_argcount, value.co_kwonlyargcount, value.co_flags & 0xF)
        names = (value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars)
        steps = (value.co_code, value.co_exceptiontable)
        return repr((counts, names, steps)), list(value.co_consts)
    if isinstance(value, dict | tuple):
        return "", list(value.items() if isinstance(value, dict) else value)
    if isinstance(value, set | frozenset):
        return repr(sorted(map(repr, value))), []
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    if isinstance(value, Parameters | enum.Enum | np.ufunc | np.generic | _SCALARS):
        return repr(value), []
    if isinstance(value, enum.EnumType):
        return value.__name__, list(value)
    if isinstance(value, ModuleType):
        return value.__name__, []
    if hasattr(value, "__qualname__") and not _is_users(value):
        return f"{value.__module__}.{value.__qualname__}", []
    if isinstance(value, type) and issubclass(value, tuple | Exception):
        return repr((value.__name__, getattr(value, "_fields", ()))), []
    # Nothing is known of what this does, so it must not be taken for any other.
    return secrets.token_hex(16), []
