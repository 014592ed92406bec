"""Hand a model's equations and events to the kernel, and warn of what its solution shows.

Numba is imported only when there is something to solve.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from uq.errors import refuse
from uq.expr.evaluator import Function, Values
from uq.expr.graph import ZERO, Expr, input_symbol, ordered, state_symbol
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.structure import Timetable, averaged, mean_outcome
from uq.kernel.system import Jump, System, Tally, Tolerances, TooDense, Window
from uq.model.model import Event, Model
from uq.simulation.positivity import compartments, negative_warnings
from uq.simulation.probing.groups import with_groups
from uq.simulation.probing.times import with_stops
from uq.simulation.runs import no_warnings

if TYPE_CHECKING:
    from uq.kernel.solver import Solution, Solver

MAX_OPERATIONS = 100_000

# Each warning follows "In 3 of 100 runs".
_REGROWN = (
    "states such as the infected grew back after sinking below atol, where their error is not "
    "controlled. Do not trust the regrowth: leave atol unset, or lower it."
)
_AMBIGUOUS_TEST = (
    "the solution slides along a switch, and another test is at its own threshold there, or jumps "
    "with that switch. Its outcome is then unknown. If the two mean the same, define the test "
    "once, as on = I > K, and use that name in both places."
)
_REORDERED = (
    "the timed events come in another order than at the baseline. If that is not meant, give one "
    "time as a delay after another."
)


def compile_system(model: Model, system: System) -> "Solver":
    """The solver of a system that was made from this model, unless it is too large to compile."""
    from uq.kernel.solver import solver_for

    nodes = ordered([*system.stepped, *system.tests, *system.pointwise])
    if (size := sum(node.varies for node in nodes)) > MAX_OPERATIONS:
        cause = f"the equations take {size:,} operations, over the limit of {MAX_OPERATIONS:,}"
        raise refuse(model.place, cause, "Name repeated parts, or simplify the model.")
    if model.text is None:
        system = with_groups(model, system)
    return solver_for(system)


def system_of(model: Model) -> System:
    """The model as the kernel takes it. A parameter that events set is a state of zero rate."""
    return System(
        states=tuple(map(state_symbol, [*model.rates, *model.event_parameters])),
        rates=(*model.in_run(model.rates.values()), *(ZERO for _ in model.event_parameters)),
        jumps=tuple(_jump(model, event) for event in model.events),
        infected=tuple(map(state_symbol, model.infected)),
        compartments=tuple(map(state_symbol, compartments(model))),
    )


def _jump(model: Model, event: Event) -> Jump:
    targets = model.in_run(target for target, _ in event.changes)
    values = model.in_run(value for _, value in event.changes)
    changes = tuple(zip(targets, values, strict=True))
    when = model.in_run([event.when])[0] if event.when else None
    return Jump(changes, event.at, event.every, when, event.at_start, event.together)


class Dynamics:
    """A model's solver, which also records the given integrals, peaks and so on.

    The arguments are those of `System`. Their expressions must have been through `model.in_run`.
    A model with no text also needs `t_end`, the end of its runs, to be probed for jumps.
    """

    def __init__(
        self,
        model: Model,
        integrals: Sequence[Window] = (),
        peaks: Sequence[Window] = (),
        sampled: Sequence[Expr] = (),
        crossings: Sequence[Expr] = (),
        tallies: Sequence[Tally] = (),
        t_end: float = np.nan,
    ) -> None:
        system = system_of(model)
        self.model, self.states, self.switches = model, system.states, system.switches
        self.recorded = (*self.states, *map(mean_outcome, range(len(self.switches))))
        """The symbols of what a solution records at each mark."""
        recording = replace(
            system,
            integrals=tuple(integrals),
            peaks=tuple(peaks),
            sampled=tuple(averaged(sampled, self.switches)),
            crossings=tuple(crossings),
            tallies=tuple(tallies),
        )
        self.solver = compile_system(model, with_stops(model, recording, t_end))

        initial_names = list(map(initial_name, model.rates))
        self._initial = list(map(input_symbol, [*initial_names, *model.event_parameters]))
        # A derived initial value, such as S(0) = N - I(0), may turn negative in some draws.
        self._derived_initial = {
            f"{name} works out below zero. Narrow the ranges.": input_symbol(name)
            for name in initial_names
            if model.inputs[name].derived and model.baseline[name] >= 0
        }
        self._timed = [jump for jump in system.jumps if jump.at]
        self._event_times = Function(
            time for jump in self._timed for time in (*jump.at, jump.every or ZERO)
        )

    def solve(
        self,
        known: Values,
        draws: int,
        t_end: float,
        tolerances: Tolerances,
        marks: Sequence[Expr] = (),
        times: Array | None = None,
    ) -> tuple["Solution", Counter[str]]:
        """The solution from t = 0, and the number of draws that each warning applies to.

        Args:
            known: The value of every input, as an array (draws,) or a scalar.
            draws: The number of draws.
            t_end: The time at which the runs end.
            tolerances: The solver's settings.
            marks: Times, which may differ by draw, at which all the states are wanted.
            times: The ascending times at which the `sampled` expressions are wanted.
        """
        initial = list(map(known.__getitem__, self._initial))
        try:
            solution = self.solver(known, initial, draws, t_end, tolerances, marks, times)
        except TooDense:
            cause = "the equations are too densely coupled for the solver rosenbrock"
            raise refuse(self.model.place, cause, 'Use solver = "auto".') from None
        applies: dict[str, ArrayLike] = {}
        if solution.totals.has_warnings:
            warning_counts = negative_warnings(self.model, self.states, solution.negative)
            applies |= {_REGROWN: solution.regrown, _AMBIGUOUS_TEST: solution.unsure}
        else:
            warning_counts = no_warnings()
        if len(self._timed) > 1:
            applies[_REORDERED] = self._events_reordered(known, t_end)
        for warning, symbol in self._derived_initial.items():
            applies[warning] = known[symbol] < 0
        for warning, mask in applies.items():
            if np.count_nonzero(mask):
                warning_counts[warning] = int(np.count_nonzero(np.broadcast_to(mask, draws)))
        return solution, warning_counts

    @cached_property
    def _baseline_timetable(self) -> Timetable:
        return Timetable.of(self._timed, self.model.resolve({}))

    def _events_reordered(self, known: Values, t_end: float) -> ArrayLike:
        """Whether the timed events of each draw come in another order than at the baseline."""
        if not any(time.ndim for time in self._event_times.values(known)):
            return False
        return Timetable.of(self._timed, known).reordered(self._baseline_timetable, t_end)
