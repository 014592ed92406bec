"""Look inside Python objects without running their code, and tell the user's from a library's."""

import argparse
import importlib.util
import inspect
import os
import site
import sys
import sysconfig
from collections import Counter, OrderedDict
from functools import cache, cached_property, partial, partialmethod
from pathlib import Path
from types import CellType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from uq.simulation.digest.references import Item

ABSENT = "(absent)"
"""The value of a name, an item or an attribute that does not exist."""
UNKNOWN = object()
"""The result of a look-up that could only be made by running the owner's code."""
RECORDS = (SimpleNamespace, argparse.Namespace)
"""A library's classes that are nothing but their attributes."""
# Where decorators keep the function that they were given: Numba's, NumPy's and the usual place.
_WRAPPED = ("py_func", "pyfunc", "__wrapped__")
_NEVER_USERS = {"numpy", "scipy", "pandas", "numba", "uq", *sys.stdlib_module_names}


def package_of(thing: Any) -> str:
    """The top-level package of a function, a class or a module."""
    if inspect.isfunction(thing):  # A decorator may have changed its __module__.
        name = thing.__globals__.get("__name__")
    else:
        name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return str(name).partition(".")[0]


def home_package(function: Any) -> str | None:
    """The package of the model function, which counts as the user's even if it is installed."""
    while True:
        if isinstance(function, partial):
            function = function.func
        elif isinstance(function, MethodType):
            function = function.__func__
        elif (inner := unwrapped(function)) is not None:
            function = inner
        else:
            package = package_of(function if inspect.isfunction(function) else type(function))
            return None if package in _NEVER_USERS else package


def _location(package: str) -> Path | None:
    """The package's folder or the module's file, whether or not it has been imported."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec and spec.origin and spec.has_location else None


@cache
def is_library(package: str) -> bool:
    """Whether a package is installed or standard, and so is taken not to change between runs."""
    if package == "__main__":
        return False
    if package == "uq" or (place := _location(package)) is None:
        return package in _NEVER_USERS
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    return "site-packages" in place.parts or any(map(place.is_relative_to, folders))


def source_of(package: str) -> list[bytes]:
    """The contents of each Python file of a package."""
    if (place := _location(package)) is None:
        return []
    paths = sorted(place.rglob("*.py")) if place.is_dir() else [place]
    return [path.read_bytes() for path in paths if os.access(path, os.R_OK)]


def instance_attributes(value: Any) -> dict[str, Any]:
    """The attributes in an object's __dict__ and its slots."""
    try:
        found = dict(object.__getattribute__(value, "__dict__"))
    except (AttributeError, TypeError):
        found = {}
    for kind in (kind for kind in type(value).__mro__ if "__slots__" in vars(kind)):
        for name, member in vars(kind).items():
            if isinstance(member, MemberDescriptorType) and hasattr(value, name):
                found[name] = getattr(value, name)
    return found


def unwrapped(value: Any) -> Any:
    """The function inside a decorated one, or None."""
    attributes = (
        instance_attributes(value) if callable(value) and not inspect.isclass(value) else {}
    )
    return next((attributes[name] for name in _WRAPPED if callable(attributes.get(name))), None)


def function_behind(member: Any) -> Any:
    """A member of a class, without its descriptor."""
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    if isinstance(member, partialmethod):
        return member.func, member.args, member.keywords
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def cell_contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return ABSENT


def bound_arguments(
    function: Any, args: tuple[Any, ...], keywords: dict[str, Any]
) -> dict[str, Any]:
    """By the name of its parameter, each argument that is given or has a default."""
    code, defaults = function.__code__, function.__defaults__ or ()
    names = inspect.getargs(code)
    positional = names.args[: code.co_argcount]
    bound = dict(zip(positional[len(positional) - len(defaults) :], defaults, strict=False))
    bound |= (function.__kwdefaults__ or {}) | dict(zip(positional, args, strict=False))
    bound |= {name: value for name, value in keywords.items() if name in names.args}
    if names.varargs:
        bound[names.varargs] = args[len(positional) :]
    if names.varkw:
        bound[names.varkw] = {name: keywords[name] for name in sorted({*keywords} - {*names.args})}
    return dict(sorted(bound.items()))


def look_up_item(owner: Any, item: Item) -> Any:
    """The item of a built-in container, ABSENT, or UNKNOWN."""
    if type(owner) in (dict, OrderedDict, Counter) and item.key is not None:
        return owner.get(item.key, ABSENT)
    if type(owner) in (list, tuple) and isinstance(item.key, int) and 0 <= item.key < len(owner):
        return owner[item.key]
    return UNKNOWN


def look_up_attribute(owner: Any, name: str) -> Any:
    """The attribute, ABSENT, or UNKNOWN. A property is given as its bound getter, uncalled."""
    if isinstance(owner, ModuleType):
        return vars(owner).get(name, UNKNOWN if "__getattr__" in vars(owner) else ABSENT)
    kind = owner if inspect.isclass(owner) else type(owner)
    on_class = inspect.getattr_static(kind, name, ABSENT)
    attributes = {} if owner is kind else instance_attributes(owner)
    if name in attributes and not isinstance(on_class, property | cached_property):
        return attributes[name]
    behind = function_behind(on_class)
    if isinstance(on_class, classmethod):
        return MethodType(behind, kind)
    if isinstance(on_class, staticmethod) or (owner is kind and inspect.isfunction(on_class)):
        return behind
    if inspect.isfunction(behind):
        return MethodType(behind, owner)
    if isinstance(on_class, MemberDescriptorType) and "__slots__" in vars(on_class.__objclass__):
        return ABSENT
    is_computed = hasattr(type(on_class), "__get__") or hasattr(kind, "__getattr__")
    return UNKNOWN if is_computed or isinstance(owner, dict) else on_class
