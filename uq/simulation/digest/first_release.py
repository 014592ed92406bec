"""The digest of a function model that uq 0.1.0 stored, by which its folders are recognised."""

import dis
import hashlib
import inspect
from functools import partial
from typing import Any

import numpy as np

_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF")


def function_digest(function: Any) -> str:
    """A hash of the function's own code, and of the numbers that it names. It must not change.

    It misses much that `snapshot` sees, such as the functions that this one calls.
    """
    parts: list[object] = []
    while isinstance(function, partial):
        parts += [*function.args, *function.keywords.values()]
        function = function.func
    if not inspect.isroutine(function):
        parts += getattr(function, "__dict__", {}).values()
        function = type(function).__call__
    if inspect.isfunction(function := getattr(function, "__func__", function)):
        codes, bound = [function.__code__], inspect.getclosurevars(function)
        for code in codes:
            codes += filter(inspect.iscode, code.co_consts)
            parts += [code.co_code, *code.co_names, *code.co_consts]
        # What it assigns to, such as a count of its calls, is no part of the model.
        steps = (step for code in codes for step in dis.get_instructions(code))
        assigned = {step.argval for step in steps if step.opname in _ASSIGNMENTS}
        parts += [
            x for name, x in {**bound.globals, **bound.nonlocals}.items() if name not in assigned
        ]
        parts += [function.__defaults__, *(function.__kwdefaults__ or {}).values()]
    return hashlib.sha256(repr(list(map(_plain, parts))).encode()).hexdigest()


def _plain(value: object) -> object:
    """A form whose repr is the same in every process. Lists and dicts may be logs, so give None."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, frozenset):
        return sorted(repr(_plain(member)) for member in value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return value if isinstance(value, int | float | str | bytes) else None
