"""Link the machine code of a kernel or the driver into this process.

A kernel is one C function that runs whichever of its programs is asked for. The driver calls it by
its address, so one driver serves all models with events, and one all others. Neither needs Numba
once it is compiled, so Numba is imported only if the cache lacks one.
"""

import ctypes
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import binding

from uq.kernel.codegen.cache import cached
from uq.kernel.codegen.objects import KernelObject
from uq.kernel.methods.phases import count_blocks
from uq.kernel.runtime import layout

_WORD = ctypes.c_int64
_KERNEL_TYPE = ctypes.CFUNCTYPE(_WORD, ctypes.c_void_p, _WORD, _WORD)
_DRIVER_TYPE = ctypes.PYFUNCTYPE(_WORD, ctypes.py_object)
_LOCK = threading.RLock()
_ENGINES: list[Any] = []  # Code lasts only as long as the engine that linked it.


@dataclass(frozen=True)
class Kernel:
    address: int
    """That of a C function `(work, program, argument) -> masks`."""
    rows: int
    lanes: int
    blocks: int
    """How many work arrays it steps at once, each of those rows and lanes."""


_KERNELS: dict[str, Kernel] = {}


def load_kernel(source: KernelObject) -> Kernel:
    """Link a kernel, unless this process has done so already."""
    name = source.name
    with _LOCK:
        if name not in _KERNELS:
            address, address_of_lanes = _link(source.code, name, f"{name}_lanes")
            rows = _KERNEL_TYPE(address)(None, layout.COUNT_ROWS, 0)
            lanes = _WORD.from_address(address_of_lanes).value
            blocks = count_blocks(rows, lanes) if source.in_blocks else 1
            _KERNELS[name] = Kernel(address, rows, lanes, blocks)
        return _KERNELS[name]


def load_driver(with_events: bool) -> Callable[[tuple[Any, ...]], int]:
    """`runtime.driver.drive`, as a function of the tuple of its other arguments.

    Nothing checks their types, so each array must be exactly as `driver.ARGUMENT_TYPES` says.
    """
    with _LOCK:
        return _driver("uq_driver_with_events" if with_events else "uq_driver", with_events)


@cache
def _driver(name: str, with_events: bool) -> Callable[[tuple[Any, ...]], int]:
    def compile_() -> bytes:
        from uq.kernel.codegen.compiler import compile_driver, object_code

        return object_code(compile_driver(name, with_events))

    return _DRIVER_TYPE(*_link(cached(name, compile_), name))


def _link(code: bytes, *names: str) -> list[int]:
    """Load an object file, and give the addresses of these symbols in it."""
    if b"numba_" in code:  # Some release of Numba may compile a call of one of its own helpers.
        from uq.kernel.codegen.compiler import link_helpers

        link_helpers()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    return [engine.get_global_value_address(name) for name in names]
