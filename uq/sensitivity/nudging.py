"""Evaluate an output with one parameter at a time moved from the baseline."""

from collections.abc import Sequence

import numpy as np

from uq.algebra.graph import Expr
from uq.algebra.operations import Array
from uq.evaluation.chunks import evaluate_in_chunks
from uq.evaluation.evaluator import Evaluator
from uq.kernel.system import Tolerances
from uq.model.model import Model

# Differences of results divide the solver's error by a small step, so it must be far smaller.
TIGHT = Tolerances(rtol=1e-12)


class Nudged:
    def __init__(self, model: Model, output: Expr, t_end: float | None = None) -> None:
        self.model = model
        self.evaluator = Evaluator(model, [output], t_end, TIGHT)

    def baseline(self) -> tuple[float, list[str]]:
        """The output at the baseline, and what went wrong there, if anything."""
        runs = self.evaluator({}, 1)
        return float(runs.values[0, 0]), [*runs.failures(), *(+runs.doubts)]

    def __call__(self, names: Sequence[str], values: Array) -> Array:
        """The output with names[i] set to each of values[i], and the rest at the baseline."""
        draws = {name: np.full(values.shape, self.model.baseline[name]) for name in set(names)}
        for i, name in enumerate(names):
            draws[name][i] = values[i]
        columns = {name: block.ravel() for name, block in draws.items()}
        runs = evaluate_in_chunks(self.evaluator, columns, values.size, jobs=1)
        return runs.values.reshape(values.shape)
