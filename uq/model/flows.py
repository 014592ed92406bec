"""Questions about the flows of a model: who meets in a term, and where a gain comes from."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from uq.expr.evaluator import Value, compute
from uq.expr.graph import TIME, ZERO, Expr, labels, rewrite, state_symbol
from uq.expr.terms import Form, Term, TooManyTerms, multiply_out
from uq.model.r0.epidemic import Epidemic

INFECTED, UNINFECTED = "infected", "uninfected"


class Flows:
    def __init__(self, model: Epidemic) -> None:
        self.model = model
        self.infected = set(model.infected)
        self.uninfected = [state for state in model.rates if state not in self.infected]
        self.empty = {
            kind: dict.fromkeys(map(state_symbol, states), ZERO)
            for kind, states in ((INFECTED, model.infected), (UNINFECTED, self.uninfected))
        }
        self.kind = cache(self._kind)
        self.losses = cache(self._losses)
        self.states_in = cache(lambda factor: labels([factor], "state"))
        self.terms = cache(lambda state: self._terms(state, self._hides_contact))
        self.products = cache(lambda state: self._terms(state, lambda *_: True))
        # Inputs that are not zero, for questions of size that a zero would hide.
        self.inputs: dict[Expr, Value] = {TIME: np.float64(0)}
        for name, value in model.baseline.items():
            self.inputs[model.symbols[name]] = np.float64(value or 1e-3)
        self.at_one = self.inputs | dict.fromkeys(map(state_symbol, model.rates), np.float64(1))

    def _kind(self, factor: Expr) -> str:
        """INFECTED or UNINFECTED if the factor vanishes without the states of that kind."""
        for kind, empty in self.empty.items():
            if factor.has_state and rewrite([factor], empty, _power_of_zero)[0] is ZERO:
                return kind
        return ""

    def party(self, term: Term, kind: str) -> list[str]:
        """The states of one kind that meet in a term."""
        states = (s for x in term.factors if self.kind(x) == kind for s in self.states_in(x))
        return [s for s in dict.fromkeys(states) if (s in self.infected) == (kind == INFECTED)]

    def is_contact(self, term: Term) -> bool:
        return {INFECTED, UNINFECTED} <= set(map(self.kind, term.factors))

    def split(self, rate: Expr) -> list[Term]:
        """The terms as written, with only those brackets opened that hide a contact."""
        return multiply_out(rate, self._hides_contact)

    def _hides_contact(self, bracket: Expr, others: Term) -> bool:
        return bracket.has_state and not self.is_contact(Term(1.0, (bracket, *others.factors)))

    def _terms(self, state: str, opens: Callable[[Expr, Term], bool]) -> list[Term]:
        def opens_alone(bracket: Expr, others: Term) -> bool:
            sums = (x.has_state and x.op in ("add", "sub") for x in others.factors)
            return not (bracket.has_state and any(sums)) and opens(bracket, others)

        try:
            return multiply_out(self.model.rates[state], opens)
        except TooManyTerms:
            if state in self.infected:
                raise
        # All births times the share of mothers who are immune is a product of two long sums.
        return multiply_out(self.model.rates[state], opens_alone)

    def size(self, expression: Expr) -> float:
        """The value with every state at 1."""
        return float(compute([expression], self.at_one)[0])

    @cached_property
    def with_factor(self) -> dict[Expr, list[Term]]:
        """The products of all the rates, by each of their factors."""
        found: dict[Expr, list[Term]] = {}
        for term in (term for state in self.model.rates for term in self.products(state)):
            for factor in set(term.factors):
                found.setdefault(factor, []).append(term)
        return found

    @cached_property
    def holders(self) -> dict[tuple[float, Form], set[str]]:
        """The states whose rates have each product."""
        found: dict[tuple[float, Form], set[str]] = {}
        for state in self.model.rates:
            for term in self.products(state):
                found.setdefault((term.scale, term.form), set()).add(state)
        return found

    def _losses(self, state: str) -> list[Term]:
        return [term for term in self.products(state) if term.scale < 0]

    def drained(self, gain: Term, state: str) -> list[Term]:
        """The losses of a state of which this gain could be all or a share."""
        return [
            loss
            for loss in self.losses(state)
            if state_symbol(state) in loss.factors
            and gain.contains(loss)
            # A loss such as 2*I has no rate to know it by, but its number.
            and (loss.contains(gain) or len(loss.factors) > 1 or gain.scale == -loss.scale)
            and self.size(gain.expression + loss.expression) <= 0
        ]

    def has_opposite(self, term: Term, states: list[str]) -> bool:
        """Whether one of the states gains just what this term loses, or the other way round."""
        return all(
            not self.holders.get((-part.scale, part.form), set()).isdisjoint(states)
            for part in expand(term.expression)
        )


def _power_of_zero(_: Expr, node: Expr) -> Expr:
    """I^p vanishes with I, as I^1.5 does. Any draw in which it does not has no R0."""
    return ZERO if node.op == "pow" and node.args[0] is ZERO else node


def expand(rate: Expr) -> list[Term]:
    """The terms with every bracket opened."""
    return multiply_out(rate, lambda *_: True)
