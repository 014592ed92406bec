"""Hand a model to the kernel. Numba is imported only when there is something to solve."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uq.errors import refuse
from uq.expr.evaluator import Values, compute
from uq.expr.graph import ZERO, Expr, input_symbol, ordered, state_symbol
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.methods.sparse import TooDense
from uq.kernel.passes.filippov import averaged, mean_outcome, switches_on_states
from uq.kernel.runtime.timetable import Timetable
from uq.kernel.system import Jump, System, Tally, Tolerances, Window
from uq.model.model import Event, Model
from uq.simulation.positivity import compartments, negative_warnings

if TYPE_CHECKING:
    from uq.kernel.solver import Solution, Solver

MAX_OPERATIONS = 100_000

_REGROWN = (
    "states such as the infected grew back after sinking below atol, where their error is not "
    "controlled. Do not trust the regrowth: leave atol unset, or lower it."
)
_UNSURE = (
    "the solution slides along a switch, and another test is at its own threshold there, or jumps "
    "with that switch. Its outcome is then unknown. If the two mean the same, define the test "
    "once, as on = I > K, and use that name in both places."
)
_REORDERED = (
    "the timed events come in another order than at the baseline. If that is not meant, give one "
    "time as a delay after another."
)


def compile_system(model: Model, system: System) -> "Solver":
    from uq.kernel.solver import solver_for

    nodes = ordered([*system.stepped, *system.tests, *system.pointwise])
    if (size := sum(node.varies for node in nodes)) > MAX_OPERATIONS:
        cause = f"the equations take {size:,} operations, over the limit of {MAX_OPERATIONS:,}"
        raise refuse(model.place, cause, "Name repeated parts, or simplify the model.")
    return solver_for(system)


def _jump(model: Model, event: Event) -> Jump:
    changed = model.in_run(part for change in event.changes for part in change)
    changes = tuple(zip(changed[::2], changed[1::2], strict=True))
    when = model.in_run([event.when])[0] if event.when else None
    return Jump(changes, event.at, event.every, when, event.at_start, event.together)


class Dynamics:
    """A model's equations and events, with what is wanted of them.

    The expressions that are wanted must have been through `model.in_run`. `states` ends with the
    parameters that events set.
    """

    def __init__(
        self,
        model: Model,
        integrals: Sequence[Window] = (),
        peaks: Sequence[Window] = (),
        sampled: Sequence[Expr] = (),
        crossings: Sequence[Expr] = (),
        tallies: Sequence[Tally] = (),
    ) -> None:
        self.model = model
        self.states = tuple(map(state_symbol, [*model.rates, *model.held]))
        self.initial = list(map(input_symbol, [*map(initial_name, model.rates), *model.held]))
        rates = model.in_run(model.rates.values())
        self.switches = switches_on_states(rates)
        self.mean_outcomes = tuple(map(mean_outcome, range(len(self.switches))))
        system = System(
            self.states,
            (*rates, *[ZERO] * len(model.held)),
            *(tuple(integrals), tuple(peaks)),
            sampled=tuple(averaged(sampled, self.switches)),
            crossings=tuple(crossings),
            tallies=tuple(tallies),
            jumps=tuple(_jump(model, event) for event in model.events),
            infected=tuple(map(state_symbol, model.infected)),
            compartments=tuple(map(state_symbol, compartments(model))),
        )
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
        initial = compute(self.initial, known)
        try:
            solution = self.solver(known, initial, draws, t_end, tolerances, marks, times)
        except TooDense:
            cause = "the equations are too densely coupled for the solver rosenbrock"
            raise refuse(self.model.place, cause, 'Use solver = "auto".') from None
        doubts = Counter({_REGROWN: int(solution.regrown.sum())})
        doubts[_UNSURE] = int(solution.unsure.sum())
        doubts += negative_warnings(self.model, self.states, solution.negative)
        doubts[_REORDERED] = _count(self._reordered(known, t_end), draws)
        for name, value in zip(map(initial_name, self.model.rates), initial, strict=False):
            if self.model.baseline[name] >= 0 and self.model.inputs[name].derived:
                doubts[f"{name} works out below zero. Narrow the ranges."] = _count(
                    value < 0, draws
                )
        return solution, doubts

    def _reordered(self, known: Values, t_end: float) -> ArrayLike:
        jumps = [jump for jump in self.solver.system.jumps if jump.at]
        if len(jumps) < 2:
            return False
        times = [time for jump in jumps for time in (*jump.at, jump.every or ZERO)]
        if not any(value.ndim for value in compute(times, known)):
            return False
        usual = Timetable.of(jumps, self.model.resolve({}))
        return Timetable.of(jumps, known).reordered(usual, t_end)


def _count(holds: ArrayLike, draws: int) -> int:
    return int(np.count_nonzero(np.broadcast_to(holds, draws)))


def outside_bounds(model: Model, known: Values, draws: int) -> NDArray[np.bool_]:
    """The draws in which a derived input leaves its bounds. Drawn ones are checked on entry."""
    outside = np.zeros(draws, dtype=bool)
    for name, entry in model.inputs.items():
        if entry.derived:
            value = known[input_symbol(name)]
            outside |= (value < entry.bounds[0]) | (value > entry.bounds[1])
    return outside
