"""Classify the terms of a model's rates by who meets in them: the infected, the uninfected or both.

A factor belongs to a group if it vanishes when all the states of that group are zero. A term that
has a factor of each group, as beta*S*I/N has, is a contact.
"""

from enum import Enum
from functools import cache, cached_property

import numpy as np

from uq.expr.evaluator import Value, compute
from uq.expr.graph import TIME, ZERO, Expr, labels, rewrite, state_symbol
from uq.expr.terms import Opens, Term, TooManyTerms, multiply_out
from uq.model.flows import Ledger, same_size
from uq.model.r0.epidemic import Epidemic


class Group(Enum):
    INFECTED = "infected"
    UNINFECTED = "uninfected"


class Contacts:
    """Answers questions about the terms of one model, and multiplies each rate out only if asked.

    Attributes:
        terms: From a state to the terms of its rate, with each contact left in one piece.
        products: The same with every bracket opened.
        losses: From a state to those of its products that are negative.
        inputs: The baseline, with small numbers in place of zeros, which would hide a term's size.
        unit_point: Those inputs, and every state at 1.
    """

    def __init__(self, model: Epidemic) -> None:
        self.model = model
        self._infected = set(model.infected)
        self.uninfected = [state for state in model.rates if state not in self._infected]
        self._emptied = {
            Group.INFECTED: dict.fromkeys(map(state_symbol, model.infected), ZERO),
            Group.UNINFECTED: dict.fromkeys(map(state_symbol, self.uninfected), ZERO),
        }
        self._group_of = cache(self._find_group)
        self.states_in = cache(lambda factor: labels([factor], "state"))
        self.terms = cache(lambda state: self._expand(state, self._hides_contact))
        self.products = cache(lambda state: self._expand(state, lambda *_: True))
        self.losses = cache(lambda state: [x for x in self.products(state) if x.scale < 0])
        self.inputs: dict[Expr, Value] = {TIME: np.float64(0)}
        for name, value in model.baseline.items():
            self.inputs[model.symbols[name]] = np.float64(value or 1e-3)
        self.unit_point = self.inputs | dict.fromkeys(map(state_symbol, model.rates), np.float64(1))

    def _find_group(self, factor: Expr) -> Group | None:
        for group, zeros in self._emptied.items():
            if factor.has_state and rewrite([factor], zeros, _power_of_zero)[0] is ZERO:
                return group
        return None

    def _states_of(self, term: Term, group: Group) -> list[str]:
        factors = (factor for factor in term.factors if self._group_of(factor) is group)
        return list(dict.fromkeys(state for factor in factors for state in self.states_in(factor)))

    def infected_in(self, term: Term) -> list[str]:
        """The infected states that take part in a term. One that is only in a divisor does not."""
        return [s for s in self._states_of(term, Group.INFECTED) if s in self._infected]

    def uninfected_in(self, term: Term) -> list[str]:
        """The uninfected states that take part in a term."""
        return [s for s in self._states_of(term, Group.UNINFECTED) if s not in self._infected]

    def is_contact(self, term: Term) -> bool:
        groups = list(map(self._group_of, term.factors))
        return Group.INFECTED in groups and Group.UNINFECTED in groups

    def split(self, rate: Expr) -> list[Term]:
        """The terms as written, with only those brackets opened that may hide a contact."""
        return multiply_out(rate, self._hides_contact)

    def _hides_contact(self, bracket: Expr, rest: Term) -> bool:
        return bracket.has_state and not self.is_contact(Term(1.0, (bracket, *rest.factors)))

    def _expand(self, state: str, opens: Opens) -> list[Term]:
        def opens_single_sums(bracket: Expr, rest: Term) -> bool:
            sums = (x.has_state and x.op in ("add", "sub") for x in rest.factors)
            return not (bracket.has_state and any(sums)) and opens(bracket, rest)

        try:
            return multiply_out(self.model.rates[state], opens)
        except TooManyTerms:
            if state in self._infected:
                raise
        # An uninfected state may hold a product of two long sums, such as all births times the
        # share of mothers who are immune. Such a product is left whole.
        return multiply_out(self.model.rates[state], opens_single_sums)

    def at_unit_point(self, expression: Expr) -> float:
        return float(compute([expression], self.unit_point)[0])

    @cached_property
    def _ledger(self) -> Ledger:
        return Ledger({state: self.products(state) for state in self.model.rates}, same_size)

    def has_counterpart(self, term: Term, states: list[str]) -> bool:
        """Whether these states gain exactly what the term loses, or lose what it gains."""
        return all(
            any(other.state in states for other in self._ledger.counterparts(part))
            for part in multiply_out(term.expression)
        )


def _power_of_zero(_: Expr, node: Expr) -> Expr:
    """I^p vanishes with I, as I^1.5 does. Any draw in which it does not has no R0."""
    return ZERO if node.op == "pow" and node.args[0] is ZERO else node
