"""Find the user's file and line for a message about a Python function."""

import functools
import importlib.util
import inspect
import linecache
import os
import site
import sysconfig
import traceback
from pathlib import Path
from types import FunctionType
from typing import Any

from uq.errors import Place


def _folders_of(*packages: str) -> list[str]:
    specs = map(importlib.util.find_spec, packages)
    return [f"{Path(spec.origin).parent}{os.sep}" for spec in specs if spec and spec.origin]


_LIBRARIES = (
    # A cluster's modules put each package in a folder of its own, and that on PYTHONPATH.
    *_folders_of("uq", "numpy", "scipy", "pandas", "numba"),
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    "<frozen ",
)


def is_library_file(filename: str) -> bool:
    """Whether a file belongs to Python, to an installed package or to uq."""
    return filename.startswith(_LIBRARIES) or f"{os.sep}site-packages{os.sep}" in filename


def python_function(callable_: Any) -> FunctionType | None:
    """The plain function under a partial, a method, a callable object or a Numba function."""
    for _ in range(20):
        if isinstance(callable_, functools.partial):
            callable_ = callable_.func
        elif inspect.ismethod(callable_):
            callable_ = callable_.__func__
        elif hasattr(callable_, "py_func"):
            callable_ = callable_.py_func
        elif hasattr(callable_, "__wrapped__"):
            callable_ = callable_.__wrapped__
        elif isinstance(callable_, FunctionType):
            return callable_
        elif callable(callable_):
            callable_ = type(callable_).__call__
    return None


def place_of_line(filename: str, line: int | None) -> Place:
    """A whole line. Its text is empty if there is no source, as with `python -c`."""
    text = linecache.getline(filename, line or 0).rstrip()
    return Place(filename, line, text, len(text) - len(text.lstrip()), len(text))


def place_of_function(callable_: Any) -> Place:
    """The line on which a function is defined."""
    if (function := python_function(callable_)) is None:
        return Place(type(callable_).__name__)
    code = function.__code__
    line = code.co_firstlineno
    while linecache.getline(code.co_filename, line).lstrip().startswith("@"):
        line += 1
    return place_of_line(code.co_filename, line)


def place_of_error(error: BaseException, callable_: Any) -> Place:
    """The last line of the user's that an exception passed, or else the function's first."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not is_library_file(frame.f_code.co_filename):
            return place_of_line(frame.f_code.co_filename, line)
    return place_of_function(callable_)
