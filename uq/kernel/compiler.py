"""Compile a kernel's programs, and the driver, with Numba."""

import types
from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
from numba import float64, int64
from numba.extending import intrinsic

from uq.algebra.graph import fingerprint, number
from uq.kernel import driver
from uq.kernel.cache import cached
from uq.kernel.control import Program
from uq.kernel.emit import emit

_SIGNATURE = int64(numba.types.CPointer(float64), int64, int64)
_KERNELS: dict[str, Any] = {}
_programs: Any = None


def _kernel(work: Any, which: int, argument: int) -> Any:
    """The template of every kernel. Each copy of it has its own `_programs`."""
    return _programs(work, which, argument)


def _key(programs: Sequence[Program]) -> str:
    parts = []
    for program in programs:
        shape = (len(program.stores), program.masked, program.one_lane)
        parts += [*map(number, shape), *program.stores, *program.stores.values()]
        parts += [program.attention] if program.attention else []
    return fingerprint(parts)


def compile_programs(programs: Sequence[Program]) -> Any:
    """A C function `(work, which, argument) -> mask`, from memory, from disk or compiled anew."""
    key = _key(programs)
    if key not in _KERNELS:
        _KERNELS.setdefault(key, cached(key, lambda cache: compile_kernel(programs, key, cache)))
    return _KERNELS[key]


def compile_kernel(programs: Sequence[Program], key: str, cache: bool) -> Any:
    def typer(_: Any, work: Any, which: Any, argument: Any) -> Any:
        return _SIGNATURE, lambda _context, builder, _types, args: emit(builder, programs, *args)

    # Numba's cache tells functions apart by name and closure, and the linker by name. So the
    # programs come in as a global, and the key goes into the name.
    scope = {"__name__": __name__, "_programs": intrinsic(typer)}
    function = types.FunctionType(_kernel.__code__, scope)
    function.__name__ = function.__qualname__ = f"kernel_{key[:32]}"
    return numba.cfunc(_SIGNATURE, cache=cache, error_model="numpy")(function)


@cache
def compile_driver() -> Any:
    return cached(
        "driver",
        lambda cache: numba.njit(driver.SIGNATURE, cache=cache, **driver.OPTIONS)(driver.drive),
    )
