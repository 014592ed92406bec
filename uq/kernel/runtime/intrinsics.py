"""The decorator for the driver's parts, and the three primitives that Numba lacks."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import float64, int64
from numba.extending import intrinsic

from uq.expr.operations import Array

# The driver allocates nothing, so it can do without Numba's reference counts (`_nrt`).
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """Compile a part of the driver. Python cannot call the result."""
    return cast(
        _Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)
    )


def _type_run(_: Any, kernel: Any, work: Any, program: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        word = ir.IntType(64)
        pointer = ir.FunctionType(word, [data.type, word, word]).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [data, args[2], args[3]])

    return int64(int64, work, int64, int64), generate


def _type_first_lane(_: Any, mask: Any) -> Any:
    return int64(int64), lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(0))


def _type_read(_: Any, address: Any) -> Any:
    pointer = ir.DoubleType().as_pointer()
    return float64(int64), lambda _c, build, _s, args: build.load(build.inttoptr(args[0], pointer))


run: Callable[[int, Array, int, int], int] = intrinsic(_type_run)
"""`run(kernel, work, program, argument)` calls the kernel at that address, and gives its masks."""
first_lane: Callable[[int], int] = intrinsic(_type_first_lane)
"""The lowest lane in a set: the number of trailing zero bits."""
read: Callable[[int], float] = intrinsic(_type_read)
"""The number at an address."""
