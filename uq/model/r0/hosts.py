"""Trace each infected state that holds hosts back to the susceptible state that they came from.

The disease-free state of a closed population needs this, since the hosts who are infected at the
start must be counted back among the susceptible. Free virus and contaminated water hold no hosts.
"""

from functools import cached_property

import numpy as np

from uq.expr.calculus import jacobian
from uq.expr.evaluator import compute
from uq.expr.graph import Expr, state_symbol, total
from uq.expr.terms import Term
from uq.model.flows import StateTerm
from uq.model.r0.contacts import Contacts
from uq.numerics.conservation import conserved_totals


def trace_origins(contacts: Contacts, new_infections: dict[str, list[Term]]) -> dict[str, str]:
    """The susceptible state behind each infected state that holds hosts."""
    origins = {}
    for state, terms in new_infections.items():
        if source := _most_susceptible(contacts, terms):
            origins[state] = source

    # The other infected states take the origin of a state from which hosts move on into them.
    fed_by: dict[str, list[StateTerm]] = {}
    for later in (state for state in contacts.model.infected if state not in origins):
        for gain in contacts.products(later):
            if gain.scale > 0 and len(sources := contacts.infected_in(gain)) == 1:
                fed_by.setdefault(sources[0], []).append(StateTerm(later, gain))
    progression, reached = _Progression(contacts), list(origins)
    for earlier in reached:
        for later, gain in fed_by.get(earlier, []):
            if later not in origins and progression.moves_hosts(gain, earlier, later):
                origins[later] = origins[earlier]
                reached.append(later)
    return origins


def _most_susceptible(contacts: Contacts, terms: list[Term]) -> str | None:
    """Of the uninfected states in these new infections, the one that is most easily infected."""
    rate = total(term.expression for term in terms)
    sources = list(dict.fromkeys(s for term in terms for s in contacts.uninfected_in(term)))
    partials = compute(jacobian([rate], list(map(state_symbol, sources))), contacts.unit_point)
    risk = dict(zip(sources, map(float, partials), strict=True))
    # The R in beta*(N - I - R)*I lowers the rate, and is no source at all.
    candidates = [source for source in sources if risk[source] > 0]
    # Risks are rounded so that, of two that are equal, the first is chosen.
    return max(candidates, key=lambda source: float(f"{risk[source]:.9g}"), default=None)


class _Progression:
    """Tells hosts who move from one infected state to another from what the infected shed."""

    def __init__(self, contacts: Contacts) -> None:
        self.contacts, self.rates = contacts, contacts.model.rates

    def moves_hosts(self, gain: Term, earlier: str, later: str) -> bool:
        """Whether this gain of the later state takes members from the earlier one."""
        contacts = self.contacts
        for loss in contacts.losses(earlier):
            if state_symbol(earlier) not in loss.factors or not self._is_share(gain, loss):
                continue
            shares = (x for x in self._with_factor[state_symbol(earlier)] if x.contains(loss))
            net_gain = total(share.expression for share in shares)
            if contacts.at_unit_point(net_gain + 1e-9 * loss.expression) <= 0:
                return True
            # More arrives than leaves, so something is shed or counted. The later state holds
            # hosts if what leaves it arrives in other states.
            others = [state for state in self.rates if state != later]
            if any(contacts.has_counterpart(term, others) for term in contacts.losses(later)):
                return True
        return later in self._conserved

    def _is_share(self, gain: Term, loss: Term) -> bool:
        """Whether the gain could be all of the loss, or a part of it."""
        return (
            gain.contains(loss)
            # A loss such as 2*I has no parameter to know it by, but only its number.
            and (loss.contains(gain) or len(loss.factors) > 1 or gain.scale == -loss.scale)
            and self.contacts.at_unit_point(gain.expression + loss.expression) <= 0
        )

    @cached_property
    def _with_factor(self) -> dict[Expr, list[Term]]:
        """The products of all the rates, by each of their factors."""
        found: dict[Expr, list[Term]] = {}
        for state in self.rates:
            for term in self.contacts.products(state):
                for factor in set(term.factors):
                    found.setdefault(factor, []).append(term)
        return found

    @cached_property
    def _conserved(self) -> set[str]:
        """The states that are part of a conserved total."""
        states, rates = list(map(state_symbol, self.rates)), list(self.rates.values())
        weights = conserved_totals(states, rates, self.contacts.inputs, np.ones(len(states)))
        return {state for state, column in zip(self.rates, weights.T, strict=True) if column.any()}
