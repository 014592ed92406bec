"""Compile a kernel's programs, and the driver, with Numba.

A kernel is one C function that runs whichever of its programs is asked for. The driver calls it by
its address, so the driver is compiled only once for all models.
"""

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
from uq.kernel.codegen.emit import MOST_UNROLLED, emit, instruction_count
from uq.kernel.codegen.external import link
from uq.kernel.codegen.processor import processor
from uq.kernel.ir.program import IndexedLoop, Part, RowLoop, SubroutineCall
from uq.kernel.methods.programs import KernelPrograms
from uq.kernel.runtime import driver, intrinsics, layout

_SIGNATURE = int64(numba.types.CPointer(float64), int64, int64)
_MOST_INSTRUCTIONS_OF_SMALL_RATES = 150
_programs: Any = None  # Each copy of `_kernel` gets its own, in `compile_kernel`.


@dataclass(frozen=True)
class Kernel:
    function: Any
    """A C function `(work, program, argument) -> masks`."""
    rows: int
    lanes: int


_KERNELS: dict[str, Kernel] = {}


def _kernel(work: Any, program: int, argument: int) -> Any:
    """The template of every kernel. Each copy of it has its own `_programs`."""
    return _programs(work, program, argument)


def count_lanes(source: KernelPrograms) -> int:
    """How many draws a kernel solves at once.

    With AVX-512 it is two registers' worth, so that one need not wait for the other's result. A
    model of medium size has enough independent work without that, and with one register's worth its
    rows stay in the fastest cache. With narrower or fewer registers, more than four lanes lose more
    by spilling than they gain.
    """
    width = processor().width
    if width < 8:
        return 4
    for part in source.programs[layout.ADVANCE].prelude:
        if isinstance(part, SubroutineCall):
            size = instruction_count(part.program)
            return width if _MOST_INSTRUCTIONS_OF_SMALL_RATES < size <= MOST_UNROLLED else 2 * width
    return 2 * width


def _fingerprint(parts: Iterable[Part]) -> str:
    """A hash of the programs, which is the same in every process."""
    digest = hashlib.sha256()
    seen: dict[Part, int] = {}
    for part in parts:
        if part in seen:
            digest.update(f"again {seen[part]}".encode())
        elif isinstance(part, SubroutineCall):
            called = seen.get(part.program) or _fingerprint([part.program])
            digest.update(f"call {called} {part.rows}".encode())
            seen.setdefault(part.program, len(seen))
        elif isinstance(part, RowLoop):
            roots = [number(part.count), *part.stores, *part.stores.values()]
            digest.update(fingerprint(roots).encode())
        elif isinstance(part, IndexedLoop):
            digest.update(fingerprint(part.shapes).encode() + part.stream.tobytes())
        else:
            shape = map(number, (len(part.stores), part.one_lane, part.relocatable))
            roots = [*shape, *part.stores, *part.stores.values(), *part.masks]
            digest.update((_fingerprint(part.prelude) + fingerprint(roots)).encode())
        seen.setdefault(part, len(seen))
    return digest.hexdigest()


def compile_programs(source: KernelPrograms) -> Kernel:
    """The kernel from memory, from disk or compiled anew."""
    lanes = count_lanes(source)
    key = f"{lanes}_{source.rows}_{_fingerprint(source.programs)[:32]}"
    if key not in _KERNELS:
        for external in source.functions:
            link(external)
        function = cached(key, lambda cache: compile_kernel(source, lanes, key, cache))
        _KERNELS.setdefault(
            key, Kernel(function, function.ctypes(None, layout.COUNT_ROWS, 0), lanes)
        )
    return _KERNELS[key]


def compile_kernel(source: KernelPrograms, lanes: int, key: str, cache: bool) -> Any:
    def generate(_context: Any, builder: Any, _types: Any, args: Any) -> Any:
        return emit(builder, source.programs, source.rows, lanes, args)

    def typer(_: Any, work: Any, program: Any, argument: Any) -> Any:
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
        lambda cache: numba.njit(driver.SIGNATURE, cache=cache, **intrinsics.OPTIONS)(driver.drive),
    )
