"""Move draws into lanes, and their results out."""

import numpy as np

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.arrays import (
    DRAW,
    DRAWS_BEGUN,
    IDLE,
    SAMPLES_TAKEN,
    Integers,
    OutputArrays,
    Workspace,
)
from uq.kernel.runtime.intrinsics import first_lane, inlined, read
from uq.kernel.runtime.layout import NOW, STATUS, Dimensions
from uq.kernel.status import NOT_FINITE, OK, STIFF

# A negative value is negligible if it is no more than this fraction of the largest state.
_NEGLIGIBLE = 1e-10


@inlined
def note_negative(work: Array, dims: Dimensions, out: OutputArrays, lane: int, draw: int) -> None:
    """Mark the states that are below zero by more than the solver's error or rounding explains."""
    limit = work[layout.NEGATIVE_LIMIT, lane]
    for state in range(dims.states):
        limit = min(limit, -_NEGLIGIBLE * work[dims.first_state + state, lane])
    for state in range(dims.states):
        if work[dims.first_state + state, lane] < limit:
            out.negative[state, draw] = True


@inlined
def _note_infinite(work: Array, dims: Dimensions, out: OutputArrays, lane: int, draw: int) -> None:
    for state in range(dims.states):
        if work[STATUS, lane] == OK and not abs(work[dims.first_state + state, lane]) < np.inf:
            out.results[0, draw] = NOT_FINITE


@inlined
def _finish(
    work: Array, progress: Integers, dims: Dimensions, out: OutputArrays, lane: int
) -> None:
    """Copy out the results of a lane's draw, and fill the samples that it never reached."""
    draw = progress[DRAW, lane]
    for i in range(out.results.shape[0]):
        out.results[i, draw] = work[STATUS + i, lane]
    for state in range(dims.states):
        if not 0 <= work[dims.first_state + state, lane] < np.inf:
            note_negative(work, dims, out, lane, draw)
            _note_infinite(work, dims, out, lane, draw)
            break
    if work[STATUS, lane] != STIFF:
        for i in range(out.samples.shape[0]):
            for time in range(progress[SAMPLES_TAKEN, lane], out.samples.shape[1]):
                out.samples[i, time, draw] = np.nan


@inlined
def _load(work: Array, dims: Dimensions, sources: Integers, lane: int, draw: int) -> None:
    """Put a new draw in a lane, at t = 0."""
    for i in range(len(sources)):
        work[sources[i, 0], lane] = read(sources[i, 1] + draw * sources[i, 2])
    for i in range(dims.first_tally, dims.first_sample):
        work[i, lane] = 0.0
    work[NOW, lane] = work[STATUS, lane] = work[layout.UNSURE, lane] = 0.0


@inlined
def clear_block(space: Workspace, block: int) -> None:
    """Clear what an earlier solve left in a block, and write the values that all draws share."""
    work = space.work
    for row in range(work.shape[1]):
        for lane in range(work.shape[2]):
            work[block, row, lane] = 0.0
    for lane in range(work.shape[2]):
        space.progress[block, DRAW, lane] = IDLE
    for i in range(len(space.rows)):
        if space.rows[i] < 0:
            space.commons[len(space.commons) + space.rows[i]] = space.values[i]
        else:
            for lane in range(work.shape[2]):
                work[block, space.rows[i], lane] = space.values[i]


@inlined
def refill(
    space: Workspace,
    block: int,
    dims: Dimensions,
    draws: Integers,
    sources: Integers,
    times: Array,
    out: OutputArrays,
    ended: int,
) -> int:
    """Finish the draws of these lanes of a block. Give the lanes that have then taken new ones."""
    work, progress, counts, loaded = space.work[block], space.progress[block], space.counts, 0
    while ended:
        lane = first_lane(ended)
        ended &= ended - 1
        if progress[DRAW, lane] != IDLE:
            _finish(work, progress, dims, out, lane)
        if counts[DRAWS_BEGUN] == len(draws):
            progress[DRAW, lane] = IDLE
            work[NOW, lane] = np.nan  # By this an external function knows to skip it.
            continue
        progress[DRAW, lane] = draws[counts[DRAWS_BEGUN]]
        progress[SAMPLES_TAKEN, lane] = 0
        counts[DRAWS_BEGUN] += 1
        _load(work, dims, sources, lane, progress[DRAW, lane])
        work[layout.NEXT_SAMPLE, lane] = times[0] if len(times) else np.inf
        loaded |= 1 << lane
    return loaded
