"""The loop that every model shares. It steps all lanes at once, and tends those that ask.

A lane asks when it reaches a stop, fails, passes a sampling time or may have passed a peak. A lane
that has finished takes the next draw, so a slow draw holds up no other.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import float64, int64
from numba.extending import intrinsic
from numpy.typing import NDArray

from uq.algebra.operations import Array
from uq.kernel import layout
from uq.kernel.layout import BEFORE, LANES, NOW, POINTS, STATES, TAKEN, VALUES

OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_ROWS, _BLOCKS = float64[:, ::1], float64[:, :, ::1]
SIGNATURE = numba.boolean(
    *(int64, _ROWS, int64[:, ::1], int64, int64, int64),
    *(_ROWS, _ROWS, float64[::1], _BLOCKS, _BLOCKS, _ROWS),
)

# The rows of the ledger: each lane's draw (IDLE for none), its next sample, and draws begun.
DRAW, SAMPLED, BEGUN = range(3)
IDLE = -1
# Python gets a turn after this many steps, so that Ctrl-C works during a slow chunk.
_STEPS_PER_CALL = 100_000
_SEARCH_WIDTH = 1e-8

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def _type_run(_: Any, kernel: Any, work: Any, which: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        word = ir.IntType(64)
        pointer = ir.FunctionType(word, [data.type, word, word]).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [data, args[2], args[3]])

    return int64(int64, work, int64, int64), generate


def _type_first_lane(_: Any, mask: Any) -> Any:
    return int64(int64), lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(0))


_run: Callable[[int, Array, int, int], int] = intrinsic(_type_run)
_first_lane: Callable[[int], int] = intrinsic(_type_first_lane)


@_compiled
def _search(kernel: int, work: Array, lane: int, peak: int, first: int) -> None:
    """Close in on the highest point of the last step, looking at a row of points at a time."""
    low, width, share, value = 0.0, 1.0, 0.0, 0.0
    while width > _SEARCH_WIDTH:
        gap = width / (LANES - 1)
        for i in range(LANES):
            work[POINTS, i] = low + i * gap
        _run(kernel, work, layout.SEARCH + peak, lane)
        top, value = 0, work[VALUES, 0]
        for i in range(1, LANES):
            if work[VALUES, i] > value:
                top, value = i, work[VALUES, i]
        share = work[POINTS, top]
        low = share - gap * (top > 0)
        width = gap * ((top > 0) + (top < LANES - 1))
    best, time = work[first + layout.BEST, lane], work[BEFORE, lane] + share * work[TAKEN, lane]
    if value > best or (value == best and time < work[first + layout.WHEN, lane]):
        work[first + layout.BEST, lane], work[first + layout.WHEN, lane] = value, time


@_compiled
def _sample(
    kernel: int, work: Array, lane: int, done: int, times: Array, first: int, out: Array, draw: int
) -> int:
    """Interpolate at the times that the last step passed. Gives how many are now done."""
    while done < len(times) and times[done] <= work[NOW, lane]:
        count = 0
        while (
            count < LANES and done + count < len(times) and times[done + count] <= work[NOW, lane]
        ):
            work[POINTS, count] = (times[done + count] - work[BEFORE, lane]) / work[TAKEN, lane]
            count += 1
        _run(kernel, work, layout.SAMPLE, lane)
        for state in range(out.shape[0]):
            for i in range(count):
                out[state, done + i, draw] = work[first + state, i]
        done += count
    work[layout.WAKE, lane] = times[done] if done < len(times) else np.inf
    return done


@_compiled
def _mark(work: Array, lane: int, marks: Array, out: Array, draw: int) -> None:
    """Record the states for each mark that is now, and find the next one."""
    now, upcoming = work[NOW, lane], work[layout.SPAN, lane]
    for mark in range(marks.shape[0]):
        time = marks[mark, draw]
        if time == now:
            for state in range(out.shape[1]):
                out[mark, state, draw] = work[STATES + state, lane]
        elif now < time < upcoming:
            upcoming = time
    work[layout.MARK, lane] = upcoming


def drive(
    kernel: int,
    work: Array,
    ledger: NDArray[np.int64],
    first_result: int,
    first_sample: int,
    peaks: int,
    loads: Array,
    marks: Array,
    times: Array,
    marked: Array,
    samples: Array,
    results: Array,
) -> bool:
    """Go on solving for a while, and say whether every draw is done.

    `kernel` is the address of the compiled programs. The last axis of the arrays is the draw:
    `loads` fills the rows from ATOL on, and `results` takes those from `first_result` on.
    `marked` (marks, states) takes the states at `marks`, and `samples` (states, times) at `times`.
    """
    live = 0
    for lane in range(LANES):
        live |= (ledger[DRAW, lane] != IDLE) << lane
    waiting = ~live & ((1 << LANES) - 1)
    status = first_result + layout.STATUS
    for _ in range(_STEPS_PER_CALL):
        if live:
            waiting = _run(kernel, work, layout.ADVANCE, 0) & live
        beginning = 0
        while waiting:
            lane = _first_lane(waiting)
            waiting &= waiting - 1
            draw = ledger[DRAW, lane]
            if draw != IDLE and work[status, lane] == layout.OK:
                for peak in range(peaks):
                    first = first_result + layout.PEAKS + 3 * peak
                    if work[first + layout.DUE, lane]:
                        _search(kernel, work, lane, peak, first)
                if len(times):
                    done = ledger[SAMPLED, lane]
                    done = _sample(kernel, work, lane, done, times, first_sample, samples, draw)
                    ledger[SAMPLED, lane] = done
                if work[NOW, lane] < work[layout.STOP, lane]:
                    continue
                _mark(work, lane, marks, marked, draw)
                if work[NOW, lane] < work[layout.SPAN, lane]:
                    beginning |= 1 << lane
                    continue

            if draw != IDLE:
                for i in range(results.shape[0]):
                    results[i, draw] = work[first_result + i, lane]
            draw = ledger[BEGUN, 0]
            if draw == loads.shape[1]:
                ledger[DRAW, lane] = IDLE
                live &= ~(1 << lane)
                continue
            ledger[BEGUN, 0], ledger[DRAW, lane], ledger[SAMPLED, lane] = draw + 1, draw, 0
            for i in range(loads.shape[0]):
                work[layout.ATOL + i, lane] = loads[i, draw]
            work[NOW, lane], work[layout.WAKE, lane] = 0.0, 0.0
            _mark(work, lane, marks, marked, draw)
            beginning |= 1 << lane
            live |= 1 << lane
        if beginning:
            _run(kernel, work, layout.BEGIN, beginning)
        if not live:
            return True
    return False
