"""Evaluate an output with one parameter at a time moved from the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.kernel.system import Tolerances
from uq.model.factors import limits_of, with_factors
from uq.model.model import Model
from uq.simulation.plan import SimulationPlan
from uq.simulation.prepared import PreparedModel
from uq.simulation.start import Start

# Differences of results divide the solver's error by a small step, so it must be far smaller.
TIGHT = Tolerances(rtol=1e-12)
_NAMES_AT_ONCE = 50


@dataclass(frozen=True)
class Horizon:
    """Where runs end, and how they begin."""

    t_end: float | None = None
    start: Start | None = None


class PerturbedOutput:
    """One output as a function of any single parameter, with the others at the baseline."""

    def __init__(
        self, model: Model, output: Expr, horizon: Horizon | None = None, moved: Sequence[str] = ()
    ) -> None:
        """`moved` must name any arrays that are to be moved whole."""
        horizon = horizon or Horizon()
        factored = with_factors(model, moved)
        self.model = model
        self.runner = PreparedModel(
            SimulationPlan(factored, {"y": output}, horizon.t_end, TIGHT, start=horizon.start)
        )

    def baseline(self) -> tuple[float, list[str]]:
        """The output at the baseline, and what went wrong there, if anything."""
        (runs,) = self.runner({}, 1).runs
        return float(runs.values[0, 0]), [*runs.failures(), *(+runs.warning_counts)]

    def __call__(self, names: Sequence[str], values: Array) -> Array:
        """The output with names[i] set to each of values[i]. Both arrays are (names, points)."""
        found = np.empty(values.shape)
        # Each name needs a column as long as all the runs, so many are taken a few at a time.
        for at in range(0, len(names), _NAMES_AT_ONCE):
            part = slice(at, at + _NAMES_AT_ONCE)
            found[part] = self._runs(names[part], values[part])
        return found

    def _runs(self, names: Sequence[str], values: Array) -> Array:
        draws = {
            name: np.full(values.shape, limits_of(self.model, name).baseline) for name in set(names)
        }
        for i, name in enumerate(names):
            draws[name][i] = values[i]
        (runs,) = self.runner(
            {name: block.ravel() for name, block in draws.items()}, values.size
        ).runs
        return runs.values.reshape(values.shape)
