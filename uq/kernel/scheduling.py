"""Work out the times at which the driver must act: marks, samples, tallies and timed events."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from uq.expr.evaluator import Values, cached_function
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.kernel.runtime.arrays import Schedule
from uq.kernel.runtime.layout import TIME_RTOL
from uq.kernel.runtime.timetable import Timetable, compact_rows
from uq.kernel.system import System

_MOST_KEPT = 16
_NO_TIMES = np.empty(0)


@dataclass(frozen=True)
class Timing:
    """A schedule, and what is wrong with it. An axis of draws has length 1 if they all agree."""

    schedule: Schedule
    status: NDArray[np.int8] | None
    """(draws,): the code that says why the events' times cannot be used. None if they all can."""
    outside: NDArray[np.bool_] | None
    """(marks, draws): whether the mark lies outside the run. None if no mark does."""


class Scheduler:
    """Gives a system's timings. One that all draws share is kept, for the next solve to use."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._event_times = [
            time for jump in system.jumps for time in (*jump.at, jump.every) if time is not None
        ]
        self._kept: dict[tuple[object, ...], Timing] = {}

    def __call__(
        self, known: Values, t_end: float, marks: Sequence[Expr], times: Array | None
    ) -> Timing:
        """The arguments are those of `Solver`."""
        function = cached_function(*marks, *self._event_times)
        grid = _NO_TIMES if times is None else np.asarray(times, dtype=float)
        key = (function, t_end, grid.tobytes(), *map(known.get, function.inputs))
        if np.ndarray in map(type, key):
            return self._timing(known, t_end, marks, grid)
        if (timing := self._kept.get(key)) is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            timing = self._kept[key] = self._timing(known, t_end, marks, grid)
        return timing

    def _timing(self, known: Values, t_end: float, marks: Sequence[Expr], grid: Array) -> Timing:
        jumps, tallies = self._system.jumps, self._system.tallies
        timetable = Timetable.of(jumps, known)
        schedule = Schedule(
            marks=compact_rows(marks, known),
            times=grid.copy(),
            widths=np.array([tally.width for tally in tallies], dtype=float),
            intervals=np.array([0, *accumulate(tally.count(t_end) for tally in tallies)], np.int64),
            starts=timetable.starts,
            periods=timetable.periods,
            entries=timetable.entries,
        )
        status = timetable.status(t_end) if jumps else None
        outside = ~((schedule.marks >= 0) & (schedule.marks <= t_end * (1 + TIME_RTOL)))
        return Timing(
            schedule,
            status if status is not None and np.count_nonzero(status) else None,
            outside if np.count_nonzero(outside) else None,
        )
