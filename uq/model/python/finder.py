"""Find the states in `initial` and the parameters in `args`, and name them."""

import argparse
import dataclasses
import enum
import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

import numpy as np

from uq.errors import listing, refuse, suggest
from uq.formats.language.document import is_pandas
from uq.model.axes import MAX_AXES, MAX_LABELS
from uq.model.python.binding import Scalar
from uq.model.python.naming import Namespace, element_names, legal_name
from uq.model.python.places import is_library_file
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
)
from uq.model.reader import MAX_STATES

MAX_ARRAY_PARAMETERS = 20_000
"""A larger array among the arguments is taken for data, and stays fixed."""
MAX_NESTING = 16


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


class Finder:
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
            elements = element_names(self.namespace.claim(key), values.shape)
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
        trial = Finder(self.names)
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
            names = element_names(self.claim(path), array.shape)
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
