"""Work out the outputs for one chunk of draws, in one scenario."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from uq.expr.evaluator import compute, compute_rows
from uq.expr.graph import TIME, Expr, labels, ordered, substitute
from uq.expr.operations import JUMPS, KINKS, Array
from uq.kernel.methods.reductions import PLATEAU
from uq.kernel.passes.filippov import averaged, mean_outcome
from uq.kernel.passes.positivity import under_roots
from uq.kernel.system import Tally, Tolerances, Window
from uq.model.model import Model
from uq.model.r0.next_generation import FAULTS, next_generation
from uq.simulation.cases import Case, Known, drawn_case
from uq.simulation.dynamics import Dynamics
from uq.simulation.periodic import PeriodicR0
from uq.simulation.reductions import (
    BASELINE,
    HIGHEST,
    MARKED,
    PERIODIC,
    REDUCTIONS,
    SOLVED,
    STEADY,
    T_END,
    grid_of,
    times_of,
    uses,
)
from uq.simulation.runs import Runs
from uq.simulation.steady import SteadyState

if TYPE_CHECKING:
    from uq.kernel.solver import Solution


class Evaluator:
    """Compiles on creation, and only if an output needs a trajectory. Threads may share one.

    The values have a row for each scalar output, and for each time of the others.
    """

    def __init__(
        self, model: Model, outputs: Sequence[Expr], t_end: float | None, tolerances: Tolerances
    ) -> None:
        self.model, self.outputs = model, outputs
        self.t_end, self.tolerances = t_end or np.nan, tolerances
        self.nodes = nodes = ordered(outputs)
        grids = (times_of(output, t_end) for output in outputs)
        self.edges = np.cumsum([0, *(1 if grid is None else len(grid) for grid in grids)])
        self.thresholds = self._all("ngm")
        self.reductions = self._all(*REDUCTIONS)
        self.marks = list(dict.fromkeys(t for node in self._all(*MARKED) for t in node.args[1:]))
        self.integrals = [Window(*node.args) for node in self._all("total")]
        self.peaks = list(dict.fromkeys(Window(*n.args) for n in self._all("peak", "peak_time")))
        self.crossings = [node.args[0] for node in self._all("first_time")]
        self.tallies = [Tally(node.args[0], node.args[1].value) for node in self._all("totals")]
        self.grids = {node: grid_of(node, self.t_end) for node in self._all("series")}
        self.sampled = list(dict.fromkeys(node.args[0] for node in self.grids))
        self.times = np.unique(np.concatenate([[], *self.grids.values()]))
        wanted = self.integrals, self.peaks, self.sampled, self.crossings, self.tallies
        self.dynamics = Dynamics(model, *wanted) if self.reductions else None
        # Each steady() follows only the states that it needs, so a counter spoils no other.
        needs = {node: tuple(model.feeding(labels([node], "state"))) for node in self._all(STEADY)}
        self.steady = [
            (SteadyState(model, states), [node for node in needs if needs[node] == states])
            for states in dict.fromkeys(needs.values())
        ]
        self.periodic = PeriodicR0(model) if self._all(PERIODIC) else None
        # About how many numbers a draw needs at once, which limits the size of a chunk.
        self.footprint = len(nodes) + len(ordered(model.rates.values())) + 4 * self.rows
        self.footprint += len(self.sampled) * len(self.times) + len(model.rates) * len(self.marks)
        self.footprint += sum(steady.footprint(tolerances) for steady, _ in self.steady)

    @property
    def rows(self) -> int:
        return int(self.edges[-1])

    def _all(self, *ops: str) -> list[Expr]:
        return [node for node in self.nodes if node.op in ops]

    def __call__(self, draws: Mapping[str, Array], count: int) -> Runs:
        return self.run(drawn_case(self.model, draws, count), None)[0]

    def run(self, case: Case, baseline: Known | None) -> tuple[Runs, Known]:
        """The runs, and what baseline() stands for. `baseline` is None in that scenario itself."""
        known, count = case.known | {T_END: np.float64(self.t_end)}, case.count
        status, stiff, method, steps = np.zeros(count, dtype=np.int8), 0, "", 0
        doubts: Counter[str] = Counter()
        # R0 belongs to the model's own initial values, whatever the run starts from.
        for node in self.thresholds:
            known[node] = self._r0(known | {TIME: compute(node.args, known)[0]}, count, doubts)
        for node in self._all(PERIODIC):
            assert self.periodic is not None
            period = compute(node.args, known)[0]
            known[node], found = self.periodic(known, count, period, self.tolerances)
            doubts |= found
        known |= case.beginning.values
        self._combine(known, case, baseline, solved=False)
        if self.dynamics:
            solution, found = self.dynamics.solve(
                known, count, self.t_end, self.tolerances, self.marks, self.times
            )
            status, stiff, method = solution.status, int(solution.stiff.sum()), solution.method
            steps = int(solution.attempts.sum())
            doubts |= found
            known |= {node: self._reduced(node, known, solution) for node in self.reductions}
        for steady, wanted in self.steady:
            rest = steady(known, count, self.tolerances)
            doubts |= steady.doubts(known, rest)
            point = dict(zip(steady.states, rest.states, strict=True))
            point |= {mean_outcome(i): own for i, own in enumerate(rest.mean_outcomes)}
            means = averaged([node.args[0] for node in wanted], steady.switches)
            known |= zip(wanted, compute(means, known | point), strict=True)
        self._combine(known, case, baseline, solved=True)

        values = np.empty((self.rows, count))
        for start, stop, value in zip(
            self.edges, self.edges[1:], compute(self.outputs, known), strict=False
        ):
            values[start:stop] = value
        runs = case.judged(Runs(values, status, doubts, stiff, method, steps))
        return runs, {node: known[node] for node in self._all(BASELINE)}

    def _combine(self, known: Known, case: Case, baseline: Known | None, solved: bool) -> None:
        for node in self._all(BASELINE, HIGHEST):
            if uses(node, SOLVED) != solved:
                continue
            if node.op == BASELINE and baseline is not None:
                known[node] = baseline[node]
            else:
                value = np.where(case.outside, np.nan, compute(node.args, known)[0])
                known[node] = value if node.op == BASELINE else np.atleast_2d(value).max(axis=0)

    def _r0(self, known: Known, count: int, doubts: Counter[str]) -> Array:
        found = next_generation(self.model)(known, count)
        for (cause, remedy), n in zip(FAULTS, np.bincount(found.fault)[1:], strict=False):
            doubt = f"there is no R0: {cause}. {remedy}"
            doubts[doubt] = max(doubts[doubt], int(n))
        return found.r0

    def _at(self, x: Expr, time: Expr, known: Known, solution: "Solution") -> Array:
        assert self.dynamics is not None
        mark, (x,) = self.marks.index(time), averaged([x], self.dynamics.switches)
        point = known | dict(zip(self.dynamics.states, solution.marked[mark], strict=True))
        point |= zip(self.dynamics.mean_outcomes, solution.mean_outcomes[mark], strict=True)
        for state in under_roots([x]).intersection(self.dynamics.states):
            y = point[state]
            point[state] = np.where(y > -solution.noise, np.maximum(y, 0), y)
        value = compute_rows([substitute(x, {TIME: time})], point, len(solution.status)).ravel()
        return np.where(solution.status == 0, value, np.nan) if solution.status.any() else value

    def _reduced(self, node: Expr, known: Known, solution: "Solution") -> Array:
        (x, *times), sound = node.args, solution.status == 0
        if node.op == "at":
            return self._at(x, times[0], known, solution)
        if node.op == "series":
            own = np.searchsorted(self.times, self.grids[node])
            value = solution.samples[self.sampled.index(x)][own]
        elif node.op == "totals":
            value = solution.tallies[self.tallies.index(Tally(x, times[0].value))]
        elif node.op == "first_time":
            value = solution.first_times[self.crossings.index(x)]
        else:
            start, end = compute(times, known)
            sound = sound & (start >= 0) & (start <= end) & (end <= self.t_end)
            if node.op == "total":
                value = solution.integrals[self.integrals.index(Window(*node.args))]
            else:
                value = self._peak(node, known, solution)
        return np.where(sound, value, np.nan)

    def _peak(self, node: Expr, known: Known, solution: "Solution") -> Array:
        x, *times = node.args
        index = self.peaks.index(Window(*node.args))
        first, last = (self._at(x, time, known, solution) for time in times)
        inner = solution.peaks[index]
        best = np.maximum(inner, np.maximum(first, last))
        best = np.where(np.isfinite(best), best, np.nan)
        if node.op == "peak":
            return best
        # A value that climbs to a plateau peaks at the end. Left to itself, the solver's ripple
        # on the plateau would pick some time at random.
        (start, end), ripple = compute(times, known), PLATEAU * self.tolerances.rtol * np.abs(best)
        when = np.where(last > inner, end, solution.peak_times[index])
        # Only a value with a cap, such as min(I, beds), or that jumps, truly reaches its plateau.
        capped = uses(x, JUMPS | KINKS) or bool(self.model.events)
        level = ((last < best) | (not capped)) & (best - last <= ripple)
        level &= best - first > 1e3 * ripple
        when = np.where(level & (end - when > 0.02 * (end - start)), end, when)
        is_held = best - solution.at_surface[index] <= ripple
        when = np.where(is_held, solution.surface_times[index], when)
        return np.where(np.isnan(best), np.nan, np.where(first >= best, start, when))
