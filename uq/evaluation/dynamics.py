"""Hand a model to the kernel. Numba is imported only when there is something to solve."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from uq.algebra.graph import Expr, input_symbol, ordered, state_symbol
from uq.algebra.numeric import Values, compute_rows
from uq.algebra.operations import Array
from uq.errors import refuse
from uq.kernel.system import System, Tolerances, Window
from uq.language.names import initial_name
from uq.model.model import Model

if TYPE_CHECKING:
    from uq.kernel.solver import Solution, Solver

MAX_OPERATIONS = 10_000

_REGROWN = (
    "states such as the infected grew back after sinking below atol, where their error is not "
    "controlled. Do not trust the regrowth: leave atol unset, or lower it."
)
_UNTIMED = (
    "a condition on t is not a straight line in t, so its switch times are unknown, and a spell "
    "shorter than t_end/1000 can be missed. Write it as t > a, or mod(t, period) < a."
)


def compile_system(model: Model, system: System) -> "Solver":
    from uq.kernel.solver import solver_for

    nodes = ordered([*system.rates, *(window.value for window in system.integrals + system.peaks)])
    if (size := sum(node.varies for node in nodes)) > MAX_OPERATIONS:
        cause = f"the equations take {size:,} operations, over the limit of {MAX_OPERATIONS:,}"
        raise refuse(model.place, cause, "Name repeated parts, or simplify the model.")
    return solver_for(system)


class Dynamics:
    """A model's equations, compiled with the integrals and peaks that are wanted of them."""

    def __init__(
        self,
        model: Model,
        integrals: Sequence[Window] = (),
        peaks: Sequence[Window] = (),
        sampled: bool = False,
    ) -> None:
        self.model = model
        self.states = tuple(map(state_symbol, model.rates))
        rates = tuple(model.rates.values())
        infected = tuple(map(state_symbol, model.infected))
        system = System(self.states, rates, tuple(integrals), tuple(peaks), sampled, infected)
        self.solver = compile_system(model, system)

    def solve(
        self,
        known: Values,
        draws: int,
        t_end: float,
        tolerances: Tolerances,
        marks: Sequence[Expr] = (),
        times: Array | None = None,
    ) -> tuple["Solution", Counter[str]]:
        """The solution, and the doubts about it."""
        names = list(map(initial_name, self.model.rates))
        initial = compute_rows(map(input_symbol, names), known, draws)
        solution = self.solver(known, initial, t_end, tolerances, marks, times)
        doubts = Counter({_REGROWN: int(solution.regrown.sum())})
        doubts[_UNTIMED] = draws * self.solver.blueprint.untimed_switches
        for name, row in zip(names, initial, strict=True):
            if self.model.baseline[name] >= 0 and self.model.inputs[name].derived:
                doubts[f"{name} works out below zero. Narrow the ranges."] = int((row < 0).sum())
        return solution, doubts


def outside_bounds(model: Model, known: Values, draws: int) -> NDArray[np.bool_]:
    """The draws in which a derived input leaves its bounds. Drawn ones are checked on entry."""
    outside = np.zeros(draws, dtype=bool)
    for name, entry in model.inputs.items():
        if entry.derived:
            value = known[input_symbol(name)]
            outside |= (value < entry.bounds[0]) | (value > entry.bounds[1])
    return outside
