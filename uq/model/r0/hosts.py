"""Trace each infected state that holds hosts back to the susceptible state that they left."""

from functools import cache

import numpy as np

from uq.expr.calculus import jacobian
from uq.expr.evaluator import compute
from uq.expr.graph import state_symbol, total
from uq.expr.terms import Term
from uq.model.flows import INFECTED, UNINFECTED, Flows
from uq.numerics.conservation import conserved_totals


def trace_origins(flows: Flows, new: dict[str, list[Term]]) -> dict[str, str]:
    """From each state's new infections. Free virus and contaminated water are left out."""
    model, origins = flows.model, {}
    for state, terms in new.items():
        rate = total(term.expression for term in terms)
        sources = list(dict.fromkeys(s for term in terms for s in flows.party(term, UNINFECTED)))
        slopes = compute(jacobian([rate], list(map(state_symbol, sources))), flows.at_one)
        risk = dict(zip(sources, map(float, slopes), strict=True))
        # Of several sources, "susceptible" means the one that is most easily infected. The R in
        # beta*(N - I - R)*I lowers the rate, and is no source at all.
        if candidates := [source for source in risk if risk[source] > 0]:
            origins[state] = max(candidates, key=lambda source: float(f"{risk[source]:.9g}"))

    @cache
    def counted() -> set[str]:
        """The states that are part of a conserved total."""
        states, rates = list(map(state_symbol, model.rates)), list(model.rates.values())
        weights = conserved_totals(states, rates, flows.inputs, np.ones(len(states)))
        return {state for state, column in zip(model.rates, weights.T, strict=True) if column.any()}

    fed: dict[str, list[tuple[str, Term]]] = {}
    for later in (state for state in model.infected if state not in origins):
        for gain in flows.products(later):
            if gain.scale > 0 and len(party := flows.party(gain, INFECTED)) == 1:
                fed.setdefault(party[0], []).append((later, gain))
    reached = list(origins)
    for earlier in reached:
        for later, gain in fed.get(earlier, []):
            is_new = later not in origins
            if is_new and (_moves_hosts(flows, gain, earlier, later) or later in counted()):
                origins[later] = origins[earlier]
                reached.append(later)
    return origins


def _moves_hosts(flows: Flows, gain: Term, earlier: str, later: str) -> bool:
    """Whether a gain takes members from the earlier state, rather than being shed by them."""
    for loss in flows.drained(gain, earlier):
        shares = [term for term in flows.with_factor[state_symbol(earlier)] if term.contains(loss)]
        if flows.size(total(t.expression for t in shares) + 1e-9 * loss.expression) <= 0:
            return True
        # More arrives than leaves, so something is shed or counted. Hosts go on to other states.
        others = [state for state in flows.model.rates if state != later]
        if any(flows.has_opposite(term, others) for term in flows.losses(later)):
            return True
    return False
