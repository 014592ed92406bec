"""Hash a function model: its code, the user's code that it calls, and the values that they read.

The values are of three kinds. Settings are plain data that the code only reads, and a change in one
makes a different function. Logs and counts, to which the code only adds, are no part of the model.
The rest is state: whatever the code assigns to, such as a cache, and the objects of libraries,
which may keep caches of their own. A change of state may or may not change the results.
"""

import contextlib
import enum
import hashlib
import inspect
import pickle
import secrets
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from types import MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from uq.simulation.digest import objects
from uq.simulation.digest.references import (
    CHANGING_METHODS,
    Item,
    Reference,
    Use,
    imported_packages,
    nested_code,
    references,
)

CODE = "its code"
_SCALARS = {type(None), bool, int, float, complex, str, bytes, range, Decimal, Fraction}
_CONTAINERS = (list, dict, set, deque)
_MAX_DEPTH = 50

Slot = tuple[int, str | Item | None]
"""The id of an object with one of its attributes, variables or items, or None for all of it."""
_NO_SLOT: Slot = (0, None)
"""The slot of an argument, which no object holds."""


@dataclass(frozen=True)
class Snapshot:
    """The digest of each value, under the name by which the function's code refers to it."""

    settings: dict[str, str]
    state: dict[str, str]
    is_simple: bool
    """Whether it is a plain function that reads only numbers and arrays named in its body.

    The digest of `first_release` can be trusted only for such a function.
    """


def snapshot(function: Any) -> Snapshot:
    """The digests of a callable as it is now. It is not called."""
    # The first walk finds out what the code writes to, so that the second can set that apart.
    first = _Walk(function, {})
    first.run()
    return _Walk(function, first.writes).run()


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _pickled(value: Any) -> str | None:
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except Exception:  # An object may refuse with any error.
        return None


class _Walk:
    """A depth-first search of all that a function can reach, which hashes each thing that it finds.

    Attributes:
        known_writes: What an earlier walk found the code to write to.
        writes: What this walk has found it to write to.
        settings: The digest of what each name in the model function itself reads.
        state: The digests of the state that was reached through each such name.
        label: The name in the model function that is being followed.
        seen: The digest of each value and call so far, by id. The value is kept too, so that its id
            cannot be reused.
        is_called: Whether the model names the code that is being read, and so will run it.
    """

    def __init__(self, function: Any, known_writes: Mapping[Slot, Use]) -> None:
        self.function, self.home = function, objects.home_package(function)
        self.known_writes = known_writes
        self.written_owners = {owner for owner, _ in known_writes}
        self.writes: dict[Slot, Use] = {}
        self.settings: dict[str, str] = {}
        self.state: dict[str, list[str]] = defaultdict(list)
        self.seen: dict[object, tuple[object, str]] = {}
        self.label, self.depth = "", 0
        self.is_simple, self.is_called = inspect.isfunction(function), True

    def run(self) -> Snapshot:
        self.settings[CODE] = self.call(self.function, (), {}, is_model=True)
        state = {label: _hash(sorted(parts)) for label, parts in sorted(self.state.items())}
        settings = {label: _hash(digest) for label, digest in sorted(self.settings.items())}
        return Snapshot(settings, state, self.is_simple)

    def is_users(self, thing: Any) -> bool:
        """Whether a function, a class or a module is the user's, and so is looked into."""
        return self.is_users_package(objects.package_of(thing))

    def is_users_package(self, package: str) -> bool:
        return package == self.home or not objects.is_library(package)

    def note_write(self, slot: Slot, use: Use) -> None:
        """Record a write. A slot is a log only if every write to it accumulates."""
        if self.writes.get(slot) != "assign":
            self.writes[slot] = use if self.is_called else "assign"

    @contextlib.contextmanager
    def perhaps_not_called(self) -> Iterator[None]:
        """For code that the model does not name. What it appends to may well be a setting."""
        before, self.is_called = self.is_called, False
        try:
            yield
        finally:
            self.is_called = before

    def as_state(self, digest: str) -> str:
        """File a digest under the state, and give what stands for it among the settings."""
        self.state[self.label or "its state"].append(digest)
        return "state"

    def slot_digest(self, slot: Slot, value: Any) -> str:
        """The digest of what an attribute, a variable or an item holds."""
        if (use := self.known_writes.get(slot)) == "accumulate":
            return "log"
        return self.as_state(self.digest(value)) if use else self.digest(value)

    def members(self, owner: Any, values: Iterable[tuple[Any, Any]]) -> list[tuple[Any, str]]:
        """The digest of each member that is only read. The others may not exist before a call."""
        digests = [(key, self.slot_digest((id(owner), key), value)) for key, value in values]
        return [pair for pair in digests if (id(owner), pair[0]) not in self.known_writes]

    # Code

    def call(
        self, callee: Any, args: tuple[Any, ...], keywords: dict[str, Any], is_model: bool = False
    ) -> str:
        """The digest of something that is called with these arguments, besides any others."""
        if isinstance(callee, partial):
            return self.call(callee.func, callee.args + args, callee.keywords | keywords, is_model)
        if isinstance(callee, MethodType):
            return self.call(callee.__func__, (callee.__self__, *args), keywords, is_model)
        if inspect.isfunction(callee) and self.is_users(callee):
            return self.code(callee, args, keywords, is_model)
        method = inspect.getattr_static(type(callee), "__call__", None)
        if inspect.isfunction(method) and self.is_users(method):
            return self.code(method, (callee, *args), keywords, is_model)
        self.is_simple = False
        if (inner := objects.unwrapped(callee)) is not None:
            return self.call(inner, args, keywords, is_model)
        return _hash(self.digests([callee, args, dict(sorted(keywords.items()))]))

    def code(
        self, function: Any, args: tuple[Any, ...], keywords: dict[str, Any], is_model: bool = False
    ) -> str:
        """The digest of a Python function's bytecode, and of all that it reads from outside."""
        key = (id(function), *map(id, args), *((name, id(x)) for name, x in keywords.items()))
        if key in self.seen:
            return self.seen[key][1]
        self.seen[key] = (function, args, keywords), "recursion"
        reads = self.reads(function, args, keywords, is_model)
        if is_model:  # These are kept apart from its code, so that a change can be named.
            self.settings, self.label, reads = reads, "", {}
        for package in sorted(imported_packages(function)):
            if self.is_users_package(package):
                self.state[f"import {package}"].append(_hash(objects.source_of(package)))
                self.is_simple = False
        codes = nested_code(function.__code__)
        text = [(c.co_code, c.co_names, c.co_varnames, c.co_freevars, c.co_argcount) for c in codes]
        constants = [self.digests(x for x in c.co_consts if not inspect.iscode(x)) for c in codes]
        self.seen[key] = self.seen[key][0], _hash(text, constants, sorted(reads.items()))
        return self.seen[key][1]

    def reads(
        self, function: Any, args: tuple[Any, ...], keywords: dict[str, Any], is_model: bool
    ) -> dict[str, str]:
        """The digest of what each reference in a function reads."""
        found: dict[str, str] = {}
        for reference, slot, value in _roots(function, args, keywords):
            if is_model:
                self.label = str(reference)
            depth = self.depth
            try:
                digest = self.follow(reference, slot, value)
            except Exception:  # An object that cannot be read must be taken to have changed.
                digest, self.depth = self.as_state(secrets.token_hex(8)), depth
            if digest:
                found[str(reference)] = found.get(str(reference), "") + digest
                if is_model and digest != "log":
                    self.is_simple &= self.is_simple_value(reference, value)
        return found

    def is_simple_value(self, reference: Reference, value: Any) -> bool:
        """Whether the model function can read this and still be `Snapshot.is_simple`."""
        if value is objects.ABSENT or isinstance(value, np.ufunc) or inspect.isbuiltin(value):
            return True
        if inspect.isfunction(value) or isinstance(value, type | ModuleType):
            return not self.is_users(value)
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
        body = getattr(self.function, "__code__", None)
        in_body = reference.scope == "local" or reference.name in getattr(body, "co_names", ())
        return in_body and (is_array or isinstance(value, int | float | str))

    def follow(self, reference: Reference, slot: Slot, value: Any) -> str:
        """The digest of what a reference reads. It is empty if the reference only writes."""
        path, is_state = list(reference.path), False
        while path and (found := self.look_up(value, path[0])) is not objects.UNKNOWN:
            uses = (self.known_writes.get(slot), self.known_writes.get((id(value), None)))
            if "accumulate" in uses:
                return "log"
            is_state |= "assign" in uses
            owner = vars(value) if isinstance(value, ModuleType) else value
            slot, value = (id(owner), path.pop(0)), found
        if not path and reference.use != "read":
            self.note_write(slot, reference.use)
            # To assign to a property is to call its setter, which may read any attribute.
            return self.digest(value.__self__) if isinstance(value, MethodType) else ""
        if path and isinstance(value, _CONTAINERS) and path[-1] in CHANGING_METHODS:
            is_direct = len(path) == 1  # As in log.append(x), and not logs[k].append(x).
            use = CHANGING_METHODS[str(path[0])] if is_direct else "assign"
            self.note_write((id(value), None), use)
        elif reference.use != "read" and not isinstance(value, ModuleType):
            self.note_write((id(value), None), "assign")
        digest = self.slot_digest(slot, value)
        return self.as_state(digest) if is_state else digest

    def look_up(self, owner: Any, step: str | Item) -> Any:
        """An item or an attribute. UNKNOWN means that the owner must be hashed whole."""
        if isinstance(step, Item):
            return objects.look_up_item(owner, step)
        definition = owner if isinstance(owner, type | ModuleType) else type(owner)
        if not (self.is_users(definition) or isinstance(owner, objects.RECORDS)):
            return objects.UNKNOWN
        return objects.look_up_attribute(owner, step)

    # Values

    def digest(self, value: Any) -> str:
        """The digest of a value as a whole. It is the same in every process."""
        if isinstance(value, np.generic):
            value = value.item()
        if type(value) in _SCALARS:
            return hex(value) if type(value) is int else repr(value)
        if (use := self.known_writes.get((id(value), None))) == "accumulate":
            return "log"
        if id(value) not in self.seen:
            if self.depth > _MAX_DEPTH:
                return self.as_state(_pickled(value) or "")
            self.seen[id(value)], self.depth = (value, "cycle"), self.depth + 1
            digest = self.contents(value)
            self.depth -= 1
            # Merely reading a defaultdict can add to it.
            is_state = use or isinstance(value, defaultdict)
            self.seen[id(value)] = value, self.as_state(digest) if is_state else digest
        return self.seen[id(value)][1]

    def digests(self, values: Iterable[Any]) -> list[str]:
        return list(map(self.digest, values))

    def contents(self, value: Any) -> str:
        """The digest of a value that has not been seen yet, according to its kind."""
        if isinstance(value, partial | MethodType):
            return self.call(value, (), {})
        if inspect.isfunction(value) or isinstance(value, type | ModuleType):
            return self.definition(value)
        data = self.data(value)
        if isinstance(value, enum.Enum):
            return _hash(value.name, self.digest(value.value), self.digest(type(value)))
        if self.is_users(type(value)) or isinstance(value, objects.RECORDS):
            return _hash(data, self.instance(value))
        return self.library_object(value) if data is None else _hash(data)

    def data(self, value: Any) -> object:
        """What a container, an array or a table holds. None for any other value."""
        if isinstance(value, np.ma.MaskedArray):
            return self.digests([value.data, np.ma.getmaskarray(value)])
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return value.shape, self.digests(value.ravel().tolist())
            return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, pd.DataFrame):
            columns = (column.to_numpy() for _, column in value.items())
            return self.digests([value.index, value.columns, *columns])
        if isinstance(value, pd.Series):
            return self.digests([value.index, value.to_numpy()])
        if isinstance(value, pd.Index):
            return self.digests([value.to_numpy()])
        if isinstance(value, set | frozenset):
            return sorted(self.digests(value))
        if isinstance(value, dict | MappingProxyType):
            items = self.members(
                value, ((Item(key), member) for key, member in list(value.items()))
            )
            return [(self.digest(item.key), digest) for item, digest in items]
        if isinstance(value, tuple | list | deque):
            digests = (
                self.digests(list(value))
                if id(value) not in self.written_owners
                else [
                    self.slot_digest((id(value), Item(i)), member)
                    for i, member in enumerate(list(value))
                ]
            )
            return digests, getattr(value, "_fields", None)
        kinds = (kind for kind in (float, int, str) if isinstance(value, kind))
        return next((kind.__repr__(value) for kind in kinds), None)

    def definition(self, value: Any) -> str:
        """The digest of a function, a class or a module. A library's counts by its name alone."""
        if not self.is_users(value):
            if (inner := objects.unwrapped(value)) is not None:
                return self.digest(inner)
            # A library may have made this function around values of the user's.
            if cells := inspect.isfunction(value) and value.__closure__:
                self.as_state(_hash(self.digests(map(objects.cell_contents, cells))))
            return _hash(objects.package_of(value), value.__name__)
        if inspect.isfunction(value):
            return self.code(value, (), {})
        parts = []
        with self.perhaps_not_called():
            for holder in filter(self.is_users, getattr(value, "__mro__", [value])):
                found = (
                    (name, objects.function_behind(x)) for name, x in list(vars(holder).items())
                )
                wanted = [(name, x) for name, x in found if _is_authored(name, x)]
                parts.append(
                    self.members(holder if inspect.isclass(holder) else vars(holder), wanted)
                )
        return _hash(parts)

    def instance(self, value: Any) -> str:
        """The digest of an object of the user's class: its attributes, methods and class."""
        kind, attributes = type(value), objects.instance_attributes(value)
        if not attributes and not hasattr(value, "__dict__") and not hasattr(kind, "__slots__"):
            return self.library_object(value)  # It is compiled, so it cannot be looked into.
        kept = [
            (name, member)
            for name, member in sorted(attributes.items())
            if not isinstance(inspect.getattr_static(kind, name, None), cached_property)
        ]
        # Its methods show which of the attributes are written to.
        with self.perhaps_not_called():
            methods = [
                self.code(method, (value,), {})
                for holder in filter(self.is_users, kind.__mro__)
                for name, method in vars(holder).items()
                if inspect.isfunction(method) and (name == "__call__" or not name.startswith("__"))
            ]
        return _hash(self.members(value, kept), methods, self.digest(kind))

    def library_object(self, value: Any) -> str:
        """The digest of a library's object. It counts as state, unless it is a function."""
        if (inner := objects.unwrapped(value)) is not None:
            return self.digest(inner)
        if isinstance(value, np.ufunc) or inspect.isbuiltin(value):
            owner = getattr(value, "__self__", None)
            if isinstance(owner, _CONTAINERS) and value.__name__ in CHANGING_METHODS:
                self.note_write((id(owner), None), CHANGING_METHODS[value.__name__])
            return _hash(value.__name__, self.digest(owner))
        if (digest := _pickled(value)) is None:
            members = objects.instance_attributes(value).values()
            digest = _hash(
                [self.digest(x) if inspect.isfunction(x) else _pickled(x) for x in members]
            )
        return self.as_state(digest)


def _is_authored(name: str, member: Any) -> bool:
    """Whether a member of a class or a module was written by its author, and not by Python."""
    if inspect.isfunction(member):
        return not hasattr(member, "__wrapped__") or not name.startswith("__")
    is_generated = name.startswith("__") or (name.startswith("_") and name.endswith("_"))
    is_slot = inspect.ismemberdescriptor(member) or inspect.isgetsetdescriptor(member)
    return not (is_generated or is_slot or name == "_abc_impl")


def _roots(
    function: Any, args: tuple[Any, ...], keywords: dict[str, Any]
) -> Iterator[tuple[Reference, Slot, Any]]:
    """Each reference to a global, an enclosing variable or a known argument, with its value."""
    code, bound = function.__code__, objects.bound_arguments(function, args, keywords)
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    found = dict.fromkeys(references(code))
    local = [reference for reference in found if reference.scope == "local"]
    # An argument counts whole if the code binds its name anew, or may reach it without its name.
    whole = bound.keys() - {reference.name for reference in local}
    whole |= {r.name for r in local if r.use != "read" and not r.path}
    if "__class__" in cells:  # It calls super().
        whole |= set(code.co_varnames[:1])
    for name in sorted(whole & bound.keys()):
        yield Reference("local", name), _NO_SLOT, bound[name]
    for reference in found:
        name, holder = reference.name, function.__globals__
        if reference.scope == "global":
            yield reference, (id(holder), name), holder.get(name, objects.ABSENT)
        elif name in cells:
            yield reference, (id(cells[name]), name), objects.cell_contents(cells[name])
        elif name in bound and name not in whole:
            yield reference, _NO_SLOT, bound[name]
