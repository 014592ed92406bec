"""Compile a kernel's programs, and the driver, with Numba."""

import hashlib
import types
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
from numba import float64, int64
from numba.extending import intrinsic

from uq.algebra.graph import fingerprint, number
from uq.kernel import driver, job, layout
from uq.kernel.cache import cached
from uq.kernel.control import Program, Sweep
from uq.kernel.emit import emit
from uq.kernel.processor import processor
from uq.kernel.programs import Blueprint

_SIGNATURE = int64(numba.types.CPointer(float64), int64, int64)
_programs: Any = None


@dataclass(frozen=True)
class Kernel:
    function: Any
    """A C function `(work, which, argument) -> masks`."""
    rows: int
    lanes: int


_KERNELS: dict[str, Kernel] = {}


def _kernel(work: Any, which: int, argument: int) -> Any:
    """The template of every kernel. Each copy of it has its own `_programs`."""
    return _programs(work, which, argument)


def count_lanes(blueprint: Blueprint) -> int:
    """Enough registers' worth that one need not wait for another's result."""
    return max(8, 2 * processor().width)


def _key(parts: Iterable[Program | Sweep]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Sweep):
            digest.update(fingerprint(part.shapes).encode() + part.stream.tobytes())
        else:
            shape = map(number, (len(part.stores), part.one_lane))
            roots = [*shape, *part.stores, *part.stores.values(), *part.masks]
            digest.update((_key(part.prelude) + fingerprint(roots)).encode())
    return digest.hexdigest()


def compile_programs(blueprint: Blueprint) -> Kernel:
    """The kernel from memory, from disk or compiled anew."""
    lanes = count_lanes(blueprint)
    key = f"{lanes}_{blueprint.rows}_{_key(blueprint.programs)[:32]}"
    if key not in _KERNELS:
        function = cached(key, lambda cache: compile_kernel(blueprint, lanes, key, cache))
        _KERNELS.setdefault(key, Kernel(function, function.ctypes(None, layout.ROWS, 0), lanes))
    return _KERNELS[key]


def compile_kernel(blueprint: Blueprint, lanes: int, key: str, cache: bool) -> Any:
    def generate(_context: Any, builder: Any, _types: Any, args: Any) -> Any:
        return emit(builder, blueprint.programs, blueprint.rows, lanes, args)

    def typer(_: Any, work: Any, which: Any, argument: Any) -> Any:
        return _SIGNATURE, generate

    # Numba's cache tells functions apart by name and closure, and the linker by name. So the
    # programs come in as a global, and the key goes into the name.
    scope = {"__name__": __name__, "_programs": intrinsic(typer)}
    function = types.FunctionType(_kernel.__code__, scope)
    function.__name__ = function.__qualname__ = f"kernel_{key}"
    return numba.cfunc(_SIGNATURE, cache=cache, error_model="numpy")(function)


@cache
def compile_driver() -> Any:
    return cached(
        "driver",
        lambda cache: numba.njit(driver.SIGNATURE, cache=cache, **job.OPTIONS)(driver.drive),
    )
