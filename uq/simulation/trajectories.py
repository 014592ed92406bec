"""Follow expressions over a grid of times, on the solver's dense output."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from uq.expr.evaluator import compute
from uq.expr.graph import TIME, Expr, state_symbol
from uq.expr.operations import Array
from uq.kernel.passes.filippov import averaged, mean_outcome, switches_on_states
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Case
from uq.simulation.dynamics import Dynamics
from uq.simulation.runs import Runs


def trace(
    model: Model,
    shown: Sequence[Expr],
    case: Case,
    times: Array,
    tolerances: Tolerances,
    keep_infinite: bool = False,
) -> Runs:
    """Values of (shown, times, draws) at ascending times. A run that fails is NaN from then on."""
    known, count = {**case.known, **case.beginning.values}, case.count
    status, stiff, method, steps = np.zeros(count, dtype=np.int8), 0, "", 0
    doubts: Counter[str] = Counter()
    shown = model.in_run(shown)
    if any(expression.has_state for expression in shown):
        switches = switches_on_states(model.in_run(model.rates.values()))
        sampled = [state_symbol(name) for name in [*model.rates, *model.held]]
        sampled += map(mean_outcome, range(len(switches)))
        dynamics, shown = Dynamics(model, sampled=sampled), averaged(shown, switches)
        t_end = float(times.max(initial=1e-100))
        solution, doubts = dynamics.solve(known, count, t_end, tolerances, times=times)
        status, stiff, method = solution.status, int(solution.stiff.sum()), solution.method
        steps = int(solution.attempts.sum())
        known |= dict(zip(sampled, solution.samples, strict=True))
    values = np.empty((len(shown), len(times), count))
    for block, value in zip(values, compute(shown, known | {TIME: times[:, None]}), strict=True):
        block[:] = value
    return case.judged(Runs(values, status, doubts, stiff, method, steps), keep_infinite)
