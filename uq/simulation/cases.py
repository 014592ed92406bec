"""The inputs of one scenario for a chunk of draws."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from uq.expr.evaluator import Value, Values, compute_rows
from uq.expr.graph import Expr, input_symbol
from uq.expr.operations import Array
from uq.model.factors import as_model_inputs
from uq.model.model import Model
from uq.simulation.dynamics import outside_bounds
from uq.simulation.runs import NO_START, OUT_OF_BOUNDS, Runs

Known = dict[Expr, Value]
Changes = Mapping[str, Expr]
"""New values of inputs, in terms of the values that all had before."""


@dataclass(frozen=True)
class Beginning:
    """Initial values that replace those of the model. They are NaN where none were found."""

    values: Values = field(default_factory=dict)
    lost: NDArray[np.bool_] | bool = False
    doubts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Case:
    known: Known
    count: int
    outside: NDArray[np.bool_]
    """The draws in which an input has left its bounds."""
    beginning: Beginning = field(default_factory=Beginning)
    doubts: Counter[str] = field(default_factory=Counter)

    def judged(self, runs: Runs, keep_infinite: bool = False) -> Runs:
        """With the faults of the inputs and of the start marked, which outrank the solver's."""
        runs.status[self.beginning.lost] = NO_START
        runs.status[self.outside] = OUT_OF_BOUNDS
        runs.values[..., self.outside] = np.nan
        if not keep_infinite:
            runs.values[np.isinf(runs.values)] = np.nan
        return replace(runs, doubts=runs.doubts | self.doubts | self.beginning.doubts)


def drawn_case(model: Model, draws: Mapping[str, Array], count: int) -> Case:
    draws = as_model_inputs(model, draws)
    known = model.resolve(draws)
    outside = outside_bounds(model, known, count)
    for name in (name for name in model.solved if name not in draws):
        outside |= np.isnan(known[input_symbol(name)])  # It has no root within its bounds.
    return Case(known, count, outside, doubts=model.rootless(known, count))


def changed_case(model: Model, draws: Mapping[str, Array], case: Case, changes: Changes) -> Case:
    """Drawn and solved inputs keep their values, and other derived ones follow the changes."""
    kept = {name: input_symbol(name) for name in model.solved} | dict(changes)
    values = dict(zip(kept, compute_rows(kept.values(), case.known, case.count), strict=True))
    known = model.resolve(as_model_inputs(model, draws) | values)
    outside = outside_bounds(model, known, case.count)
    for name in model.solved:
        outside |= np.isnan(values[name])
    for name in changes:
        low, high = model.inputs[name].bounds
        outside |= (values[name] < low) | (values[name] > high)
    return replace(case, known=known, outside=outside)
