"""Bind a right-hand side to its arguments: find its states and its parameters, and name them."""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import math
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

import numpy as np

from uq.errors import InputError, Place, listing, refuse, suggest
from uq.expr.graph import Expr, labels
from uq.formats.language.names import element_name
from uq.model.axes import MAX_AXES, MAX_LABELS
from uq.model.python.naming import Namespace, legal_name
from uq.model.python.places import is_library_file, place_of_function
from uq.model.python.templates import (
    Block,
    Constant,
    Group,
    Number,
    Template,
    Valued,
    ValuedDict,
    is_cached,
    is_named_tuple,
    is_number,
    is_pandas,
    rebuild,
    walk,
)
from uq.model.reader import MAX_STATES

MAX_ARRAY_PARAMETERS = 20_000
"""A larger array among the arguments is taken for data, and stays fixed."""
MAX_NESTING = 16

_TIME_NAMES = frozenset({"t", "time", "Time", "times"})
"""T is not among them, since it may be a temperature or a number of T cells."""


@dataclass(frozen=True)
class Scalar:
    """A state or a parameter, with its name in the model, such as beta or mix[0,1]."""

    name: str
    value: float
    """The parameter's value, or the state's initial value."""
    is_integer: bool = False
    """Whether it was given as an integer, so that it may be a count or an index."""


@dataclass(frozen=True, eq=False)
class Binding:
    """How the states and parameters of a model map to the arguments of a function."""

    tfirst: bool
    states: tuple[Scalar, ...]
    """In the order of y."""
    parameters: tuple[Scalar, ...]
    templates: tuple[Template, ...]
    """One for each argument after t and y."""
    fixed: tuple[Scalar, ...] = ()
    """The numbers in the arguments that are not parameters, such as counts."""
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """The formula of each parameter that a constructor works out from others."""
    warnings: tuple[str, ...] = ()

    @property
    def initial(self) -> np.ndarray:
        return np.array([state.value for state in self.states])

    @property
    def baseline(self) -> np.ndarray:
        return np.array([parameter.value for parameter in self.parameters])

    def arguments(self, t: Any, y: Any, values: Sequence[Any] | np.ndarray) -> tuple[Any, ...]:
        """All the arguments of one call. `values` has a number or a tracer for each parameter."""
        named = {each.name: value for each, value in zip(self.parameters, values, strict=True)}
        rest = (rebuild(template, named) for template in self.templates)
        return (t, y, *rest) if self.tfirst else (y, t, *rest)

    def fixing(self, names: Collection[str]) -> "Binding":
        """The binding in which these parameters are constants.

        An array of integers, or one with several axes, is fixed as a whole or not at all. A
        derived parameter fixes those that it is derived from.
        """
        names = set(names)
        for block in (each for each in walk(self.templates) if isinstance(each, Block)):
            is_integer = np.asarray(block.original).dtype.kind in "iu"
            if is_integer and "[" in block.names[0] and not names.isdisjoint(block.names):
                names.update(block.names)
        arrays = {name.partition("[")[0] for name in names if "," in name}
        names.update(p.name for p in self.parameters if p.name.partition("[")[0] in arrays)
        sources = labels([self.derived[name] for name in names if name in self.derived], "input")
        if not names.issuperset(sources):
            return self.fixing(names.union(sources))
        return replace(
            self,
            parameters=tuple(p for p in self.parameters if p.name not in names),
            fixed=(*self.fixed, *(p for p in self.parameters if p.name in names)),
        )

    def namespace(self) -> Namespace:
        """The names that the states and parameters have taken."""
        scalars = (*self.states, *self.parameters, *self.fixed)
        return Namespace({scalar.name.partition("[")[0] for scalar in scalars})


def bind(
    rhs: Callable[..., Any],
    initial: Any,
    args: Any = (),
    tfirst: bool | None = None,
    names: Mapping[str, Sequence[str]] | None = None,
) -> Binding:
    """Find the states and the parameters. The arguments are those of `uq.from_function`."""
    place = place_of_function(rhs)
    args = _as_tuple(rhs, args, place)
    first, second, *rest = _argument_names(rhs, len(args), place)
    if tfirst is None:
        tfirst = _is_time_first(first, second, place)
    elif not isinstance(tfirst, bool | np.bool_):
        raise refuse(None, f"tfirst must be True or False, not {tfirst!r}")
    finder = _Finder(_checked_names(names))
    states = finder.states(initial, second if tfirst else first)
    given = dict(zip(rest, args, strict=False))
    if is_variadic := len(rest) != len(args) or any(name.startswith("*") for name in rest):
        given = dict(zip(rest[:-1], args, strict=False))
        given[rest[-1].lstrip("*")] = tuple(args[len(rest) - 1 :])
    templates = finder.templates(given)
    if is_variadic:
        last = templates.pop()
        templates += (
            last.parts.values() if isinstance(last, Group) else map(Constant, last.original)
        )
    parameters, warnings = tuple(finder.parameters), tuple(finder.warnings)
    return Binding(bool(tfirst), states, parameters, tuple(templates), warnings=warnings)


def _as_tuple(rhs: Callable[..., Any], args: Any, place: Place) -> tuple[Any, ...]:
    """SciPy unpacks any sequence. What cannot be unpacked is taken for the only argument."""
    if type(args) is tuple or args is None:
        return args or ()
    if isinstance(args, tuple | list) or (isinstance(args, np.ndarray) and args.ndim):
        with contextlib.suppress(InputError):
            _argument_names(rhs, len(args), place)
            return tuple(args)
    return (args,)


def _argument_names(rhs: Callable[..., Any], count: int, place: Place) -> list[str]:
    """The names of t, y and `count` more arguments. A last one such as *args takes the rest."""
    try:
        rhs = getattr(rhs, "py_func", rhs)
        signature = inspect.signature(rhs, follow_wrapped=False)
        if any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values()):
            signature = inspect.signature(rhs)  # A decorator may pass its arguments on.
    except (TypeError, ValueError):
        return ["", "", "*args"]
    try:
        signature.bind(*range(count + 2))
    except TypeError as error:
        cause = f"the function cannot be called with t, y and the {count} in args: {error}"
        remedy = f"It takes {signature}. Give args as you would to SciPy, as in args=(0.3, 0.1)."
        raise refuse(place, cause, remedy) from None
    found: list[str] = []
    for parameter in list(signature.parameters.values())[: count + 2]:
        if parameter.kind is parameter.VAR_POSITIONAL:
            return [*found, *[""] * (2 - len(found)), f"*{parameter.name}"]
        found.append(parameter.name)
    return found


def _is_time_first(first: str, second: str, place: Place) -> bool:
    is_time = [name.strip("_") in _TIME_NAMES for name in (first, second)]
    if is_time[0] != is_time[1]:
        return is_time[0]
    raise refuse(
        place,
        "cannot tell which of the function's first two arguments is time",
        "Give tfirst=True for f(t, y), as solve_ivp calls it, or tfirst=False for f(y, t), as "
        "odeint does.",
    )


def _checked_names(names: Any) -> dict[str, list[str]]:
    remedy = 'Write names={"q": ["up", "down"]}, where q is an argument that is a list or an array.'
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise refuse(None, f"names must be a dict, not a {type(names).__name__}", remedy)
    checked = {}
    for key, listed in names.items():
        if isinstance(listed, str) or not isinstance(listed, Collection):
            raise refuse(None, f"the names for '{key}' must be a list", remedy)
        checked[key] = np.array(list(listed), dtype=object).ravel().tolist()
        if not all(isinstance(name, str) for name in checked[key]):
            raise refuse(None, f"the names for '{key}' must be text", remedy)
    return checked


def _numeric_array(value: Any) -> np.ndarray | None:
    """A list, a tuple or an array of finite numbers, as an array. None for anything else."""
    if is_named_tuple(value) or isinstance(value, np.ma.MaskedArray):
        return None
    if isinstance(value, np.ndarray) or is_pandas(value, "Series", "DataFrame"):
        array = np.asarray(value)
    elif isinstance(value, list | tuple):
        try:
            array = np.array(value, dtype=object)
        except ValueError:
            return None
    else:
        return None
    if array.dtype.kind not in "iuf" and not all(map(is_number, array.flat)):
        return None
    return array if array.size and np.isfinite(array.astype(float)).all() else None


def entries_of(value: Any) -> dict[Any, Any] | None:
    """The parts of a container by key, attribute or position. None if it is not one."""
    if is_named_tuple(value):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if isinstance(value, Mapping):
        return dict(value.items())
    if is_pandas(value, "Series"):
        has_keys = value.index.is_unique and all(isinstance(key, str) for key in value.index)
        return dict(value.items()) if has_keys else None
    if isinstance(value, type):  # A class may serve as a namespace.
        is_plain = type(value) is type and is_own(value)
        shared = vars(value) if is_plain else {}
        return {k: x for k, x in shared.items() if k[0] != "_" and not hasattr(x, "__get__")}
    is_namespace = isinstance(value, SimpleNamespace | argparse.Namespace)
    if not (is_namespace or dataclasses.is_dataclass(value) or is_own(type(value))):
        return None
    if isinstance(value, enum.Enum):
        return None
    keys = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    for base in type(value).__mro__:
        for key, member in vars(base).items():
            is_slot = isinstance(member, MemberDescriptorType) and "__slots__" in vars(base)
            if is_slot or (is_number(member) and key[0] != "_"):
                keys.append(key)
    keys += getattr(value, "__dict__", ())
    found = {k: getattr(value, k) for k in keys if hasattr(value, k) and not is_cached(value, k)}
    # A private array or dict is more often a buffer or a cache than a parameter.
    return {key: each for key, each in found.items() if key[0] != "_" or is_number(each)}


def is_own(kind: type) -> bool:
    """Whether a class is the user's, and not a library's."""
    module = sys.modules.get(kind.__module__)
    return kind.__module__ == "__main__" or not (
        kind.__module__ in sys.builtin_module_names
        or is_library_file(getattr(module, "__file__", None) or "")
    )


def _from_lmfit(value: Any) -> Any:
    """The Parameters of lmfit turn whatever they hold into floats, so others take their place."""
    if any(base.__module__ == "lmfit.parameter" for base in type(value).__mro__):
        if isinstance(value, dict):
            return ValuedDict({key: Valued(each.value) for key, each in value.items()})
        return Valued(value.value)
    return value


def _indexed(name: str, shape: tuple[int, ...]) -> list[str]:
    return [element_name(name, list(map(str, index))) for index in np.ndindex(shape)]


class _Finder:
    """Walks through the arguments, and names each number in them."""

    def __init__(self, names: dict[str, list[str]]) -> None:
        self.names, self.unused = names, set(names)
        self.namespace = Namespace()
        self.parameters: list[Scalar] = []
        self.warnings: list[str] = []
        self.lists: list[str] = []
        """What `names` could name."""
        self.wanted: list[str] = []
        self.shared: set[str] = set()
        """The keys that more than one state or parameter has."""

    def states(self, initial: Any, argument: str) -> tuple[Scalar, ...]:
        is_named = isinstance(initial, Mapping) or is_named_tuple(initial)
        entries = entries_of(initial) if is_named or is_pandas(initial, "Series") else None
        if entries is None:
            values = _initial_values("initial", initial).ravel()
            listed = self.listed(argument, len(values)) or [f"y{i}" for i in range(len(values))]
            entries = dict(zip(listed, values, strict=True))
        states: list[Scalar] = []
        for key, value in entries.items():
            if not isinstance(key, str):
                raise refuse(None, f"the key {key!r} of initial is not a name", "Write it as text.")
            values = _initial_values(f"the initial value of '{key}'", value)
            elements = _indexed(self.namespace.claim(key), values.shape)
            states += map(Scalar, elements, values.ravel().tolist())
        if not 0 < len(states) <= MAX_STATES:
            cause = f"a model has from 1 to {MAX_STATES:,} states, not {len(states):,}"
            raise refuse(None, cause, "Check initial.")
        return tuple(states)

    def listed(self, key: str, count: int) -> list[str] | None:
        """The names that the user gave to the elements of a list, if any."""
        self.lists.append(key)
        if key not in self.names:
            return None
        self.unused.discard(key)
        listed = self.names[key]
        if len(listed) != count:
            cause = f"names has {len(listed)} names for '{key}', which has {count} elements"
            raise refuse(None, cause, "Give one name for each.")
        for name, times in Counter(map(legal_name, listed)).items():
            if times > 1 or name in self.namespace.taken:
                raise refuse(None, f"the name '{name}' in names is used twice", "Rename one.")
        return listed

    def templates(self, given: Mapping[str, Any]) -> list[Template]:
        # A first pass finds the keys that occur twice, so that both can be told apart.
        trial = _Finder(self.names)
        for key, value in given.items():
            trial.template(value, (key,))
        uses = Counter([*trial.wanted, *self.namespace.taken])
        self.shared = {name for name, count in uses.items() if count > 1}
        templates = [self.template(value, (key,)) for key, value in given.items()]
        for key in sorted(self.unused):
            remedy = suggest(key, self.lists, f"It may name {listing(filter(None, self.lists))}.")
            raise refuse(None, f"'{key}' in names is not a list or an array in args", remedy)
        return templates

    def claim(self, path: tuple[str, ...]) -> str:
        """The last key of a path as a name, or the whole path if that key is not unique."""
        wanted = legal_name(path[-1])
        self.wanted.append(wanted)
        return self.namespace.claim("_".join(path) if wanted in self.shared else wanted)

    def add(self, name: str, value: Any) -> str:
        self.parameters.append(Scalar(name, float(value), isinstance(value, int | np.integer)))
        return name

    def template(self, value: Any, path: tuple[str, ...], depth: int = 0) -> Template:
        if depth > MAX_NESTING:
            cause = f"the argument '{path[0]}' is nested over the limit of {MAX_NESTING} deep"
            raise refuse(None, cause, "Pass only what the function needs.")
        if (stand_in := _from_lmfit(value)) is not value:
            given = value.values() if isinstance(value, dict) else [value]
            self.warnings += (
                f"The parameter {each.name} keeps its present value, and does not follow its expr, "
                f"{each.expr}. Work it out in the function."
                for each in given
                if each.expr
            )
            value = stand_in
        if is_number(value):
            is_finite = abs(value) < 2**1023 if isinstance(value, int) else math.isfinite(value)
            return (
                Number(value, self.add(self.claim(path), value)) if is_finite else Constant(value)
            )
        if type(value).__module__ == "numba.typed.typedlist":
            value = list(value)
        entries = entries_of(value)
        is_keyed = entries is not None and is_pandas(value, "Series")
        if not is_keyed and (array := _numeric_array(value)) is not None:
            return self.array(value, array, path)
        if not entries:
            return Constant(value)
        listed = None
        if isinstance(value, list | tuple) and not is_named_tuple(value):
            listed = self.listed(path[-1], len(entries))
        parts = {}
        for key, part in entries.items():
            if listed:
                inner = (*path, listed[key])
            elif isinstance(key, str) and not isinstance(value, Mapping) and not is_keyed:
                # The number in p["beta"].value is beta, and so is that in self._beta.
                plain = key.lstrip("_") if key.lstrip("_") not in entries else key
                inner = path if plain in ("value", "val") and len(path) > 1 else (*path, plain)
            elif isinstance(key, str):
                inner = (*path, key)
            else:
                keys = key if isinstance(key, tuple) else (key,)
                suffix = "_".join(str(getattr(label, "name", label)) for label in keys)
                inner = (*path[:-1], f"{path[-1]}_{suffix}")
            parts[key] = self.template(part, inner, depth + 1)
        if all(isinstance(part, Constant) for part in parts.values()):
            return Constant(value)
        return Group(value, parts)

    def array(self, value: Any, array: np.ndarray, path: tuple[str, ...]) -> Template:
        if listed := self.listed(path[-1], array.size):
            names = [self.claim((*path, name)) for name in listed]
        elif (
            array.size > MAX_ARRAY_PARAMETERS
            or array.ndim > MAX_AXES
            or max(array.shape, default=0) > MAX_LABELS
        ):
            return Constant(value)
        else:
            names = _indexed(self.claim(path), array.shape)
        for name, element in zip(names, array.flat, strict=True):
            self.add(name, element)
        return _nested(value, iter(names))


def _nested(value: Any, names: Iterator[str]) -> Template:
    """The template of numbers in nested lists, tuples and arrays, which take the names in turn."""
    if is_number(value):
        return Number(value, next(names))
    if isinstance(value, list | tuple):
        return Group(value, {i: _nested(part, names) for i, part in enumerate(value)})
    return Block(value, tuple(next(names) for _ in range(np.size(value))))


def _initial_values(label: str, value: Any) -> np.ndarray:
    remedy = 'Give initial as {"S": 990, "I": 10}, or as a list in the order of y.'
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise refuse(None, f"{label} must be a real number, or an array of them", remedy) from None
    if not np.isfinite(array).all():
        raise refuse(None, f"{label} is not finite", remedy)
    return array
