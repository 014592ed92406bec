"""What the driver is given to do, and the few primitives that its parts share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import float64, int64
from numba.extending import intrinsic
from numpy.typing import NDArray

from uq.expr.operations import Array

Integers = NDArray[np.int64]
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# The rows of the ledger: each lane's draw (IDLE for none), its next sample, and draws begun.
DRAW, SAMPLED, BEGUN = range(3)
IDLE = -1


class Outputs(NamedTuple):
    """Where results go. The last axis of each array is the draw."""

    results: Array  # The rows from STATUS on.
    marked: Array  # (marks, the states and then the switches' mean outcomes)
    samples: Array  # (sampled, times)
    tallied: Array  # The intervals of one tally after another.
    negative: NDArray[np.bool_]  # (states,): whether each has been below zero.


class Calendar(NamedTuple):
    """The times that matter. A last axis is the draw, or has one entry that all draws share."""

    marks: Array
    times: Array  # Of the samples.
    widths: Array  # Of the tallies.
    intervals: Integers  # Where each tally's rows begin in `tallied`, and where the last ends.
    starts: Array  # The times of one event after another, each event's in order.
    periods: Array  # Infinite for an event that does not repeat.
    entries: Integers  # Where each event's rows begin in `starts`, and where the last ends.


_ROWS, _BLOCKS, _LIST = float64[:, ::1], float64[:, :, ::1], int64[::1]
OUTPUTS = numba.types.NamedTuple([_ROWS, _BLOCKS, _BLOCKS, _ROWS, numba.boolean[:, ::1]], Outputs)
CALENDAR = numba.types.NamedTuple(
    [_ROWS, float64[::1], float64[::1], _LIST, _ROWS, _ROWS, _LIST], Calendar
)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    return cast(
        _Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)
    )


def _type_run(_: Any, kernel: Any, work: Any, which: Any, argument: Any) -> Any:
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
"""Run a program of the kernel at that address."""
first_lane: Callable[[int], int] = intrinsic(_type_first_lane)
read: Callable[[int], float] = intrinsic(_type_read)
"""The number at an address."""
