"""What the reductions of a run ask of the solver, and how their values are read from its solution.

The reductions are the nodes at, total, peak, peak_time, first_time, series and totals.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uq.expr.evaluator import Function, Value
from uq.expr.graph import TIME, Expr, substitute
from uq.expr.operations import JUMPS, KINKS, Array
from uq.kernel.structure import averaged, under_roots
from uq.kernel.system import PLATEAU, Tally, Tolerances, Window
from uq.simulation.cases import Known
from uq.simulation.dynamics import Dynamics
from uq.simulation.reductions import MARKED, grid_of, uses

if TYPE_CHECKING:
    from uq.kernel.solver import Solution

_PEAKS = ("peak", "peak_time")
# A value is on a plateau if it has risen by this many ripples, and then stayed level for this
# share of the window.
_PLATEAU_RISE, _PLATEAU_LENGTH = 1e3, 0.02

_Instant = tuple[Expr, ...]
"""An expression, and the time at which its value is wanted."""


@dataclass(frozen=True)
class Requests:
    """What the solver must record for some reductions. A request that they share is made once."""

    nodes: Sequence[Expr]
    t_end: float
    marks: list[Expr]
    """The times on which a step must end, so that the states are known there."""
    integrals: list[Window]
    peaks: list[Window]
    crossings: list[Expr]
    tallies: list[Tally]
    sampled: list[Expr]
    grids: dict[Expr, Array]
    """The times of each series."""
    times: Array
    """The times of all the series together."""

    @classmethod
    def of(cls, nodes: Sequence[Expr], t_end: float) -> "Requests":
        def arguments(*ops: str) -> list[tuple[Expr, ...]]:
            return list(dict.fromkeys(node.args for node in nodes if node.op in ops))

        grids = {node: grid_of(node, t_end) for node in nodes if node.op == "series"}
        return cls(
            nodes,
            t_end,
            marks=list(dict.fromkeys(time for _, *times in arguments(*MARKED) for time in times)),
            integrals=[Window(*args) for args in arguments("total")],
            peaks=[Window(*args) for args in arguments(*_PEAKS)],
            crossings=[test for (test,) in arguments("first_time")],
            tallies=[Tally(x, width.value) for x, width in arguments("totals")],
            sampled=list(dict.fromkeys(x for x, _ in arguments("series"))),
            grids=grids,
            times=np.unique(np.concatenate([[], *grids.values()])),
        )

    def position(self, node: Expr) -> int:
        """Where the solution holds a node's result, among the results of its kind."""
        x = node.args[0]
        match node.op:
            case "series":
                return self.sampled.index(x)
            case "totals":
                return self.tallies.index(Tally(x, node.args[1].value))
            case "first_time":
                return self.crossings.index(x)
            case "total":
                return self.integrals.index(Window(*node.args))
        return self.peaks.index(Window(*node.args))


class _AtMark(NamedTuple):
    """Values that are worked out together, from the states at one mark."""

    mark: int
    clamped: frozenset[Expr]
    """The states under a root. One that is below zero by no more than noise is taken as zero."""
    instants: list[_Instant]
    function: Function


class Readout:
    """Solves a batch of draws, and gives the value of each reduction.

    `staged` holds the nodes whose values are supplied, and not worked out from their arguments.
    """

    def __init__(
        self,
        requests: Requests,
        dynamics: Dynamics,
        tolerances: Tolerances,
        staged: Collection[Expr],
    ) -> None:
        self.requests, self.dynamics, self.tolerances = requests, dynamics, tolerances
        nodes = requests.nodes
        self._states_at_marks: dict[_Instant, tuple[int, int]] = {}
        """The mark and the row of each value that is a bare state, which needs no arithmetic."""
        self._at_marks = self._group_instants(staged)
        self._positions = {node: requests.position(node) for node in nodes if node.op != "at"}
        self._sample_rows = {
            node: np.searchsorted(requests.times, grid)
            for node, grid in requests.grids.items()
            if not np.array_equal(grid, requests.times)
        }
        self._windows = {
            node: Function(node.args[1:], staged) for node in nodes if node.op in ("total", *_PEAKS)
        }
        # Only a value with a cap, such as min(I, beds), or one that jumps, can reach a plateau.
        # Any other merely tends to it.
        self._can_reach_plateau = {
            node: uses(node.args[0], JUMPS | KINKS) or bool(dynamics.model.events)
            for node in nodes
            if node.op == "peak_time"
        }

    def _group_instants(self, staged: Collection[Expr]) -> list[_AtMark]:
        """The values of at(...), and those at both ends of each peak's window."""
        groups: dict[tuple[Expr, frozenset[Expr]], dict[_Instant, Expr]] = {}
        marks, rows = self.requests.marks, {y: i for i, y in enumerate(self.dynamics.states)}
        for node in self.requests.nodes:
            if node.op in ("at", *_PEAKS):
                x, *times = node.args
                if x in rows:
                    self._states_at_marks |= {(x, t): (marks.index(t), rows[x]) for t in times}
                    continue
                (mean,) = averaged([x], self.dynamics.switches)
                clamped = frozenset(under_roots([mean]).intersection(self.dynamics.states))
                for time in times:
                    groups.setdefault((time, clamped), {})[x, time] = substitute(mean, {TIME: time})
        return [
            _AtMark(marks.index(time), clamped, list(roots), Function(roots.values(), staged))
            for (time, clamped), roots in groups.items()
        ]

    def solve(self, known: Known, count: int) -> tuple["Solution", Counter[str]]:
        """The solution, and the number of draws that each warning applies to."""
        wanted = self.requests
        return self.dynamics.solve(
            known, count, wanted.t_end, self.tolerances, wanted.marks, wanted.times
        )

    def reductions(self, known: Known, solution: "Solution") -> Known:
        """The value of each node: (draws,), or (times, draws). It is NaN where a run failed."""
        at = self._instants(known, solution)
        found: Known = {}
        for node in self.requests.nodes:
            if node.op == "at":
                found[node] = at[node.args]
            elif node in self._windows:
                found[node] = self._over_window(node, known, solution, at)
            else:
                value = self._recorded(node, solution)
                if solution.totals.has_failures:
                    value = np.where(solution.status == 0, value, np.nan)
                found[node] = value
        return found

    def _instants(self, known: Known, solution: "Solution") -> dict[_Instant, Array]:
        marked = solution.recorded
        found = {instant: marked[place] for instant, place in self._states_at_marks.items()}
        for mark, clamped, instants, function in self._at_marks:
            point = known.copy()
            point |= zip(self.dynamics.recorded, marked[mark], strict=True)
            for state in clamped:
                y = point[state]
                point[state] = np.where(y > -solution.noise, np.maximum(y, 0), y)
            rows = function.rows(point, len(solution.status))
            if solution.totals.has_failures:
                rows[:, solution.status != 0] = np.nan
            found |= zip(instants, rows, strict=True)
        return found

    def _recorded(self, node: Expr, solution: "Solution") -> Array:
        """The value of series, totals or first_time, which the solver records as it stands."""
        i = self._positions[node]
        if node.op == "series":
            return solution.samples[i, self._sample_rows.get(node, slice(None))]
        return solution.tallies[i] if node.op == "totals" else solution.first_times[i]

    def _over_window(
        self, node: Expr, known: Known, solution: "Solution", at: dict[_Instant, Array]
    ) -> Array:
        """The value of total, peak or peak_time. It is NaN if the window is not within the run."""
        start, end = self._windows[node].values(known)
        i = self._positions[node]
        if node.op == "total":
            value = solution.integrals[i]
        else:
            # The solver finds the maxima inside the window. The peak may also be at either end.
            first, last = (at[node.args[0], time] for time in node.args[1:])
            value = np.maximum(solution.peaks[i], np.maximum(first, last))
            value = np.where(np.isfinite(value), value, np.nan)
            if node.op == "peak_time":
                value = self._peak_time(node, solution, value, (first, last), (start, end))
        is_within_run = (start >= 0) & (start <= end) & (end <= self.requests.t_end)
        return np.where((solution.status == 0) & is_within_run, value, np.nan)

    def _peak_time(
        self,
        node: Expr,
        solution: "Solution",
        peak: Array,
        end_values: tuple[Array, Array],
        window: tuple[Value, Value],
    ) -> Array:
        i, (first, last), (start, end) = self._positions[node], end_values, window
        time = np.where(last > solution.peaks[i], end, solution.peak_times[i])
        # A value that tends to a plateau peaks at the end. The solver's error leaves a ripple on
        # the plateau, whose highest point is at an arbitrary time.
        ripple = PLATEAU * self.tolerances.rtol * np.abs(peak)
        ends_level = (peak - last <= ripple) & (peak - first > _PLATEAU_RISE * ripple)
        if self._can_reach_plateau[node]:
            ends_level &= last < peak
        time = np.where(ends_level & (end - time > _PLATEAU_LENGTH * (end - start)), end, time)
        # A value that a switch holds at its peak gets the time at which it reached the switch.
        is_held = peak - solution.at_surface[i] <= ripple
        time = np.where(is_held, solution.surface_times[i], time)
        return np.where(np.isnan(peak), np.nan, np.where(first >= peak, start, time))
