"""Questions about the flows of a model: who meets in a term, and where a gain comes from."""

from functools import cache

import numpy as np

from uq.algebra.graph import TIME, ZERO, Expr, labels, state_symbol, substitute
from uq.algebra.numeric import Value, compute
from uq.model.model import Model
from uq.threshold.terms import Term, multiply_out

INFECTED, UNINFECTED = "infected", "uninfected"


class Flows:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.uninfected = [state for state in model.rates if state not in model.infected]
        self.kind = cache(self._kind)
        self.terms = cache(lambda state: self.split(model.rates[state]))
        self.products = cache(lambda state: expand(model.rates[state]))
        # Inputs that are not zero, for questions of size that a zero would hide.
        self.inputs: dict[Expr, Value] = {TIME: np.float64(0)}
        for name, value in model.baseline.items():
            self.inputs[model.symbols[name]] = np.float64(value or 1e-3)

    def _kind(self, factor: Expr) -> str:
        """INFECTED or UNINFECTED if the factor vanishes without the states of that kind."""
        for kind, states in ((INFECTED, self.model.infected), (UNINFECTED, self.uninfected)):
            empty = dict.fromkeys(map(state_symbol, states), ZERO)
            if factor.has_state and substitute(factor, empty) is ZERO:
                return kind
        return ""

    def party(self, term: Term, kind: str) -> list[str]:
        """The states of one kind that meet in a term."""
        states = labels((factor for factor in term.factors if self.kind(factor) == kind), "state")
        return [state for state in states if (state in self.model.infected) == (kind == INFECTED)]

    def is_contact(self, term: Term) -> bool:
        return {INFECTED, UNINFECTED} <= set(map(self.kind, term.factors))

    def split(self, rate: Expr) -> list[Term]:
        """The terms as written, with only those brackets opened that hide a contact."""

        def opens(bracket: Expr, others: Term) -> bool:
            return bracket.has_state and not self.is_contact(Term(1.0, (bracket, *others.factors)))

        return multiply_out(rate, opens)

    def size(self, expression: Expr) -> float:
        """The value with every state at 1."""
        states = dict.fromkeys(map(state_symbol, self.model.rates), np.float64(1))
        return float(compute([expression], self.inputs | states)[0])

    def drained(self, gain: Term, state: str) -> list[Term]:
        """The losses of a state of which this gain could be all or a share."""
        return [
            loss
            for loss in self.products(state)
            if loss.scale < 0
            and state_symbol(state) in loss.factors
            and gain.contains(loss)
            # A loss such as 2*I has no rate to know it by, but its number.
            and (loss.contains(gain) or len(loss.factors) > 1 or gain.scale == -loss.scale)
            and self.size(gain.expression + loss.expression) <= 0
        ]

    def has_opposite(self, term: Term, states: list[str]) -> bool:
        """Whether one of the states gains just what this term loses, or the other way round."""
        others = [other for state in states for other in self.products(state)]
        return all(
            any(other.scale == -part.scale and other.is_like(part) for other in others)
            for part in expand(term.expression)
        )


def expand(rate: Expr) -> list[Term]:
    """The terms with every bracket opened."""
    return multiply_out(rate, lambda *_: True)
