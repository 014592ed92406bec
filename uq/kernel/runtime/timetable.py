"""The times of the timed events, for a chunk of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from uq.expr.evaluator import Values, cached_function
from uq.expr.graph import Expr, number
from uq.expr.operations import Array
from uq.kernel.runtime.layout import TIME_RTOL
from uq.kernel.status import BAD_EVENT_TIME, ENDLESS_EVENTS, MAX_ATTEMPTS, OK
from uq.kernel.system import Jump

_NEVER = number(np.inf)
_MOST_REPEATS_COMPARED = 200


def compact_rows(roots: Sequence[Expr], known: Values) -> Array:
    """The roots' values as (roots, draws), or as (roots, 1) if no value differs by draw."""
    values = cached_function(*roots).values(known)
    rows = np.empty((len(values), max((np.size(value) for value in values), default=1)))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


@dataclass(frozen=True)
class Timetable:
    """When each event fires. An axis of draws has length 1 if they all agree."""

    starts: Array
    """(times, draws): the times of one event after another, each event's in order."""
    periods: Array
    """(events, draws); infinite for an event that does not repeat."""
    entries: NDArray[np.int64]
    """(events + 1,): where each event's times begin in `starts`, and where the last one's end."""

    @classmethod
    def of(cls, jumps: Sequence[Jump], known: Values) -> "Timetable":
        starts = compact_rows([time for jump in jumps for time in jump.at], known)
        entries = np.cumsum([0, *(len(jump.at) for jump in jumps)], dtype=np.int64)
        for first, end in pairwise(entries):
            starts[first:end].sort(axis=0)
        return cls(starts, compact_rows([jump.every or _NEVER for jump in jumps], known), entries)

    def status(self, t_end: float) -> NDArray[np.int8]:
        """For each draw, the code that says why its times cannot be used, or OK."""
        valid = (self.starts >= 0).all(axis=0) & (self.periods > 0).all(axis=0)
        firings = np.zeros(1)
        with np.errstate(all="ignore"):
            for (first, end), period in zip(pairwise(self.entries), self.periods, strict=True):
                firings = firings + sum(np.maximum(t_end - self.starts[first:end], 0)) / period
        status = np.where(firings > MAX_ATTEMPTS / 2, ENDLESS_EVENTS, OK)
        return np.where(valid, status, BAD_EVENT_TIME).astype(np.int8)

    def reordered(self, usual: "Timetable", t_end: float) -> NDArray[np.bool_]:
        """The draws in which two events come in another order than in the one draw of `usual`."""
        changed = np.zeros(max(self.starts.shape[1], self.periods.shape[1]), dtype=bool)
        if usual.status(t_end)[0] != OK:
            return changed
        firings = []
        for event, (first, end) in enumerate(pairwise(usual.entries)):
            period = usual.periods[event, 0]
            repeats = min(t_end / period + 2, _MOST_REPEATS_COMPARED) if period < np.inf else 1
            for entry, k in np.ndindex(end - first, int(repeats)):
                time = usual.starts[first + entry, 0] + (k * period if k else 0)
                # Rounding makes times that are one instant sort by event.
                firings.append((float(f"{time:.13e}"), event, first + entry, k))
        # Each run of one event's firings must end before the next run begins.
        latest, before = np.full(1, -np.inf), -1
        for event, run in groupby(sorted(firings), lambda firing: firing[1]):
            times = [self.starts[i] + (k * self.periods[event] if k else 0) for _, _, i, k in run]
            rows = np.array(np.broadcast_arrays(*times))
            earliest = rows.min(axis=0)
            if before < event:  # At one time, events run in the order that they are given.
                swapped = earliest * (1 + TIME_RTOL) < latest
            else:
                swapped = earliest * (1 - TIME_RTOL) <= latest
            changed |= swapped & (earliest <= t_end)
            latest, before = rows.max(axis=0), event
        return changed
