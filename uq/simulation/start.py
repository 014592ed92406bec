"""[start]: begin each draw at its own equilibrium, or after a burn-in."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from uq.expr.evaluator import compute_rows
from uq.expr.graph import TIME, Expr, input_symbol, labels, number, rewrite
from uq.formats.language.names import initial_name
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Beginning, Case, Changes
from uq.simulation.dynamics import Dynamics
from uq.simulation.steady import SteadyState

_JUST_BEFORE = number(-1e-300)
DISEASE_FREE = (
    "the start is free of disease, since the infection died out before t = 0. Such runs stay so, "
    "unless it is imported."
)
DIED_OUT = 1e-6
"""The share of the first infected below which a start counts as free of disease."""


@dataclass(frozen=True)
class Start:
    burn_in: float | None
    """None for the equilibrium."""
    changes: Changes


def counters(model: Model) -> list[str]:
    """The states that no rate uses, such as cumulative deaths. They have no equilibrium."""
    kept = list(model.rates)
    while unused := set(kept) - set(labels((model.rates[state] for state in kept), "state")):
        kept = [state for state in kept if state not in unused]
    return [state for state in model.rates if state not in kept]


class Starter:
    def __init__(self, model: Model, start: Start, tolerances: Tolerances) -> None:
        self.model, self.start, self.tolerances = model, start, tolerances
        time = _JUST_BEFORE if start.burn_in is None else TIME - start.burn_in
        rates = dict(zip(model.rates, rewrite(model.rates.values(), {TIME: time}), strict=True))
        before = replace(model, rates=rates, events=())
        left_out = counters(model) if start.burn_in is None else []
        self.states = [state for state in model.rates if state not in left_out]
        self.method = Dynamics(before) if start.burn_in else SteadyState(before, self.states)
        steady = self.method if isinstance(self.method, SteadyState) else None
        self.footprint = steady.footprint(tolerances) if steady else 4 * len(self.states)

    def __call__(self, case: Case) -> Beginning:
        """`case` has the changes that hold before t = 0."""
        doubts: Counter[str] = Counter()
        if isinstance(self.method, SteadyState):
            rest = self.method(case.known, case.count, self.tolerances)
            states = rest.states
            doubts = self.method.doubts(case.known, rest)
        else:
            end = self.start.burn_in or 0
            solution, doubts = self.method.solve(
                case.known, case.count, end, self.tolerances, [number(end)]
            )
            states = solution.marked[0]
        lost = np.isnan(states).any(axis=0) | case.outside
        found = dict(zip(map(_initial, self.states), np.where(lost, np.nan, states), strict=True))
        if infected := list(map(_initial, self.model.infected)):
            first, last = (
                sum(compute_rows(infected, known, case.count))
                for known in (case.known, case.known | found)
            )
            doubts[DISEASE_FREE] = int(np.sum(last <= DIED_OUT * first))
        return Beginning(found, lost, doubts)


def _initial(state: str) -> Expr:
    return input_symbol(initial_name(state))
