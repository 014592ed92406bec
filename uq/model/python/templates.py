"""Describe a function's argument so that it can be built again with other numbers in it.

A template is a tree. Its leaves are parameters, by name, and values that are passed as they are.
"""

import copy
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq.formats.language.document import is_pandas


@dataclass(frozen=True, eq=False)
class Constant:
    """What holds no parameter, such as text, a flag, a function or a count."""

    original: Any


@dataclass(frozen=True, eq=False)
class Number:
    """One parameter."""

    original: Any
    name: str


@dataclass(frozen=True, eq=False)
class Block:
    """A NumPy array, Series or DataFrame of parameters, which are named in row-major order."""

    original: Any
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Group:
    """A list, tuple, mapping or object, with a template for each position, key or attribute."""

    original: Any
    parts: Mapping[Any, "Template"]


Template = Constant | Number | Block | Group


class Valued(float):
    """Stands for a Parameter of lmfit, which is a number that also has a `value`."""

    @property
    def value(self) -> float:
        return float(self)


class ValuedDict(dict[str, Any]):
    """Stands for the Parameters of lmfit."""

    __slots__ = ()

    def valuesdict(self) -> dict[str, Any]:
        return {key: each.value for key, each in self.items()}

    def copy(self) -> "ValuedDict":
        return ValuedDict(self)


def walk(templates: Iterable[Template]) -> Iterator[Template]:
    """The templates and all their parts, each before its own parts."""
    for template in templates:
        yield template
        if isinstance(template, Group):
            yield from walk(template.parts.values())


def names_in(templates: Iterable[Template]) -> list[str]:
    """The names of the numbers in these templates."""
    names: list[str] = []
    for template in walk(templates):
        if isinstance(template, Number):
            names.append(template.name)
        elif isinstance(template, Block):
            names += template.names
    return names


def is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def is_cached(owner: Any, key: str) -> bool:
    """Whether an attribute only holds the last result of a `cached_property`."""
    return isinstance(getattr(type(owner), key, None), functools.cached_property)


def is_number(value: Any) -> bool:
    """Whether a value is a real number. A flag is not, nor is a tracer that poses as a float."""
    kind = type(value)
    return issubclass(kind, int | float | np.integer | np.floating) and kind is not bool


def rebuild(template: Template, values: Mapping[str, Any]) -> Any:
    """A new argument that holds these values, which are numbers or tracers.

    A parameter that `values` lacks keeps its original value. One that was given as an integer is
    an integer again if its value is whole.
    """
    original = template.original
    if isinstance(template, Constant):
        return original.copy() if type(original) in (np.ndarray, list, dict) else original
    if isinstance(template, Number):
        value = values.get(template.name, original)
        if not is_number(value):
            return value
        if isinstance(original, int | np.integer) and float(value).is_integer():
            return int(value)
        if isinstance(original, Valued):
            return Valued(value)
        return np.float64(value) if isinstance(original, np.generic) else float(value)
    if isinstance(template, Block):
        return _rebuild_block(template, values)
    return with_parts(original, {k: rebuild(part, values) for k, part in template.parts.items()})


def _rebuild_block(template: Block, values: Mapping[str, Any]) -> Any:
    original, given = template.original, np.asarray(template.original)
    flat = [values.get(n, old) for n, old in zip(template.names, given.flat, strict=True)]
    kind: Any = object
    if all(map(is_number, flat)):
        is_whole = given.dtype.kind in "iu" and all(float(x).is_integer() for x in flat)
        kind = given.dtype if is_whole else float
    array = np.empty(len(flat), kind)
    array[:] = flat
    return like(original, array.reshape(given.shape))


def like(original: Any, array: np.ndarray) -> Any:
    """The array as a Series, DataFrame or matrix, if the original is one."""
    if is_pandas(original, "Series"):
        return type(original)(array, original.index, array.dtype, original.name)
    if is_pandas(original, "DataFrame"):
        return type(original)(array, original.index, original.columns, array.dtype)
    return array.view(np.matrix) if isinstance(original, np.matrix) else array


def with_parts(original: Any, parts: Mapping[Any, Any]) -> Any:
    """A container of the original's kind that holds these parts. No constructor checks them."""
    if isinstance(original, tuple):
        return tuple.__new__(type(original), parts.values())
    if isinstance(original, list):
        return list(parts.values())
    if is_pandas(original, "Series"):
        is_numeric = all(map(is_number, parts.values()))
        return type(original)(dict(parts), dtype=None if is_numeric else object)
    if isinstance(original, Mapping):
        return _mapping_like(original, parts)
    if isinstance(original, type):
        members = {k: x for k, x in vars(original).items() if k not in ("__dict__", "__weakref__")}
        return type(original.__name__, original.__bases__, {**members, **parts})
    new = copy.copy(original)
    for key in [key for key in getattr(new, "__dict__", ()) if is_cached(new, key)]:
        del vars(new)[key]
    for key, part in parts.items():
        object.__setattr__(new, key, part)
    return new


def _mapping_like(original: Any, parts: Mapping[Any, Any]) -> Any:
    if type(original).__module__.startswith("numba") and all(map(is_number, parts.values())):
        new = original.copy()
    elif isinstance(original, dict):
        new = dict.__new__(type(original)) if type(original).__dictoffset__ else original.copy()
        attributes = vars(original) if type(original).__dictoffset__ else {}
        for key, value in attributes.items():
            vars(new)[key] = value
        if attributes is original:  # Its keys are its attributes.
            object.__setattr__(new, "__dict__", new)
    else:
        new = {}
    for key, part in parts.items():
        new[key] = part
    return new
