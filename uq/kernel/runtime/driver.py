"""The loop that every model shares. It steps all lanes at once, and tends those that ask.

A lane asks when it reaches a stop, fails, passes a sampling time, or may have passed a peak or a
change in a test. A lane that has finished takes the next draw, so a slow draw holds up no other.
Sets of lanes are the bits of an integer.
"""

import numba
import numpy as np
from numba import float64, int64

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.job import (
    BEGUN,
    CALENDAR,
    DRAW,
    IDLE,
    OUTPUTS,
    SAMPLED,
    Calendar,
    Integers,
    Outputs,
    compiled,
    first_lane,
    read,
    run,
)
from uq.kernel.runtime.layout import BLUR, NOW, OK, SPAN, STATUS, Plan
from uq.kernel.runtime.searches import find_change, find_peak
from uq.kernel.runtime.stops import make_events, record, sample, time_events

SIGNATURE = numba.boolean(
    *(int64, float64[:, ::1], int64[:, ::1], numba.types.NamedUniTuple(int64, 9, Plan)),
    *(int64[::1], int64[:, ::1], CALENDAR, OUTPUTS),
)
# Python gets a turn after about this many rows have been stepped, so that Ctrl-C works.
_ROWS_PER_CALL = 20_000_000
# A negative value is negligible if it is no more than this share of the largest state.
_NEGLIGIBLE = 1e-10


@compiled
def _note_negative(work: Array, plan: Plan, out: Outputs, lane: int, draw: int) -> None:
    """Mark the states that are below zero by more than the solver's error or rounding explains."""
    limit = work[layout.NEGATIVE, lane]
    for state in range(plan.states):
        limit = min(limit, -_NEGLIGIBLE * work[plan.first_state + state, lane])
    for state in range(plan.states):
        if work[plan.first_state + state, lane] < limit:
            out.negative[state, draw] = True


@compiled
def _note_infinite(work: Array, plan: Plan, out: Outputs, lane: int, draw: int) -> None:
    for state in range(plan.states):
        if work[STATUS, lane] == OK and not abs(work[plan.first_state + state, lane]) < np.inf:
            out.results[0, draw] = layout.NOT_FINITE


@compiled
def _finish(work: Array, ledger: Integers, plan: Plan, out: Outputs, lane: int) -> None:
    draw = ledger[DRAW, lane]
    for i in range(out.results.shape[0]):
        out.results[i, draw] = work[STATUS + i, lane]
    for state in range(plan.states):
        if not 0 <= work[plan.first_state + state, lane] < np.inf:
            _note_negative(work, plan, out, lane, draw)
            _note_infinite(work, plan, out, lane, draw)
            break
    if work[STATUS, lane] != layout.STIFF:
        for i in range(out.samples.shape[0]):
            for time in range(ledger[SAMPLED, lane], out.samples.shape[1]):
                out.samples[i, time, draw] = np.nan


@compiled
def _load(work: Array, plan: Plan, sources: Integers, lane: int, draw: int) -> None:
    for i in range(len(sources)):
        work[sources[i, 0], lane] = read(sources[i, 1] + draw * sources[i, 2])
    for i in range(plan.first_tally, plan.first_sample):
        work[i, lane] = 0.0
    work[NOW, lane] = work[STATUS, lane] = work[layout.UNSURE, lane] = 0.0


def drive(
    kernel: int,
    work: Array,
    ledger: Integers,
    plan: Plan,
    draws: Integers,
    sources: Integers,
    calendar: Calendar,
    out: Outputs,
) -> bool:
    """Go on solving `draws` for a while, and say whether all are done.

    `kernel` is the address of the compiled programs. Each of the `sources` is a row to fill for
    each draw, the address of the first draw's value, and the bytes from one value to the next.
    """
    times, eventful = calendar.times, plan.events + plan.tests > 0
    watching = plan.tests + plan.switches > 0
    live = 0
    for lane in range(work.shape[1]):
        live |= (ledger[DRAW, lane] != IDLE) << lane
    ended = ~live & ((1 << work.shape[1]) - 1)
    for _ in range(1 + _ROWS_PER_CALL // len(work)):
        stopped = moved = 0
        if live:
            masks = run(kernel, work, layout.ADVANCE, 0)
            asking, probed = masks & live, masks >> layout.MASK_BITS & live
            if probed:
                asking |= run(kernel, work, layout.PROBE, probed)
            if not asking:
                continue
            ended = 0
            while asking:
                lane = first_lane(asking)
                asking &= asking - 1
                if work[STATUS, lane] != OK:
                    ended |= 1 << lane
                elif work[layout.SUSPECT, lane]:
                    find_change(kernel, work, lane)
                else:
                    for peak in range(plan.peaks):
                        if work[layout.PEAKS + layout.PEAK_ROWS * peak + layout.DUE, lane]:
                            find_peak(kernel, work, lane, peak)
                    moved |= 1 << lane
                    stopped |= (work[NOW, lane] >= work[layout.STOP, lane]) << lane
        if len(times):
            sample(kernel, work, ledger, plan.first_sample, times, out.samples, moved, 1 - BLUR)
        if watching and stopped:
            run(kernel, work, layout.LAND, stopped)
            run(kernel, work, layout.NOTE, stopped)
        # Only now, since a step that lands where a state runs out may itself end below zero.
        while moved:
            lane = first_lane(moved)
            moved &= moved - 1
            if work[NOW, lane] < work[SPAN, lane]:
                _note_negative(work, plan, out, lane, ledger[DRAW, lane])

        # A new draw starts from a stop at t = 0, where it may even end.
        going = 0
        while stopped or ended:
            if eventful and stopped:
                time_events(work, ledger, plan, calendar, stopped)
                make_events(kernel, work, plan, stopped, 1.0)
            if plan.switches and stopped:
                run(kernel, work, layout.CHOOSE, stopped)
            sound = onward = 0
            while stopped:
                lane = first_lane(stopped)
                stopped &= stopped - 1
                record(work, plan, calendar, out, lane, ledger[DRAW, lane])
                sound |= (work[STATUS, lane] == OK) << lane
                more = work[STATUS, lane] == OK and work[NOW, lane] * (1 + BLUR) < work[SPAN, lane]
                onward, ended = onward | more << lane, ended | (not more) << lane
            if len(times):
                sample(kernel, work, ledger, plan.first_sample, times, out.samples, sound, 1 + BLUR)
            if eventful:
                make_events(kernel, work, plan, onward, 0.0)
                for lane in range(work.shape[1]):
                    ended |= onward & (work[STATUS, lane] != OK) << lane
            going |= onward & ~ended

            while ended:
                lane = first_lane(ended)
                ended &= ended - 1
                if ledger[DRAW, lane] != IDLE:
                    _finish(work, ledger, plan, out, lane)
                if ledger[BEGUN, 0] == len(draws):
                    ledger[DRAW, lane] = IDLE
                    live &= ~(1 << lane)
                    continue
                ledger[DRAW, lane], ledger[SAMPLED, lane] = draws[ledger[BEGUN, 0]], 0
                ledger[BEGUN, 0] += 1
                _load(work, plan, sources, lane, ledger[DRAW, lane])
                work[layout.WAKE, lane] = times[0] if len(times) else np.inf
                stopped, live = stopped | 1 << lane, live | 1 << lane
            if watching and stopped:
                run(kernel, work, layout.RESET, stopped)
        if going and eventful and plan.switches:
            run(kernel, work, layout.CHOOSE, going)
        if going:
            run(kernel, work, layout.BEGIN, going)
        if not live:
            return True
    return False
