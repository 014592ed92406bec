"""The loop that every model shares. It steps all lanes at once, and serves those that need it.

A small model has several blocks of lanes, each with a work array of its own. One call steps them
all (see `methods.phases`), and everything else is done for one block at a time.

A lane needs the driver when it reaches a stop, fails, passes a sampling time, goes negative, or may
have passed a peak or a change in a test. A lane that has finished takes the next draw, so a slow
draw holds up no other.

A set of lanes is the bits of an integer. `lanes |= condition << lane` adds a lane without a branch,
and `lanes &= lanes - 1` removes the first one.
"""

from numba.types import NamedTuple, NamedUniTuple, boolean, float64, int64

from uq.expr.operations import Array
from uq.kernel.runtime import layout
from uq.kernel.runtime.arrays import (
    DRAW,
    DRAWS_BEGUN,
    LIVE_LANES,
    Integers,
    OutputArrays,
    Schedule,
    Workspace,
)
from uq.kernel.runtime.dense_search import find_change, find_peak
from uq.kernel.runtime.draws import clear_block, note_negative, refill
from uq.kernel.runtime.intrinsics import first_lane, inlined, run
from uq.kernel.runtime.layout import NOW, STATUS, T_END, TIME_RTOL, Dimensions
from uq.kernel.runtime.plain_array import PlainArray
from uq.kernel.runtime.stops import apply_events, mark_due_events, record, sample
from uq.kernel.status import OK

_REALS_1, _REALS_2, _REALS_3 = (PlainArray(float64, axes) for axes in (1, 2, 3))
_INTEGERS_1, _INTEGERS_2, _INTEGERS_3 = (PlainArray(int64, axes) for axes in (1, 2, 3))
ARGUMENT_TYPES = (
    int64,
    NamedTuple([_REALS_3, _REALS_1, _INTEGERS_3, _INTEGERS_1, _INTEGERS_1, _REALS_1], Workspace),
    NamedUniTuple(int64, len(Dimensions._fields), Dimensions),
    _INTEGERS_1,
    _INTEGERS_2,
    NamedTuple(
        [_REALS_2, _REALS_1, _REALS_1, _INTEGERS_1, _REALS_2, _REALS_2, _INTEGERS_1], Schedule
    ),
    NamedTuple([_REALS_2, _REALS_3, _REALS_3, _REALS_2, PlainArray(boolean, 2)], OutputArrays),
)
# Python gets a turn after about this many rows have been stepped, so that Ctrl-C works.
_ROWS_PER_CALL = 20_000_000
# The factors that give a time just before and just after an instant.
_BEFORE, _AFTER = 1 - TIME_RTOL, 1 + TIME_RTOL


@inlined
def _after_step(
    kernel: int,
    work: Array,
    progress: Integers,
    dims: Dimensions,
    schedule: Schedule,
    out: OutputArrays,
    waiting: int,
    with_events: bool | None,
) -> tuple[int, int]:
    """Search and sample these lanes' last step. Give those at a stop, and those that failed."""
    stepped = stopped = failed = 0
    valleys = -1  # These lanes are found when the first search needs them.
    while waiting:
        lane = first_lane(waiting)
        waiting &= waiting - 1
        if work[STATUS, lane] != OK:
            failed |= 1 << lane
        elif with_events is not None and work[layout.HELD_BACK, lane]:
            find_change(kernel, work, lane)
        else:
            for peak in range(dims.peaks):
                if work[layout.PEAKS + layout.PEAK_ROWS * peak + layout.SEARCH_DUE, lane]:
                    if valleys < 0:
                        valleys = run(kernel, work, layout.FIND_VALLEYS, waiting | 1 << lane)
                    find_peak(kernel, work, lane, peak, valleys >> lane & 1)
            stepped |= 1 << lane
            stopped |= (work[NOW, lane] >= work[layout.STOP, lane]) << lane

    # Take the samples within the step, before an event can change the states.
    if len(schedule.times):
        sample(
            kernel, work, progress, dims.first_sample, schedule.times, out.samples, stepped, _BEFORE
        )
    if dims.tests + dims.switches and stopped:
        run(kernel, work, layout.RESTORE_EVENT_STATE, stopped)
        run(kernel, work, layout.RECORD_FIRST_TIMES, stopped)
    # This comes after the restore, as a step to where a state runs out may end below zero.
    while stepped:
        lane = first_lane(stepped)
        stepped &= stepped - 1
        if work[NOW, lane] < work[T_END, lane]:
            note_negative(work, dims, out, lane, progress[DRAW, lane])
    return stopped, failed


@inlined
def _at_stops(
    kernel: int,
    work: Array,
    progress: Integers,
    dims: Dimensions,
    schedule: Schedule,
    out: OutputArrays,
    stopped: int,
    with_events: bool | None,
) -> int:
    """Apply the events and record the outputs of lanes at a stop. Give those that go on."""
    has_tests_or_events = dims.events + dims.tests > 0
    if with_events is not None and has_tests_or_events:
        mark_due_events(work, progress, dims, schedule, stopped)
        apply_events(kernel, work, dims, stopped, 1.0)
    if dims.switches:
        run(kernel, work, layout.CHOOSE_SIDES, stopped)
    ok = continuing = 0
    while stopped:
        lane = first_lane(stopped)
        stopped &= stopped - 1
        record(work, dims, schedule, out, lane, progress[DRAW, lane])
        ok |= (work[STATUS, lane] == OK) << lane
        continuing |= ok & (work[NOW, lane] * _AFTER < work[T_END, lane]) << lane
    if len(schedule.times):
        sample(kernel, work, progress, dims.first_sample, schedule.times, out.samples, ok, _AFTER)
    # A test such as t > 5 turns true only after the instant that has just been recorded.
    if with_events is not None and has_tests_or_events:
        apply_events(kernel, work, dims, continuing, 0.0)
        for lane in range(work.shape[1]):
            continuing &= ~((work[STATUS, lane] != OK) << lane)
    return continuing


def drive(
    kernel: int,
    space: Workspace,
    dims: Dimensions,
    draws: Integers,
    sources: Integers,
    schedule: Schedule,
    out: OutputArrays,
    with_events: bool | None,
) -> bool:
    """Go on solving for a while, and say whether all the draws are done. If not, call it again.

    Args:
        kernel: The address of the model's compiled programs.
        space: The work arrays and the shared values. Set DRAWS_BEGUN to 0 before the first call.
        dims: The counts and first rows of the kernel's states, peaks and events.
        draws: The indices of the draws to solve. They index `sources`, `schedule` and `out`.
        sources: (rows to load, 3): each row that differs by draw, the address of its value for
            draw 0, and the bytes from one draw's value to the next.
        schedule: The times of the marks, samples, tallies and timed events.
        out: The arrays to write the outputs to.
        with_events: None if the kernel has no tests, events or switches. Numba then leaves out
            their code, which takes a third of its time to compile.
    """
    counts, (blocks, rows, lanes) = space.counts, space.work.shape
    block_of_lanes, first_work = (1 << lanes) - 1, space.work[0]
    # These sets hold the lanes of all blocks, one block after another.
    live, empty, all_waiting, all_probed = counts[LIVE_LANES], 0, 0, 0
    if not counts[DRAWS_BEGUN]:
        live = 0
        for block in range(min(blocks, (len(draws) + lanes - 1) // lanes)):
            clear_block(space, block)
            empty |= block_of_lanes << block * lanes

    for _ in range(1 + _ROWS_PER_CALL // (blocks * rows)):
        # Try a step. Most of the time no lane needs anything more.
        if live:
            masks = run(kernel, first_work, layout.ADVANCE, live)
            all_waiting, all_probed = masks & live, masks >> layout.MASK_BITS & live
        unserved = all_waiting | all_probed | empty
        while unserved:
            block = first_lane(unserved) >> first_lane(lanes)  # `lanes` is a power of two.
            first = block * lanes
            unserved &= ~(block_of_lanes << first)
            work, progress = space.work[block], space.progress[block]
            waiting = all_waiting >> first & block_of_lanes
            probed = all_probed >> first & block_of_lanes
            if probed:
                waiting |= run(kernel, work, layout.PROBE_STIFFNESS, probed)
            stopped, ended = _after_step(
                kernel, work, progress, dims, schedule, out, waiting, with_events
            )
            ended |= empty >> first & block_of_lanes

            # This is a loop because a new draw starts with a stop at t = 0, where it may even end.
            restarting = 0
            while stopped or ended:
                if stopped:
                    continuing = _at_stops(
                        kernel, work, progress, dims, schedule, out, stopped, with_events
                    )
                    restarting |= continuing
                    ended |= stopped & ~continuing
                stopped = refill(space, block, dims, draws, sources, schedule.times, out, ended)
                live = live & ~(ended << first) | stopped << first
                ended = 0
                if dims.tests + dims.switches and stopped:
                    run(kernel, work, layout.RESET, stopped)

            if restarting and dims.events + dims.tests and dims.switches:
                run(kernel, work, layout.CHOOSE_SIDES, restarting)
            if restarting:
                run(kernel, work, layout.RESTART, restarting)
        if not live:
            return True
        empty = 0
    counts[LIVE_LANES] = live
    return False
