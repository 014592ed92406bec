"""What the driver does for lanes that have reached a stop: events, marks, samples and tallies."""

import numpy as np

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.job import (
    DRAW,
    SAMPLED,
    Calendar,
    Integers,
    Outputs,
    compiled,
    first_lane,
    run,
)
from uq.kernel.runtime.layout import BLUR, EVENT_ROWS, NOW, WAKE, Plan


@compiled
def sample(
    kernel: int,
    work: Array,
    ledger: Integers,
    first: int,
    times: Array,
    out: Array,
    lanes: int,
    reach: float,
) -> None:
    """Take these lanes' samples that come before `reach` times their own time, or at t = 0."""
    due = 0
    for lane in range(work.shape[1]):
        due |= (work[WAKE, lane] < reach * work[NOW, lane] + 1e-300) << lane
    lanes &= due
    while lanes:
        run(kernel, work, layout.SAMPLE, 0)
        rest = lanes
        while rest:
            lane = first_lane(rest)
            rest &= rest - 1
            done, draw = ledger[SAMPLED, lane], ledger[DRAW, lane]
            for i in range(out.shape[0]):
                out[i, done, draw] = work[first + i, lane]
            ledger[SAMPLED, lane] = done + 1
            wake = work[WAKE, lane] = times[done + 1] if done + 1 < len(times) else np.inf
            lanes ^= (wake >= reach * work[NOW, lane] + 1e-300) << lane


@compiled
def _passed(calendar: Calendar, event: int, draw: int, time: float) -> tuple[float, float]:
    """How many of an event's times have come by `time`, and the next one."""
    starts, low, high = calendar.starts, calendar.entries[event], calendar.entries[event + 1]
    column = min(draw, starts.shape[1] - 1)
    period = calendar.periods[event, min(draw, calendar.periods.shape[1] - 1)]
    first, end = low, high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if starts[middle, column] <= time else (low, middle)
    count, upcoming = float(low - first), starts[low, column] if low < end else np.inf
    if period < np.inf:
        for entry in range(first, low):
            start = starts[entry, column]
            repeats = np.floor((time - start) / period)
            repeats += start + (repeats + 1) * period <= time
            count, upcoming = count + repeats, min(upcoming, start + (repeats + 1) * period)
    return count, upcoming


@compiled
def record(work: Array, plan: Plan, calendar: Calendar, out: Outputs, lane: int, draw: int) -> None:
    """Record the marks and tallies that end now, and find the next time that matters."""
    late, upcoming = work[NOW, lane] * (1 + BLUR), work[layout.SPAN, lane]
    marks, early = calendar.marks, work[NOW, lane] * (1 - BLUR)
    for mark in range(marks.shape[0]):
        time = marks[mark, min(draw, marks.shape[1] - 1)]
        if time > late:
            upcoming = min(upcoming, time)
        elif time >= early:
            for state in range(out.marked.shape[1]):
                out.marked[mark, state, draw] = work[plan.first_state + state, lane]
    for tally in range(len(calendar.widths)):
        rows = plan.first_tally + layout.TALLY_ROWS * tally
        done, first = int(work[rows + layout.DONE, lane]), calendar.intervals[tally]
        while first + done < calendar.intervals[tally + 1]:
            time = min((done + 1) * calendar.widths[tally], work[layout.SPAN, lane])
            if time > late:
                upcoming = min(upcoming, time)
                break
            out.tallied[first + done, draw] = work[rows + layout.SUM, lane]
            done += 1
            work[rows + layout.SUM, lane], work[rows + layout.DONE, lane] = 0.0, done
    for event in range(plan.events):
        upcoming = min(upcoming, work[plan.first_event + EVENT_ROWS * event + layout.NEXT, lane])
    work[layout.MARK, lane] = upcoming


@compiled
def time_events(work: Array, ledger: Integers, plan: Plan, calendar: Calendar, lanes: int) -> None:
    """Announce the timed events that are due now."""
    while lanes:
        lane = first_lane(lanes)
        lanes &= lanes - 1
        late = work[NOW, lane] * (1 + BLUR)
        for event in range(plan.events):
            rows = plan.first_event + EVENT_ROWS * event
            if work[rows + layout.NEXT, lane] <= late:
                count, upcoming = _passed(calendar, event, ledger[DRAW, lane], late)
                work[rows + layout.ARRIVED, lane] = count - work[rows + layout.PASSED, lane]
                work[rows + layout.PASSED, lane], work[rows + layout.NEXT, lane] = count, upcoming


@compiled
def make_events(kernel: int, work: Array, plan: Plan, lanes: int, instant: float) -> None:
    """Make each lane's first pending event, and look at the tests again, until none is left."""
    for lane in range(work.shape[1]):
        work[layout.INSTANT, lane] = instant
    waiting = run(kernel, work, layout.CHECK, lanes)
    while waiting:
        rest = waiting
        for event in range(plan.events):
            pending, firing = plan.first_event + EVENT_ROWS * event + layout.PENDING, 0
            for lane in range(work.shape[1]):
                if rest >> lane & 1 and work[pending, lane] > 0:
                    work[pending, lane] -= 1
                    firing |= 1 << lane
            if firing:
                run(kernel, work, layout.SEARCH + plan.peaks + event, firing)
                rest &= ~firing
        waiting = run(kernel, work, layout.CHECK, waiting)
    run(kernel, work, layout.NOTE, lanes)
