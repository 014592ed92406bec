"""F and V at the disease-free equilibrium, and R0 as the spectral radius of F V⁻¹."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from uq.algebra.calculus import jacobian
from uq.algebra.graph import (
    TIME,
    ZERO,
    Expr,
    input_symbol,
    labels,
    number,
    ordered,
    rewrite,
    state_symbol,
    substitute,
    total,
)
from uq.algebra.numeric import Values, compute_rows
from uq.algebra.operations import JUMPS, Array
from uq.errors import refuse
from uq.language.names import initial_name
from uq.model.model import Model
from uq.threshold import matrices
from uq.threshold.infections import find_infections
from uq.threshold.settling import Settling

# Why a draw has no R0, and the remedy. A draw's fault is its place in this list, counted from 1.
FAULTS = (
    (
        "without infection the model settles at no equilibrium",
        "If the population grows or cycles, give the state to use under [disease_free].",
    ),
    (
        "without infection the whole population dies out",
        "Add births, or give the state to use under [disease_free].",
    ),
    (
        "the model has no disease-free equilibrium: infected states fill even while they are empty",
        "Look for imported cases or relapse. A model may declare its own R0.",
    ),
    (
        "a state that is not listed as infected flows into an infected one without contact",
        "Add the state that relapses to infected = [...].",
    ),
    (
        "F or V is not finite at the disease-free equilibrium",
        "Look for a division by zero, or a power of an infected state below 1.",
    ),
    (
        "F has a negative entry, or V a positive one off its diagonal",
        "Look for a negative rate or share, and check [new_infections].",
    ),
    (
        "the infected would not die out even with no new infections (V is not an M-matrix)",
        "List only states that the infected leave, and name any missed term under "
        "[new_infections].",
    ),
)


@dataclass(frozen=True)
class Threshold:
    """R0 and its parts. The last axis of each array runs over the draws."""

    r0: Array
    fault: NDArray[np.intp]
    equilibrium: dict[str, Array]
    new_infections: Array
    transitions: Array


class NextGeneration:
    """The algebra of a model's R0, done once, to be evaluated for any draws."""

    def __init__(self, model: Model) -> None:
        if not model.infected:
            raise refuse(
                model.place,
                "R0 needs to know which states are infected",
                'Add a line such as infected = ["E", "I"] at the top of the model file.',
            )
        self.model, self.infections = model, find_infections(model)
        infected = [state_symbol(state) for state in model.infected]
        self.others = [state_symbol(s) for s in model.rates if s not in model.infected]
        self._given = {state_symbol(s): value for s, value in model.disease_free.items()}
        rates = [model.rates[state] for state in model.infected]
        new = list(self.infections.rates.values())

        self.gains = self._without_infection(jacobian(new, infected))
        self.slopes = self._without_infection(jacobian(rates, infected))
        self.inflows = rewrite(rates, dict.fromkeys(infected, ZERO) | self._given)
        self.couplings = [
            slope
            for slope in self._without_infection(jacobian(rates, self.others))
            if slope != ZERO
        ]

        healthy = rewrite(
            (model.rates[state.label] for state in self.others), dict.fromkeys(infected, ZERO)
        )
        self.healthy_rates = dict(zip(self.others, healthy, strict=True))
        self.free = self._states_behind([*self.gains, *self.slopes, *self.inflows, *self.couplings])
        self.flows = flows = rewrite(
            (self.healthy_rates[state] for state in self.free), self._given
        )
        self.settling = Settling(self.free, flows)
        self.start = [self._start(state) for state in self.free]
        parts = [*self.gains, *self.slopes, *flows, *self.start]
        self.depends_on_time = any(part.has_time for part in parts)
        self.inputs = list(map(input_symbol, labels(parts, "input")))

    def _without_infection(self, expressions: list[Expr]) -> list[Expr]:
        """The limit as the infected fall to zero from above, which decides tests like I > 0."""
        infected = [state_symbol(state) for state in self.model.infected]
        tests = [node for node in ordered(expressions) if node.op in JUMPS]
        few = dict.fromkeys(infected, number(1e-100)) | self._given
        decided = dict(zip(tests, rewrite(tests, few), strict=True))
        return rewrite(expressions, dict.fromkeys(infected, ZERO) | self._given | decided)

    def _states_behind(self, expressions: list[Expr]) -> list[Expr]:
        """The states that R0 depends on. Counters, which never settle, are not among them."""
        needed = list(map(state_symbol, labels(expressions, "state")))
        for state in needed:
            rate = substitute(self.healthy_rates[state], self._given)
            needed += [s for s in map(state_symbol, labels([rate], "state")) if s not in needed]
        return [state for state in self.others if state in needed]

    def _start(self, state: Expr) -> Expr:
        """A state's initial value, with the infected that came from it counted back in."""
        name, origins = state.label, self.infections.origins
        fills_by_infection = self.healthy_rates[state] is ZERO and self.model.rates[name] != ZERO
        if self._given and fills_by_infection and name not in origins.values():
            return ZERO  # [disease_free] gave the population; the recovered are no part of it.
        members = [name, *(other for other, origin in origins.items() if origin == name)]
        return total(input_symbol(initial_name(member)) for member in members)

    def __call__(self, inputs: Values, draws: int) -> Threshold:
        """R0 for each draw. `inputs` holds the time too, if F and V depend on it."""
        known = {TIME: np.float64(0), **inputs}
        start = compute_rows(self.start, known, draws)
        x = self.settling(known, start)
        known |= dict(zip(self.free, x, strict=True))
        m = len(self.model.infected)
        gains = compute_rows(self.gains, known, draws).reshape(m, m, draws)
        slopes = compute_rows(self.slopes, known, draws).reshape(m, m, draws)
        with np.errstate(all="ignore"):
            # Where new infections are all of an entry, the two differ by rounding alone.
            transitions = np.where(np.abs(gains - slopes) < 1e-14 * gains, 0, gains - slopes)
            lu = matrices.eliminate(transitions)
            died_out = (x == 0).all(axis=0) & (start != 0).any(axis=0) & (not self._given)
            faults = [
                np.isnan(x).any(axis=0),
                died_out,
                (np.abs(compute_rows(self.inflows, known, draws)) > 0).any(axis=0),
                (np.abs(compute_rows(self.couplings, known, draws)) > 0).any(axis=0),
                ~np.isfinite(transitions).all(axis=(0, 1)),
                (gains < -1e-12 * matrices.largest(gains)).any(axis=(0, 1))
                | ~matrices.has_no_positive_coupling(transitions),
                ~matrices.has_positive_pivots(transitions, lu),
            ]
            fault = np.select(faults, list(range(1, len(FAULTS) + 1)), 0)
            r0 = np.where(fault == 0, self._radius(gains, lu), np.nan)
        given = compute_rows(self._given.values(), known, draws)
        values = dict(zip([*self.free, *self._given], [*x, *given], strict=True))
        equilibrium = {state.label: values[state] for state in self.others if state in values}
        return Threshold(r0, fault, equilibrium, gains, transitions)

    def _radius(self, gains: Array, lu: Array) -> Array:
        """Only states that new infections enter give F V⁻¹ a row, so the rest are left out."""
        m, _, draws = gains.shape
        entered = [i for i in range(m) if any(g != ZERO for g in self.gains[i * m : (i + 1) * m])]
        offspring = np.empty((len(entered), len(entered), draws))
        for column, i in enumerate(entered):
            unit = np.zeros((m, draws))
            unit[i] = 1
            offspring[:, column] = matrices.product(gains[entered], matrices.solve(lu, unit))
        return matrices.spectral_radius(offspring)


@lru_cache(maxsize=32)
def next_generation(model: Model) -> NextGeneration:
    return NextGeneration(model)
