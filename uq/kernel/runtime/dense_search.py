"""Searches on the dense output of one lane's last step, for a peak or for a change in a test.

The whole vector works for that one draw, and evaluates a grid of as many points as there are lanes.
Each round then narrows the bracket to a cell or two of the grid. This is bisection with many cuts
at once. Unlike a secant method it needs no smoothness, and it finds the first of several roots.
"""

import numpy as np

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.intrinsics import inlined, next_after, run
from uq.kernel.runtime.layout import CHANGES, LAST_START, LAST_STEP, SEARCH_POINTS, SEARCH_VALUES

# The search for a peak ends at a bracket of this fraction of the step.
_PEAK_WIDTH = 1e-8
# It also ends at a grid finer than this whose values differ by no more than their rounding.
_FINE_GAP, _ROUNDING = 1e-5, 1e-15
# A step that may hold two humps is searched in this many pieces, since a search follows only one.
_PIECES = 32
# The search for a change ends at a bracket of this fraction of the time.
_EVENT_TIME_RTOL = 2e-14
# After this many rounds within one step, only a change that has been seen is followed up.
_MOST_CAUTIOUS_ROUNDS, _MOST_ROUNDS = 1000, 1100


@inlined
def _highest_point(
    kernel: int, work: Array, lane: int, program: int, low: float, high: float
) -> tuple[float, float]:
    """Where a search program's value is first highest in a bracket of the step, and that value.

    A smooth peak is within about gap^2 of the vertex of the parabola through the top of a grid. So
    the next grid covers only that guess, and the whole bracket is searched only if it misses.
    """
    last = work.shape[1] - 1
    start, end = low, high  # The ends of the grid, within the bracket.
    fraction, value = low, -np.inf
    while high - low > _PEAK_WIDTH:
        gap = (end - start) / last
        for i in range(last + 1):
            work[SEARCH_POINTS, i] = start + i * gap
        run(kernel, work, program, lane)
        top, highest, lowest = 0, work[SEARCH_VALUES, 0], work[SEARCH_VALUES, 0]
        for i in range(1, last + 1):
            lowest = min(lowest, work[SEARCH_VALUES, i])
            if work[SEARCH_VALUES, i] > highest:
                top, highest = i, work[SEARCH_VALUES, i]
        rounding = _ROUNDING * abs(highest)
        if gap < _FINE_GAP and highest - lowest <= rounding and value - highest <= rounding:
            if start == 0:  # The step begins on a plateau, to within rounding.
                return 0.0, max(value, highest)
            return (fraction, value) if value >= highest else (start + top * gap, highest)
        may_lie_beyond = (top == 0 and start > low) or (top == last and end < high)
        if may_lie_beyond or (highest < value - rounding and end - start < high - low):
            start, end = low, high
            continue

        fraction, value = start + top * gap, highest
        start, end = low, high = max(start, fraction - gap), min(end, fraction + gap)
        if top < last and work[SEARCH_VALUES, top + 1] == highest:
            continue  # This may be a plateau, whose beginning no parabola shows.
        middle = top + (top == 0) - (top == last)
        before, after = work[SEARCH_VALUES, middle - 1], work[SEARCH_VALUES, middle + 1]
        bend, guess = before + after - 2 * work[SEARCH_VALUES, middle], fraction
        if -np.inf < bend < 0:
            vertex = work[SEARCH_POINTS, middle] + 0.5 * gap * (before - after) / bend
            guess = max(low, min(vertex, high))
        reach = max(2 * gap * gap, 0.5 * _PEAK_WIDTH)
        start, end = max(low, guess - reach), min(high, guess + reach)
    return fraction, value


@inlined
def find_peak(kernel: int, work: Array, lane: int, peak: int, has_valley: int) -> None:
    """Find the highest point of the step, and keep it if it is the peak's best so far."""
    program, first = layout.FIRST_PEAK_SEARCH + peak, layout.PEAKS + layout.PEAK_ROWS * peak
    low, width = 0.0, 1 / _PIECES if has_valley else 1.0
    while low < 1:
        fraction, value = _highest_point(kernel, work, lane, program, low, low + width)
        best = work[first + layout.BEST, lane]
        time = work[LAST_START, lane] + fraction * work[LAST_STEP, lane]
        if value > best or (value == best and time < work[first + layout.BEST_TIME, lane]):
            work[first + layout.BEST, lane], work[first + layout.BEST_TIME, lane] = value, time
        low += width


@inlined
def find_change(kernel: int, work: Array, lane: int) -> None:
    """If a test changes within the step that was held back, make the first change the next stop."""
    lanes, start, size = work.shape[1], work[LAST_START, lane], work[LAST_STEP, lane]
    time_atol = 1e-30 * work[layout.T_END, lane]
    low, width = 0.0, 1.0
    for round_ in range(_MOST_ROUNDS):
        gap = work[layout.FRACTION, lane] = width / lanes
        for i in range(lanes):
            work[SEARCH_POINTS, i] = low + i * gap
        run(kernel, work, layout.LOCATE, lane)
        i, wanted = 0, layout.MAY_CHANGE if round_ < _MOST_CAUTIOUS_ROUNDS else CHANGES
        while i < lanes and work[SEARCH_VALUES, i] < wanted:
            i += 1
        is_resolved = gap * size <= _EVENT_TIME_RTOL * (start + low * size) + time_atol
        if i < lanes and not is_resolved:
            low, width = work[SEARCH_POINTS, i], gap
            continue
        while i < lanes and work[SEARCH_VALUES, i] != CHANGES:
            i += 1
        if i < lanes:
            # One gap further, tests that differ only by rounding have changed too.
            further = i + 1 == lanes or work[SEARCH_VALUES, i + 1] == CHANGES
            fraction = work[layout.FRACTION, lane] = min(low + (i + 1 + further) * gap, 1.0)
            time = max(start + fraction * size, next_after(start, np.inf))
            time = min(time, work[layout.CLEAR_UNTIL, lane])
            work[layout.CLEAR_UNTIL, lane] = work[layout.STOP, lane] = time
            work[layout.EVENT_TIME, lane] = time
            run(kernel, work, layout.SAVE_EVENT_STATE, 1 << lane)
            return
        # A false alarm: go on with the rest of the step.
        low += width
        width = 1 - low
        if width < 1e-15:
            return
