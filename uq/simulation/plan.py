"""Everything that turns draws into runs, and doing so in every scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uq.expr.evaluator import Values, subset
from uq.expr.graph import Expr, ordered
from uq.expr.operations import Array
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Case, Changes, changed_case, drawn_case
from uq.simulation.chunks import batch_size, joined
from uq.simulation.evaluator import Evaluator
from uq.simulation.function import Function, call_function
from uq.simulation.reductions import (
    BASELINE,
    REDUCTIONS,
    column_names,
    times_of,
    uncancelled,
)
from uq.simulation.runs import FAILED, Runs
from uq.simulation.start import Start, Starter


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    outputs: Mapping[str, Expr]
    t_end: float | None = None
    tolerances: Tolerances = field(default_factory=Tolerances)
    scenarios: Mapping[str, Changes] = field(default_factory=dict)
    """Those besides the baseline."""
    start: Start | None = None
    function: Function | None = None
    """Stands in for equations. With no `outputs`, they are the columns that it gives."""

    @property
    def scenario_names(self) -> list[str]:
        return [BASELINE, *self.scenarios]

    def columns(self, outputs: Mapping[str, Expr] | None = None) -> list[str]:
        """A name for each scalar output, and for each time of the others."""
        pairs = (self.outputs if outputs is None else outputs).items()
        return [c for name, value in pairs for c in column_names(name, times_of(value, self.t_end))]


@dataclass(frozen=True)
class Outcome:
    columns: list[str]
    runs: list[Runs]
    """For each scenario."""
    sizes: list[dict[str, float]]
    """For each scenario, the greatest size of the terms of each column that is a sum of results."""


class Scenarios:
    """The inputs of each scenario, from a start that all share."""

    def __init__(self, plan: Plan, wanted: Sequence[Expr]) -> None:
        self.plan, self.starter = plan, None
        if plan.start and any(
            node.op in ("state", *REDUCTIONS) or (node.op == "input" and node.label.endswith("(0)"))
            for node in ordered(wanted)
        ):
            self.starter = Starter(plan.model, plan.start, plan.tolerances)

    def __call__(self, draws: Mapping[str, Array], count: int) -> Iterator[Case]:
        model, case = self.plan.model, drawn_case(self.plan.model, draws, count)
        if self.starter:
            before = changed_case(model, draws, case, self.starter.start.changes)
            case = replace(case, beginning=self.starter(before))
        yield case
        for changes in self.plan.scenarios.values():
            yield changed_case(model, draws, case, changes)


class Runner:
    """A compiled plan. Threads may share one."""

    def __init__(self, plan: Plan) -> None:
        self.plan, outputs = plan, plan.outputs
        self.sizes = {name: size for name in outputs if (size := uncancelled(outputs[name]))}
        roots = [*outputs.values(), *self.sizes.values()]
        self.evaluator = Evaluator(plan.model, roots, plan.t_end, plan.tolerances)
        self.scenarios = Scenarios(plan, roots)
        self.columns, self.sized = plan.columns(), plan.columns(self.sizes)

    def __call__(
        self, draws: Mapping[str, Array], count: int, extra: Sequence[Values] = ()
    ) -> Outcome:
        """`extra` gives, for each scenario, the values of leaves that are not inputs."""
        if self.plan.function:
            return self._call_function(self.plan.function, draws, count, extra)
        starter = self.scenarios.starter
        size = batch_size(self.evaluator.footprint + (starter.footprint if starter else 0))
        batches = []
        for start in range(0, count, size):
            part = np.s_[start : start + size]
            cases = self.scenarios({n: draws[n][part] for n in draws}, min(size, count - start))
            batches.append(
                _run(
                    self.evaluator,
                    cases,
                    [subset(known, np.arange(count)[part]) for known in extra],
                )
            )
        whole, n = list(map(joined, zip(*batches, strict=True))), len(self.columns)
        sizes = (np.fmax.reduce(runs.values[n:], axis=1, initial=0).tolist() for runs in whole)
        return Outcome(
            self.columns,
            [replace(runs, values=runs.values[:n]) for runs in whole],
            [dict(zip(self.sized, own, strict=True)) for own in sizes],
        )

    def _call_function(
        self, function: Function, draws: Mapping[str, Array], count: int, extra: Sequence[Values]
    ) -> Outcome:
        plan, cases = self.plan, list(self.scenarios(draws, count))
        outputs, returns = call_function(function, plan.model, plan.outputs, cases)
        evaluator = Evaluator(plan.model, list(outputs.values()), None, plan.tolerances)
        known = [{**own.values, **(extra[i] if extra else {})} for i, own in enumerate(returns)]
        whole = _run(evaluator, iter(cases), known)
        for runs, own in zip(whole, returns, strict=True):
            runs.status[own.failed] = FAILED
            runs.doubts.update(own.doubts)
        return Outcome(list(outputs), whole, [{} for _ in whole])


def _run(evaluator: Evaluator, cases: Iterator[Case], extra: Sequence[Values]) -> list[Runs]:
    found, baseline = [], None
    for i, case in enumerate(cases):
        case = replace(case, known={**case.known, **extra[i]}) if extra else case
        runs, baseline = evaluator.run(case, baseline)
        found.append(runs)
    return found
