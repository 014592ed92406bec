"""What the driver does for lanes that have reached a stop: events, marks, samples and tallies."""

import numpy as np

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.arrays import (
    DRAW,
    SAMPLES_TAKEN,
    Integers,
    OutputArrays,
    Schedule,
)
from uq.kernel.runtime.intrinsics import first_lane, inlined, run
from uq.kernel.runtime.layout import (
    EVENT_ROWS,
    NEXT_SAMPLE,
    NOW,
    TIME_RTOL,
    Dimensions,
)


@inlined
def sample(
    kernel: int,
    work: Array,
    progress: Integers,
    first: int,
    times: Array,
    out: Array,
    lanes: int,
    time_factor: float,
) -> None:
    """Take these lanes' samples that come before `time_factor` times their own time, or at t = 0.

    A factor just below 1 leaves out a sample at the present instant, and one just above takes it.
    `first` is the row of the first sampled value, and `out` is (sampled, times, draws).
    """
    due = 0
    for lane in range(work.shape[1]):
        due |= (work[NEXT_SAMPLE, lane] < time_factor * work[NOW, lane] + 1e-300) << lane
    lanes &= due
    while lanes:
        run(kernel, work, layout.SAMPLE, 0)
        rest = lanes
        while rest:
            lane = first_lane(rest)
            rest &= rest - 1
            done, draw = progress[SAMPLES_TAKEN, lane], progress[DRAW, lane]
            for i in range(out.shape[0]):
                out[i, done, draw] = work[first + i, lane]
            progress[SAMPLES_TAKEN, lane] = done + 1
            wake = work[NEXT_SAMPLE, lane] = times[done + 1] if done + 1 < len(times) else np.inf
            lanes ^= (wake >= time_factor * work[NOW, lane] + 1e-300) << lane


@inlined
def _times_passed(schedule: Schedule, event: int, draw: int, time: float) -> tuple[float, float]:
    """How many of an event's times have come by `time`, and the next one. Found by bisection."""
    starts, low, high = schedule.starts, schedule.entries[event], schedule.entries[event + 1]
    column = min(draw, starts.shape[1] - 1)
    period = schedule.periods[event, min(draw, schedule.periods.shape[1] - 1)]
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


@inlined
def record(
    work: Array, dims: Dimensions, schedule: Schedule, out: OutputArrays, lane: int, draw: int
) -> None:
    """Record the marks and tallies that end now, and set NEXT_MARK."""
    late, upcoming = work[NOW, lane] * (1 + TIME_RTOL), work[layout.T_END, lane]
    marks, early = schedule.marks, work[NOW, lane] * (1 - TIME_RTOL)
    for mark in range(marks.shape[0]):
        time = marks[mark, min(draw, marks.shape[1] - 1)]
        if time > late:
            upcoming = min(upcoming, time)
        elif time >= early:
            for state in range(out.marked.shape[1]):
                out.marked[mark, state, draw] = work[dims.first_state + state, lane]
    for tally in range(len(schedule.widths)):
        rows = dims.first_tally + layout.TALLY_ROWS * tally
        done, first = int(work[rows + layout.DONE, lane]), schedule.intervals[tally]
        while first + done < schedule.intervals[tally + 1]:
            time = min((done + 1) * schedule.widths[tally], work[layout.T_END, lane])
            if time > late:
                upcoming = min(upcoming, time)
                break
            out.tallied[first + done, draw] = work[rows + layout.SUM, lane]
            done += 1
            work[rows + layout.SUM, lane], work[rows + layout.DONE, lane] = 0.0, done
    for event in range(dims.events):
        upcoming = min(upcoming, work[dims.first_event + EVENT_ROWS * event + layout.NEXT, lane])
    work[layout.NEXT_MARK, lane] = upcoming


@inlined
def mark_due_events(
    work: Array, progress: Integers, dims: Dimensions, schedule: Schedule, lanes: int
) -> None:
    """Set ARRIVED for the timed events that are due now in these lanes."""
    while lanes:
        lane = first_lane(lanes)
        lanes &= lanes - 1
        late = work[NOW, lane] * (1 + TIME_RTOL)
        for event in range(dims.events):
            rows = dims.first_event + EVENT_ROWS * event
            if work[rows + layout.NEXT, lane] <= late:
                count, upcoming = _times_passed(schedule, event, progress[DRAW, lane], late)
                work[rows + layout.ARRIVED, lane] = count - work[rows + layout.PASSED, lane]
                work[rows + layout.PASSED, lane], work[rows + layout.NEXT, lane] = count, upcoming


@inlined
def apply_events(kernel: int, work: Array, dims: Dimensions, lanes: int, instant: float) -> None:
    """Apply each lane's first pending event, and look at the tests again, until none is left.

    `instant` is 1 to take conditions on t at the present time, and 0 to take them just after it.
    """
    for lane in range(work.shape[1]):
        work[layout.AT_INSTANT, lane] = instant
    waiting = run(kernel, work, layout.QUEUE_EVENTS, lanes)
    while waiting:
        rest = waiting
        for event in range(dims.events):
            pending, firing = dims.first_event + EVENT_ROWS * event + layout.PENDING, 0
            for lane in range(work.shape[1]):
                if rest >> lane & 1 and work[pending, lane] > 0:
                    work[pending, lane] -= 1
                    firing |= 1 << lane
            if firing:
                run(kernel, work, layout.FIRST_PEAK_SEARCH + dims.peaks + event, firing)
                rest &= ~firing
        waiting = run(kernel, work, layout.QUEUE_EVENTS, waiting)
    run(kernel, work, layout.RECORD_FIRST_TIMES, lanes)
