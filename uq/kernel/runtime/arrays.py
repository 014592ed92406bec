"""The arrays that the driver is given. `driver` has their Numba types."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Integers = NDArray[np.int64]

# The rows of `progress`, which has a column for each lane and lasts from one call to the next.
DRAW = 0  # The index of the lane's draw, or IDLE.
SAMPLES_TAKEN = 1  # How many of the sampling times that draw has passed.
PROGRESS_ROWS = 2
IDLE = -1

# The entries of `counts`, which lasts as long.
DRAWS_BEGUN = 0  # How many draws have been handed to lanes.
LIVE_LANES = 1  # The set of the lanes that hold a draw.
COUNTS = 2


class Workspace(NamedTuple):
    """The memory that one solve works in. A later solve with the same kernel may use it again."""

    work: Array
    """(blocks, rows, lanes): the work array of each block."""
    commons: Array
    """The numbers that all lanes share. They lie just before `work`, and have negative rows."""
    progress: Integers
    """(blocks, PROGRESS_ROWS, lanes)"""
    counts: Integers
    """(COUNTS,)"""
    rows: Integers
    """The rows of the settings and the constants."""
    values: Array
    """The value of each of those rows if all draws share it, and then the initial values."""


class OutputArrays(NamedTuple):
    """Where the driver writes each draw's outputs."""

    results: Array
    """(rows, draws): a copy of the work array's results, from the row STATUS on."""
    marked: Array
    """(marks, states + switches, draws): the states, and then the switches' mean outcomes."""
    samples: Array
    """(sampled, times, draws)"""
    tallied: Array
    """(intervals, draws): the intervals of one tally after another."""
    negative: NDArray[np.bool_]
    """(states, draws): whether the state has been below zero."""


class Schedule(NamedTuple):
    """The times at which the driver must act. An axis of draws has length 1 if they all agree."""

    marks: Array
    """(marks, draws)"""
    times: Array
    """(times,): the sampling grid."""
    widths: Array
    """(tallies,): the length of each tally's intervals."""
    intervals: Integers
    """(tallies + 1,): where each tally's rows begin in `tallied`, and where the last one's end."""
    starts: Array
    """This and the next two are the arrays of a `Timetable`."""
    periods: Array
    entries: Integers
