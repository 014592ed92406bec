"""Work out scalar outputs for one chunk of draws."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from uq.algebra.graph import TIME, Expr, labels, ordered, substitute
from uq.algebra.numeric import Value, compute, compute_rows
from uq.algebra.operations import JUMPS, KINKS, Array
from uq.evaluation.dynamics import Dynamics, outside_bounds
from uq.evaluation.outputs import REDUCTIONS, STEADY, T_END, uses
from uq.evaluation.runs import OUT_OF_BOUNDS, Runs
from uq.evaluation.steady import SteadyState
from uq.kernel.system import Tolerances, Window
from uq.model.model import Model
from uq.threshold.next_generation import FAULTS, next_generation

if TYPE_CHECKING:
    from uq.kernel.solver import Solution

Known = dict[Expr, Value]


class Evaluator:
    """Compiles on creation, and only if an output needs a trajectory. Threads may share one."""

    def __init__(
        self, model: Model, outputs: Sequence[Expr], t_end: float | None, tolerances: Tolerances
    ) -> None:
        self.model, self.outputs = model, outputs
        self.t_end, self.tolerances = t_end or np.nan, tolerances
        nodes = ordered(outputs)
        self.thresholds = [node for node in nodes if node.op == "ngm"]
        self.reductions = [node for node in nodes if node.op in REDUCTIONS]
        self.marks = list(dict.fromkeys(t for node in self.reductions for t in node.args[1:]))
        self.integrals, self.peaks = self._windows("total"), self._windows("peak", "peak_time")
        self.dynamics = Dynamics(model, self.integrals, self.peaks) if self.reductions else None
        # Each steady() follows only the states that it needs, so a counter spoils no other.
        needs = {n: tuple(model.feeding(labels([n], "state"))) for n in nodes if n.op == STEADY}
        self.steady = [
            (SteadyState(model, states), [node for node in needs if needs[node] == states])
            for states in dict.fromkeys(needs.values())
        ]
        # About how many numbers a draw needs at once, which limits the size of a chunk.
        self.footprint = len(nodes) + len(ordered(model.rates.values()))
        self.footprint += len(model.rates) * (
            len(self.marks) + 8 * len(model.rates) * bool(self.thresholds or self.steady)
        )

    def _windows(self, *ops: str) -> list[Window]:
        return list(dict.fromkeys(Window(*node.args) for node in self.reductions if node.op in ops))

    def __call__(self, draws: Mapping[str, Array], count: int) -> Runs:
        known = self.model.resolve(draws) | {T_END: np.float64(self.t_end)}
        status = np.zeros(count, dtype=np.int8)
        doubts: Counter[str] = Counter()
        for node in self.thresholds:
            known[node] = self._r0(known | {TIME: compute(node.args, known)[0]}, count, doubts)
        if self.dynamics:
            solution, found = self.dynamics.solve(
                known, count, self.t_end, self.tolerances, self.marks
            )
            status = solution.status
            doubts.update(found)
            known |= {node: self._reduced(node, known, solution) for node in self.reductions}
        for steady, wanted in self.steady:
            point = dict(zip(steady.states, steady(known, count, self.tolerances), strict=True))
            known |= zip(wanted, compute([n.args[0] for n in wanted], known | point), strict=True)
        values = compute_rows(self.outputs, known, count)
        outside = outside_bounds(self.model, known, count)
        status[outside] = OUT_OF_BOUNDS
        values[np.isinf(values) | outside] = np.nan
        return Runs(values, status, doubts)

    def _r0(self, known: Known, count: int, doubts: Counter[str]) -> Array:
        found = next_generation(self.model)(known, count)
        for (cause, remedy), n in zip(FAULTS, np.bincount(found.fault)[1:], strict=False):
            doubt = f"there is no R0: {cause}. {remedy}"
            doubts[doubt] = max(doubts[doubt], int(n))
        return found.r0

    def _at(self, x: Expr, time: Expr, known: Known, solution: "Solution") -> Array:
        assert self.dynamics is not None
        marked = solution.marked[self.marks.index(time)]
        point = known | dict(zip(self.dynamics.states, marked, strict=True))
        return compute_rows([substitute(x, {TIME: time})], point, len(solution.status)).ravel()

    def _reduced(self, node: Expr, known: Known, solution: "Solution") -> Array:
        x, *times = node.args
        if node.op == "at":
            return self._at(x, times[0], known, solution)
        start, end = compute(times, known)
        within = (start >= 0) & (start <= end) & (end <= self.t_end) & (solution.status == 0)
        if node.op == "total":
            return np.where(
                within, solution.integrals[self.integrals.index(Window(*node.args))], np.nan
            )

        index = self.peaks.index(Window(*node.args))
        first, last = (self._at(x, time, known, solution) for time in times)
        inner = solution.peaks[index]
        best = np.maximum(inner, np.maximum(first, last))
        best = np.where(within & np.isfinite(best), best, np.nan)
        if node.op == "peak":
            return best
        # A value that climbs to a plateau peaks at the end. Left to itself, the solver's ripple
        # on the plateau would pick some time at random.
        ripple = 10 * self.tolerances.rtol * np.abs(best)
        when = np.where(last > inner, end, solution.peak_times[index])
        # Only a value with a cap, such as min(I, beds), truly reaches its plateau.
        level = (
            ((last < best) | (not uses(x, JUMPS | KINKS)))
            & (best - last <= ripple)
            & (best - first > 1e3 * ripple)
        )
        when = np.where(level & (end - when > 0.02 * (end - start)), end, when)
        return np.where(np.isnan(best), np.nan, np.where(first >= best, start, when))
