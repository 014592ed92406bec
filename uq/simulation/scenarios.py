"""The inputs of every scenario of a plan, from one set of draws and one shared [start]."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from uq.expr.graph import Expr, ordered
from uq.expr.operations import Array
from uq.simulation.cases import BaselineInputs, Case, ChangedInputs
from uq.simulation.plan import SimulationPlan
from uq.simulation.reductions import REDUCTIONS
from uq.simulation.start import StartSolver


class _ScenarioInputs(NamedTuple):
    baseline: BaselineInputs
    before_start: ChangedInputs | None
    others: list[ChangedInputs]


class Scenarios:
    """Gives the case of each scenario in turn, the baseline first.

    The plan's [start] is solved only if the `wanted` expressions can depend on it.
    """

    def __init__(self, plan: SimulationPlan, wanted: Sequence[Expr]) -> None:
        self.plan = plan
        self.start_solver = None
        if plan.start and any(map(_depends_on_start, ordered(wanted))):
            self.start_solver = StartSolver(plan.model, plan.start, plan.tolerances)
        self._prepared: dict[tuple[str, ...], _ScenarioInputs] = {}

    @property
    def footprint(self) -> int:
        """About how many numbers a draw needs at once."""
        return self.start_solver.footprint if self.start_solver else 0

    def prepare(self, varied: Iterable[str]) -> _ScenarioInputs:
        """Work out, once for each list of names, which inputs follow from these columns."""
        if (inputs := self._prepared.get(names := tuple(varied))) is None:
            model = self.plan.model
            start = self.start_solver.start if self.start_solver else None
            inputs = self._prepared[names] = _ScenarioInputs(
                BaselineInputs(model, names),
                ChangedInputs(model, names, start.changes) if start else None,
                [ChangedInputs(model, names, changes) for changes in self.plan.scenarios.values()],
            )
        return inputs

    def baseline(self, draws: Mapping[str, Array], count: int) -> Case:
        inputs = self.prepare(draws)
        baseline = inputs.baseline(draws, count)
        if self.start_solver and inputs.before_start:
            start = self.start_solver(inputs.before_start(draws, baseline))
            baseline = replace(baseline, start=start)
        return baseline

    def __call__(self, draws: Mapping[str, Array], count: int) -> Iterator[Case]:
        baseline = self.baseline(draws, count)
        yield baseline
        for scenario in self.prepare(draws).others:
            yield scenario(draws, baseline)


def _depends_on_start(node: Expr) -> bool:
    is_initial_value = node.op == "input" and node.label.endswith("(0)")
    return is_initial_value or node.op == "state" or node.op in REDUCTIONS
