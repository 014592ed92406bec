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
_NAMES_AT_ONCE = 50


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
        found = np.empty(values.shape)
        # Each name needs a column as long as all the runs, so many are taken a few at a time.
        for at in range(0, len(names), _NAMES_AT_ONCE):
            found[at : at + _NAMES_AT_ONCE] = self._runs(
                names[at : at + _NAMES_AT_ONCE], values[at : at + _NAMES_AT_ONCE]
            )
        return found

    def _runs(self, names: Sequence[str], values: Array) -> Array:
        model, draws = self.model, {}
        for i, name in enumerate(names):
            for each in members(model, name):
                if each not in draws:
                    draws[each] = np.full(values.shape, model.baseline[each])
                draws[each][i] = values[i] * (1 if each == name else model.baseline[each])
        columns = {name: block.ravel() for name, block in draws.items()}
        runs = evaluate_in_chunks(self.evaluator, columns, values.size, jobs=1)
        return runs.values.reshape(values.shape)


def members(model: Model, name: str) -> list[str]:
    """A parameter, or the elements that an array's name moves by one factor."""
    if name not in model.arrays:
        return [name]
    return [each for each in model.arrays[name] if not model.inputs[each].derived]


def extent(model: Model, name: str) -> tuple[float, float, float]:
    """The baseline and the bounds of a parameter, or of the factor on an array."""
    if name not in model.arrays:
        return model.baseline[name], *model.inputs[name].bounds
    sizes = {each: model.baseline[each] for each in members(model, name) if model.baseline[each]}
    ends = np.sort([np.divide(model.inputs[each].bounds, x) for each, x in sizes.items()]).reshape(
        -1, 2
    )
    return 1.0, float(ends[:, 0].max(initial=-np.inf)), float(ends[:, 1].min(initial=np.inf))
