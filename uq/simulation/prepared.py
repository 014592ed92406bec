"""A plan as a function from arrays of inputs to arrays of outputs.

Every output that uq works out comes through `PreparedModel`, whether for `uq.evaluate`, for a
study's runs or for an elasticity. The work on expression graphs is done when it is built, and a
kernel is compiled when a draw first needs it, so that a later call is left with the arithmetic.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from uq.expr.evaluator import Values, subset
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.simulation.cases import Case
from uq.simulation.chunks import batch_size, in_threads
from uq.simulation.evaluator import OutputEvaluator
from uq.simulation.function import FunctionCaller
from uq.simulation.plan import SimulationPlan
from uq.simulation.reductions import size_of_terms
from uq.simulation.runs import FAILED, Runs
from uq.simulation.scenarios import Scenarios


@dataclass(frozen=True)
class Outcome:
    """What a set of draws gave. Each list but `columns` has an entry for each scenario."""

    columns: list[str]
    runs: list[Runs]
    """Their values have the shape (columns, draws)."""
    sizes: list[dict[str, float]]
    """For each column that adds or subtracts results of a run, the greatest size of its terms."""


class PreparedModel:
    """A plan that is ready to be called many times. Threads may share one.

    Args:
        plan: The model, the outputs, the scenarios and the solver's settings.
        varied: The names of the columns of draws that calls will give. Any other list of names is
            prepared for by the first call that gives it.
        with_sizes: Whether to fill `Outcome.sizes`, which tells a small difference from noise.
    """

    def __init__(
        self, plan: SimulationPlan, varied: Iterable[str] | None = None, *, with_sizes: bool = True
    ) -> None:
        sizes = {}
        if with_sizes:
            sizes = {name: size for name, x in plan.outputs.items() if (size := size_of_terms(x))}
        # The sizes are worked out as further outputs, in rows after the true ones.
        roots = [*plan.outputs.values(), *sizes.values()]
        self.plan = plan
        self.columns, self._size_columns = plan.columns(), plan.columns(sizes)
        self._evaluator = OutputEvaluator(plan.model, roots, plan.t_end, plan.tolerances)
        self._scenarios = Scenarios(plan, roots)
        self._footprint = self._evaluator.footprint + self._scenarios.footprint
        if varied is not None:
            self._scenarios.prepare(varied)
        self._function = None
        if plan.function:
            self._function = FunctionCaller(plan.function, plan.model, plan.outputs)
        self._function_evaluators: dict[tuple[Expr, ...], OutputEvaluator] = {}

    def __call__(
        self, draws: Mapping[str, Array], count: int, extra: Sequence[Values] = (), jobs: int = 1
    ) -> Outcome:
        """Work out the outputs of each draw in each scenario.

        Args:
            draws: An array (count,) for each varied input, array or slice. The values are not
                checked against their bounds. Every other input follows its formula.
            count: The number of draws.
            extra: For each scenario, the values of the outputs' leaves that are not inputs, such
                as the stored outputs that a summary uses.
            jobs: The number of threads. A Python function is always called on this one.
        """
        if self._function:
            return self._call_function(self._function, draws, count, extra)
        size = batch_size(self._footprint, count, jobs)
        if 0 < count <= size:
            runs = _evaluate_cases(self._evaluator, self._scenarios(draws, count), extra)
        else:
            runs = self._in_batches(draws, count, extra, size, jobs)
        if not self._size_columns:
            return Outcome(self.columns, runs, [{} for _ in runs])
        n = len(self.columns)
        sizes = (np.fmax.reduce(each.values[n:], axis=1, initial=0).tolist() for each in runs)
        return Outcome(
            self.columns,
            [replace(each, values=each.values[:n]) for each in runs],
            [dict(zip(self._size_columns, row, strict=True)) for row in sizes],
        )

    def baseline(self, draws: Mapping[str, Array], count: int, jobs: int = 1) -> Runs:
        """The runs of the baseline scenario. A single draw is spared the work of batching."""
        if count != 1 or self._function or self._size_columns:
            return self(draws, count, jobs=jobs).runs[0]
        return self._evaluator(self._scenarios.baseline(draws, count), None)[0]

    def _in_batches(
        self, draws: Mapping[str, Array], count: int, extra: Sequence[Values], size: int, jobs: int
    ) -> list[Runs]:
        scenarios = len(self.plan.scenario_names)
        values = np.empty((scenarios, self._evaluator.rows, count))
        status = np.empty((scenarios, count), dtype=np.int8)

        def solve_batch(start: int) -> list[Runs]:
            stop = min(start + size, count)
            part = slice(start, stop)
            cases = self._scenarios({name: x[part] for name, x in draws.items()}, stop - start)
            leaves = [subset(known, np.arange(start, stop)) for known in extra]
            batch = _evaluate_cases(self._evaluator, cases, leaves)
            for i, runs in enumerate(batch):
                values[i, :, part], status[i, part] = runs.values, runs.status
            # Only the counts are needed from here on, so the batch's own array is let go.
            return [replace(runs, values=values[i, :, part]) for i, runs in enumerate(batch)]

        starts = range(0, count, size)
        batches = list(in_threads(solve_batch, starts, min(jobs, len(starts))))
        return [
            _joined(values[i], status[i], [batch[i] for batch in batches]) for i in range(scenarios)
        ]

    def _call_function(
        self, call: FunctionCaller, draws: Mapping[str, Array], count: int, extra: Sequence[Values]
    ) -> Outcome:
        cases = list(self._scenarios(draws, count))
        outputs, returns = call(cases)
        # A function's outputs may be its columns, which are known only once it has been called.
        if (roots := tuple(outputs.values())) not in self._function_evaluators:
            evaluator = OutputEvaluator(self.plan.model, roots, None, self.plan.tolerances)
            self._function_evaluators[roots] = evaluator
        leaves = [{**each.values, **(extra[i] if extra else {})} for i, each in enumerate(returns)]
        found = _evaluate_cases(self._function_evaluators[roots], cases, leaves)
        for runs, returned in zip(found, returns, strict=True):
            runs.status[returned.failed] = FAILED
            runs.warning_counts.update(returned.warning_counts)
        return Outcome(list(outputs), found, [{} for _ in found])


def _evaluate_cases(
    evaluator: OutputEvaluator, cases: Iterable[Case], extra: Sequence[Values]
) -> list[Runs]:
    """The first case is the baseline scenario, which gives baseline(...) its value in the rest."""
    found, baseline = [], None
    for i, case in enumerate(cases):
        case = replace(case, known={**case.known, **extra[i]}) if extra else case
        runs, baseline = evaluator(case, baseline)
        found.append(runs)
    return found


def _joined(values: Array, status: np.ndarray, batches: Sequence[Runs]) -> Runs:
    """The runs of one scenario, with the counts of its batches added up."""
    return Runs(
        values,
        status,
        warning_counts=sum((runs.warning_counts for runs in batches), Counter()),
        stiff=sum(runs.stiff for runs in batches),
        method=batches[0].method if batches else "",
        steps=sum(runs.steps for runs in batches),
    )
