"""A study's [start], which begins each draw at its own equilibrium or after a burn-in."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from uq.expr.evaluator import Function
from uq.expr.graph import TIME, Expr, input_symbol, labels, number, rewrite
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Case, Changes, StartValues
from uq.simulation.dynamics import Dynamics
from uq.simulation.steady import SteadyState

_JUST_BEFORE = number(-1e-300)
DISEASE_FREE = (
    "the start is free of disease, since the infection died out before t = 0. Such runs stay so, "
    "unless it is imported."
)
DIED_OUT = 1e-6
"""A start is free of disease if the infected have fallen to this share of their initial number."""


@dataclass(frozen=True)
class Start:
    burn_in: float | None
    """How long the model runs before t = 0. None means that it starts at its equilibrium."""
    changes: Changes
    """The changes to the inputs that hold only before t = 0."""


def counters(model: Model) -> list[str]:
    """The states that no rate uses, such as cumulative deaths. They have no equilibrium."""
    kept = list(model.rates)
    while unused := set(kept) - set(labels((model.rates[state] for state in kept), "state")):
        kept = [state for state in kept if state not in unused]
    return [state for state in model.rates if state not in kept]


class StartSolver:
    """Solves the model up to t = 0, without its events, for the values that runs begin with.

    A burn-in runs from t = -burn_in. An equilibrium is that of the equations with time frozen just
    before 0, and leaves out the counters.
    """

    def __init__(self, model: Model, start: Start, tolerances: Tolerances) -> None:
        self.start, self.tolerances = start, tolerances
        time = _JUST_BEFORE if start.burn_in is None else TIME - start.burn_in
        rates = dict(zip(model.rates, rewrite(model.rates.values(), {TIME: time}), strict=True))
        before = replace(model, rates=rates, events=())
        self._method: Dynamics | SteadyState
        if start.burn_in:
            states = model.states
            self._method = Dynamics(before, t_end=start.burn_in)
            self.footprint = 4 * len(states)
        else:
            left_out = counters(model)
            states = [state for state in model.rates if state not in left_out]
            self._method = SteadyState(before, states)
            self.footprint = self._method.footprint(tolerances)
        self._initial = list(map(_initial_symbol, states))
        self._infected = Function(map(_initial_symbol, model.infected))

    def __call__(self, case: Case) -> StartValues:
        """`case` holds the inputs as they are before t = 0."""
        states, warning_counts = self._solve(case)
        missing = np.isnan(states).any(axis=0) | case.out_of_bounds
        found = dict(zip(self._initial, np.where(missing, np.nan, states), strict=True))
        if len(self._infected):
            first = sum(self._infected.rows(case.known, case.count))
            last = sum(self._infected.rows(case.known | found, case.count))
            warning_counts[DISEASE_FREE] = int(np.sum(last <= DIED_OUT * first))
        return StartValues(found, missing, warning_counts)

    def _solve(self, case: Case) -> tuple[Array, Counter[str]]:
        """The states at t = 0, as (states, draws), and the number of draws for each warning."""
        if isinstance(self._method, SteadyState):
            rest = self._method(case.known, case.count, self.tolerances)
            return rest.states, self._method.warning_counts(case.known, rest)
        end = self.start.burn_in or 0
        solution, warning_counts = self._method.solve(
            case.known, case.count, end, self.tolerances, [number(end)]
        )
        return solution.marked[0], warning_counts


def _initial_symbol(state: str) -> Expr:
    return input_symbol(initial_name(state))
