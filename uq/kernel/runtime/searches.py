"""The driver's searches on the dense output of one lane's step, a row of points at a time."""

import numpy as np

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.job import compiled, run
from uq.kernel.runtime.layout import BEFORE, CHANGES, POINTS, TAKEN, VALUES

_PEAK_WIDTH = 1e-8
_TIME_RESOLUTION = 2e-14
# After this many looks within one step, only a change that has been seen is followed up.
_PATIENCE, _MOST_LOOKS = 1000, 1100


@compiled
def find_peak(kernel: int, work: Array, lane: int, peak: int) -> None:
    """Close in on the highest point."""
    lanes, first = work.shape[1], layout.PEAKS + layout.PEAK_ROWS * peak
    low, width, share, value = 0.0, 1.0, 0.0, 0.0
    while width > _PEAK_WIDTH:
        gap = width / (lanes - 1)
        for i in range(lanes):
            work[POINTS, i] = low + i * gap
        run(kernel, work, layout.SEARCH + peak, lane)
        top, value = 0, work[VALUES, 0]
        for i in range(1, lanes):
            if work[VALUES, i] > value:
                top, value = i, work[VALUES, i]
        share = work[POINTS, top]
        low = share - gap * (top > 0)
        width = gap * ((top > 0) + (top < lanes - 1))
    best, time = work[first + layout.BEST, lane], work[BEFORE, lane] + share * work[TAKEN, lane]
    if value > best or (value == best and time < work[first + layout.WHEN, lane]):
        work[first + layout.BEST, lane], work[first + layout.WHEN, lane] = value, time


@compiled
def find_change(kernel: int, work: Array, lane: int) -> None:
    """If a test changes within the step that was held back, make the first change the next stop."""
    lanes, start, size = work.shape[1], work[BEFORE, lane], work[TAKEN, lane]
    least = 1e-30 * work[layout.SPAN, lane]
    low, width = 0.0, 1.0
    for look in range(_MOST_LOOKS):
        gap = work[layout.SHARE, lane] = width / lanes
        for i in range(lanes):
            work[POINTS, i] = low + i * gap
        run(kernel, work, layout.LOCATE, lane)
        i, wanted = 0, layout.MAY_CHANGE if look < _PATIENCE else CHANGES
        while i < lanes and work[VALUES, i] < wanted:
            i += 1
        fine = gap * size <= _TIME_RESOLUTION * (start + low * size) + least
        if i < lanes and not fine:
            low, width = work[POINTS, i], gap
            continue
        while i < lanes and work[VALUES, i] != CHANGES:
            i += 1
        if i < lanes:
            # One gap further, tests that differ only by rounding have changed too.
            further = i + 1 == lanes or work[VALUES, i + 1] == CHANGES
            share = work[layout.SHARE, lane] = min(low + (i + 1 + further) * gap, 1.0)
            time = max(start + share * size, np.nextafter(start, np.inf))
            time = min(time, work[layout.CLEAR, lane])
            work[layout.CLEAR, lane] = work[layout.STOP, lane] = work[layout.LANDING, lane] = time
            run(kernel, work, layout.AIM, 1 << lane)
            return
        # A false alarm: go on with the rest of the step.
        low += width
        width = 1 - low
        if width < 1e-15:
            return
