"""Copy a function, with all that it can reach, so that calling it changes nothing of the user's.

The copy runs the same code. Its globals, closures, classes and objects are copies too, which are
made on first use. A subclass can put stand-ins in the place of any value.
"""

import abc
import builtins
import collections
import copy
import functools
import io
import itertools
import logging
import random
import sys
import types
import typing
from collections.abc import Callable, MutableMapping
from types import CellType, CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from uq.errors import InputError, Place, refuse
from uq.formats.language.document import is_pandas
from uq.model.python.failures import Interruption, Refusal
from uq.model.python.places import is_library_file, place_of_line, python_function
from uq.model.python.templates import with_parts

_NEVER_COPIED = frozenset({"numpy", "scipy", "pandas", "numba", "uq", *sys.stdlib_module_names})
_PLAIN = (int, float, complex, bool, str, bytes, type(None), np.float64, range, slice)
_PLAIN_BASES = (object, abc.ABC, typing.Generic, dict, list, tuple)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_SEEDED = (np.random.default_rng, np.random.RandomState, random.Random)
_SILENT = logging.Logger("silent", logging.CRITICAL + 1)
_PROGRESS_BAR = ("update", "refresh", "set_description", "set_postfix")
_LOGGING = ("debug", "info", "warning", "error")


def _do_nothing(*args: Any, **kwargs: Any) -> None:
    return None


class Globals(dict[str, Any]):
    """A module's globals, and the built-in names. Each is copied when it is first read."""

    def __init__(self, sandbox: "Sandbox", original: dict[str, Any]) -> None:
        # The interpreter reads these few without calling __missing__.
        kept = ("__name__", "__package__", "__spec__")
        super().__init__({key: original[key] for key in kept if key in original})
        self["__builtins__"] = sandbox.builtins
        self.sandbox, self.original = sandbox, original

    def __missing__(self, name: str) -> Any:
        value = self.original[name] if name in self.original else self.sandbox.builtins[name]
        self[name] = self.sandbox.copy(value)
        return self[name]


class _Module:
    """A module whose attributes are copied when they are first read."""

    def __init__(self, sandbox: "Sandbox", module: ModuleType) -> None:
        vars(self).update(_module=module, _globals=sandbox.globals_of(vars(module)))

    def __getattr__(self, name: str) -> Any:
        if name in self._globals or name in vars(self._module):
            return self._globals[name]
        return self._globals.sandbox.copy(getattr(self._module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._globals[name] = value


class _RandomSource:
    """Stands for a generator of random numbers, or for one of its methods."""

    def __init__(self, sandbox: "Sandbox") -> None:
        self._sandbox = sandbox

    def __getattr__(self, name: str) -> "_RandomSource":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self._sandbox.noted(Refusal(draws_at_random(self._sandbox.place())))


def draws_at_random(place: Place | None) -> InputError:
    return refuse(
        place,
        "the function draws random numbers, so it has no one value for given t and y",
        "Pass the random quantity in args, and give it a distribution in `vary`. For noise over "
        "time, draw a path beforehand and read it with np.interp.",
    )


class Sandbox:
    """Makes the copies. A value that is reached twice has one copy.

    Args:
        function: The user's function. The classes of its package are copied even if that package
            is installed.
        keeps_compiled: Whether Numba functions stay as they are. Otherwise each is replaced by the
            Python function that it was made from.

    Attributes:
        stores: The copied dicts, lists, arrays, cells and attributes, where state could be kept.
        codes: The code of the copied functions.
        compiled: The Numba functions that were met, if they have been compiled already.
        interruption: What ended the call, even if a bare `except` then caught it.
        line: The file and the line, while the copy is interpreted and so has no frame.
    """

    def __init__(self, function: Any, keeps_compiled: bool = False) -> None:
        plain = python_function(function)
        self.package = _package(plain.__globals__.get("__name__")) if plain else ""
        self.keeps_compiled = keeps_compiled
        self.builtins = vars(builtins) | {"print": _do_nothing, "__import__": self._import}
        self.stores: list[tuple[str, Any]] = []
        self.codes: list[CodeType] = []
        self.compiled: list[Any] = []
        self.interruption: Interruption | None = None
        self.line: tuple[str, int] | None = None
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._substitutes: dict[int, Any] = {}
        self._made: set[int] = set()
        self._globals: dict[int, Globals] = {}

    def noted(self, interruption: Interruption) -> Interruption:
        """Record an interruption, for the caller to raise."""
        self.interruption = self.interruption or interruption
        return interruption

    def place(self) -> Place | None:
        """The line that the copy has reached."""
        frame: FrameType | None = sys._getframe()
        while frame and not isinstance(frame.f_globals, Globals):
            frame = frame.f_back
        line = (frame.f_code.co_filename, frame.f_lineno) if frame else self.line
        return place_of_line(*line) if line else None

    def globals_of(self, original: dict[str, Any]) -> Globals:
        if id(original) not in self._globals:
            self._globals[id(original)] = Globals(self, original)
            self.stores.append(("", self._globals[id(original)]))
        return self._globals[id(original)]

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.copy(vars(builtins)["__import__"](*args, **kwargs))

    def copy(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        value = self._substitutes.get(id(value), value)
        if id(value) not in self._copies:
            self._remember(value, self.make_copy(value))
        return self._copies[id(value)][1]

    def substitute(self, value: Any, other: Any) -> None:
        """Give a copy of the other value wherever this one is reached."""
        self._substitutes[id(value)] = other

    def is_copy(self, value: Any) -> bool:
        """Whether this sandbox made a value."""
        return id(value) in self._made

    def _remember(self, value: Any, new: Any) -> Any:
        """Record a copy before its parts are made, since they may lead back to it."""
        self._copies[id(value)] = (value, new)
        self._copies[id(new)] = (new, new)
        if new is not value:
            self._made.add(id(new))
        return new

    def make_copy(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return _Module(self, value)
        if (quiet := self.without_effects(value)) is not None:
            return quiet
        if isinstance(value, np.ndarray):
            return self.array(value)
        if isinstance(value, type):
            return self._class(value) if self._is_own_class(value) else value
        if _package(type(value).__module__) == "numba":
            return self.numba_object(value)
        if self._is_own_class(type(value)):
            return self._instance(value)
        if callable(value):
            return self._callable(value)
        return self._container(value)

    def without_effects(self, value: Any) -> Any:
        """What replaces a source of chance, or a way to write to the world. Else None."""
        if any(value is maker for maker in _SEEDED):
            return lambda seed=None: _RandomSource(self) if seed is None else value(seed)
        owner = getattr(value, "__self__", None) if callable(value) else None
        if isinstance(value, _GENERATORS) or isinstance(owner, _GENERATORS):
            return _RandomSource(self)
        if value is np.random.seed:
            return _RandomSource(self)
        if isinstance(value, logging.Logger):
            return _SILENT
        if any(value is getattr(logging, name) for name in _LOGGING):
            return _do_nothing
        if _package(type(value).__module__) == "tqdm":
            return types.SimpleNamespace(n=0, **dict.fromkeys(_PROGRESS_BAR, _do_nothing))
        if isinstance(value, io.TextIOBase):
            return io.StringIO()
        return None

    def array(self, value: np.ndarray) -> Any:
        new = self._remember(value, value.copy(order="K"))
        if value.dtype == object:
            for index in np.ndindex(value.shape):
                new[index] = self.copy(value[index])
        self.stores.append(("", new))
        return new

    def numba_object(self, value: Any) -> Any:
        if getattr(value, "signatures", None):
            self.compiled.append(value)
        if self.keeps_compiled:
            return value
        if hasattr(value, "py_func"):
            return self.copy(value.py_func)
        if hasattr(value, "_dispatcher"):  # It is from @vectorize.
            return self.vectorized(self.copy(value._dispatcher.py_func))
        if hasattr(value, "bitwidth"):  # It is a type such as numba.float64.
            return self.copy(np.dtype(value.name).type)
        if isinstance(value, MutableMapping):
            return self.copy(dict(value))
        return self.copy(list(value)) if hasattr(value, "append") else value

    def vectorized(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args, **kwargs: np.vectorize(function, [float])(*args, **kwargs)[()]

    def _callable(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            is_copied = not self._is_foreign(value.__globals__, _NEVER_COPIED)
            return self._function(value) if is_copied else value
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if isinstance(value, functools.partial):
            parts = (value.func, value.args, value.keywords)
            function, args, keywords = map(self.copy, parts)
            return functools.partial(function, *args, **keywords)
        if isinstance(value, np.vectorize):
            new = copy.copy(value)
            vars(new).update(pyfunc=self.copy(value.pyfunc), _ufunc={})
            return new
        if hasattr(value, "cache_info"):  # A cache of results changes none of them.
            return self.copy(value.__wrapped__)
        owner = getattr(value, "__self__", None)
        if isinstance(owner, list | dict | np.ndarray | itertools.count):  # As in log.append.
            return getattr(self.copy(owner), value.__name__)
        return value

    def _is_foreign(self, namespace: dict[str, Any], packages: frozenset[str] | None) -> bool:
        """Whether a module is an installed one, of these packages or else of any but the user's."""
        package = _package(namespace.get("__name__"))
        is_installed = package in sys.builtin_module_names or (
            package != "__main__" and is_library_file(namespace.get("__file__") or "")
        )
        if packages is None:
            return is_installed and (package != self.package or package in _NEVER_COPIED)
        return is_installed and package in packages

    def _function(self, function: FunctionType) -> FunctionType:
        old_cells = function.__closure__ or ()
        unfilled = [cell for cell in old_cells if id(cell) not in self._copies]
        for cell in unfilled:
            self._remember(cell, CellType())
        cells = tuple(map(self.copy, old_cells))
        code = function.__code__
        new = FunctionType(code, self.globals_of(function.__globals__), None, None, cells)
        self._remember(function, new)
        self.codes.append(code)
        for name, old, cell in zip(code.co_freevars, old_cells, cells, strict=True):
            if any(old is each for each in unfilled) and not _is_empty(old):
                cell.cell_contents = self.copy(old.cell_contents)
                self.stores.append((name, cell))
        new.__defaults__ = self.copy(function.__defaults__)
        new.__kwdefaults__ = self.copy(function.__kwdefaults__)
        self._fill(vars(new), vars(function))
        return new

    def _fill(self, new: Any, old: Any) -> None:
        for key, part in list(old.items()):
            new[self.copy(key)] = self.copy(part)
        self.stores.append(("", new))

    def _container(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return with_parts(value, dict(enumerate(map(self.copy, value))))
        if isinstance(value, dict):
            new = self._remember(value, copy.copy(value))
            new.clear()
            self._fill(new, value)
        elif isinstance(value, list | collections.deque):
            new = self._remember(value, copy.copy(value))
            new.clear()
            new.extend(map(self.copy, value))
            self.stores.append(("", new))
        elif isinstance(value, types.SimpleNamespace):
            new = self._remember(value, types.SimpleNamespace())
            self._fill(vars(new), vars(value))
        elif is_pandas(value, "Series", "DataFrame") or isinstance(value, set):
            new = value.copy()
        elif isinstance(value, itertools.count):
            start, *step = repr(value).removeprefix("count(").removesuffix(")").split(",")
            new = itertools.count(*(int(x) if "." not in x else float(x) for x in (start, *step)))
        elif isinstance(value, property):
            new = property(*map(self.copy, (value.fget, value.fset, value.fdel)))
        elif isinstance(value, classmethod):
            new = classmethod(self.copy(value.__func__))
        elif isinstance(value, functools.cached_property):
            new = copy.copy(value)
            new.func = self.copy(value.func)
        else:
            new = value
        return new

    def _is_own_class(self, kind: type) -> bool:
        """Whether a class is the user's, and so plain that it can be made again."""
        if type(kind) not in (type, abc.ABCMeta) or kind in _PLAIN_BASES:
            return False
        module = sys.modules.get(kind.__module__)
        if module is not None and self._is_foreign(vars(module), None):
            return False
        if self.keeps_compiled and issubclass(kind, tuple):  # Numba would compile again for it.
            return False
        return all(base in _PLAIN_BASES or self._is_own_class(base) for base in kind.__bases__)

    def _class(self, kind: type) -> type:
        made_by_type = (types.MemberDescriptorType, types.GetSetDescriptorType)
        members = {
            name: member
            for name, member in vars(kind).items()
            if not isinstance(member, made_by_type) and name not in ("_abc_impl", "__slots__")
        }
        bases = tuple(self.copy(base) for base in kind.__bases__ if base is not typing.Generic)
        if id(kind) in self._copies:  # A method of a base has led back to it.
            return typing.cast(type, self._copies[id(kind)][1])
        new: type = self._remember(kind, type(kind.__name__, bases, {"__module__": "builtins"}))
        for name, member in members.items():
            if isinstance(member, staticmethod):
                member = staticmethod(self.copy(member.__func__))
            if name != "__init_subclass__":
                setattr(new, name, self.copy(member))
        self.stores.append(("", new))
        return new

    def _instance(self, value: Any) -> Any:
        kind = self.copy(type(value))
        if id(value) in self._copies:  # A method has led back to it.
            return self._copies[id(value)][1]
        new: Any
        if isinstance(value, tuple):
            new = tuple.__new__(kind, map(self.copy, value))
        else:
            base: Any = next(base for base in (dict, list, object) if isinstance(value, base))
            new = base.__new__(kind)
        self._remember(value, new)
        attributes = vars(value) if type(value).__dictoffset__ else {}
        if isinstance(value, dict):
            self._fill(new, value)
        elif isinstance(value, list):
            new.extend(map(self.copy, value))
        if attributes is value:
            object.__setattr__(new, "__dict__", new)
            return new
        slots = {
            name: getattr(value, name)
            for base in type(value).__mro__
            for name, member in vars(base).items()
            if isinstance(member, types.MemberDescriptorType) and hasattr(value, name)
        }
        self._fill(vars(new), attributes | slots)
        return new


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def contents(store: Any) -> dict[Any, Any]:
    """What one of a sandbox's stores holds now, by key."""
    if isinstance(store, CellType):
        return {} if _is_empty(store) else {None: store.cell_contents}
    if isinstance(store, np.ndarray):
        return dict(enumerate(store.flat))
    if isinstance(store, type):
        return dict(vars(store))
    return dict(store) if isinstance(store, dict) else dict(enumerate(store))


def assign(store: Any, key: Any, value: Any) -> None:
    """Change one entry of a store, by a key from `contents`."""
    if isinstance(store, CellType):
        store.cell_contents = value
    elif isinstance(store, np.ndarray):
        store.flat[key] = value
    elif isinstance(store, type):
        setattr(store, key, value)
    else:
        store[key] = value


def _is_empty(cell: CellType) -> bool:
    return cell == CellType()  # An empty cell is compared without looking at the other's value.
