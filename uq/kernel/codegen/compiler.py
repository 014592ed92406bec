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

from uq.expr.graph import fingerprint, number
from uq.kernel.codegen.cache import cached
from uq.kernel.codegen.emit import MOST_UNROLLED, emit, size_of
from uq.kernel.codegen.processor import processor
from uq.kernel.methods.programs import Blueprint
from uq.kernel.passes.control import Call, Each, Part, Sweep
from uq.kernel.runtime import driver, job, layout

_SIGNATURE = int64(numba.types.CPointer(float64), int64, int64)
_MIDDLING = 150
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
    """With AVX-512, two registers' worth, so that one need not wait for the other's result.

    A middling model has enough to do meanwhile, and with one it stays in the fastest cache. With
    narrower or fewer registers, more than four lanes lose more by spilling than they gain.
    """
    if (width := processor().width) < 8:
        return 4
    calls = (part for part in blueprint.programs[layout.ADVANCE].prelude if isinstance(part, Call))
    size = size_of(call.program) if (call := next(calls, None)) else 0
    return width * (1 if _MIDDLING < size <= MOST_UNROLLED else 2)


def _key(parts: Iterable[Part]) -> str:
    digest = hashlib.sha256()
    seen: dict[Part, int] = {}
    for part in parts:
        if part in seen:
            digest.update(f"again {seen[part]}".encode())
        elif isinstance(part, Call):
            called = seen.get(part.program) or _key([part.program])
            digest.update(f"call {called} {part.rows}".encode())
            seen.setdefault(part.program, len(seen))
        elif isinstance(part, Each):
            roots = [number(part.count), *part.stores, *part.stores.values()]
            digest.update(fingerprint(roots).encode())
        elif isinstance(part, Sweep):
            digest.update(fingerprint(part.shapes).encode() + part.stream.tobytes())
        else:
            shape = map(number, (len(part.stores), part.one_lane, part.moved))
            roots = [*shape, *part.stores, *part.stores.values(), *part.masks]
            digest.update((_key(part.prelude) + fingerprint(roots)).encode())
        seen.setdefault(part, len(seen))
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
