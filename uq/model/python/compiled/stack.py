"""Make runaway recursion in compiled code raise an exception, before it overflows the stack."""

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_MOST_BYTES = 2**21
_WORD = ir.IntType(64)


def _thread_local_key() -> int:
    """A key to Python's thread-specific storage, which compiled code may use without the GIL."""
    allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", ctypes.pythonapi))
    key: int = allocate()
    ctypes.pythonapi.PyThread_tss_create(ctypes.c_void_p(key))
    return key


_KEY = _thread_local_key()


@intrinsic
def _bytes_in_use(_: Any) -> Any:
    """How far the stack has grown below the highest place at which this thread has asked."""

    def generate(_context: Any, builder: Any, *_: Any) -> Any:
        def call(name: str, result: Any, *args: Any) -> Any:
            kind = ir.FunctionType(result, [_WORD] * len(args))
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

        here = builder.ptrtoint(cgutils.alloca_once(builder, _WORD), _WORD)
        top = call("PyThread_tss_get", _WORD, _WORD(_KEY))
        with builder.if_then(builder.icmp_signed(">", here, top), likely=False):
            call("PyThread_tss_set", ir.IntType(32), _WORD(_KEY), here)
        return builder.sub(top, here)

    return numba.int64(), generate


@numba.njit
def check_stack() -> None:
    if _bytes_in_use() > _MOST_BYTES:
        raise RecursionError
