"""Trace each infected state that holds hosts back to the susceptible state that they left."""

import numpy as np

from uq.algebra.calculus import derivatives
from uq.algebra.graph import state_symbol, total
from uq.threshold.flows import INFECTED, UNINFECTED, Flows
from uq.threshold.terms import Term
from uq.threshold.totals import conserved_totals


def trace_origins(flows: Flows, new: dict[str, list[Term]]) -> dict[str, str]:
    """From each state's new infections. Free virus and contaminated water are left out."""
    model, origins = flows.model, {}
    for state, terms in new.items():
        rate = total(term.expression for term in terms)
        sources = (source for term in terms for source in flows.party(term, UNINFECTED))
        risk = {s: flows.size(derivatives([rate], state_symbol(s))[0]) for s in sources}
        # Of several sources, "susceptible" means the one that is most easily infected. The R in
        # beta*(N - I - R)*I lowers the rate, and is no source at all.
        if candidates := [source for source in risk if risk[source] > 0]:
            origins[state] = max(candidates, key=lambda source: float(f"{risk[source]:.9g}"))

    states, rates = list(map(state_symbol, model.rates)), list(model.rates.values())
    weights = conserved_totals(states, rates, flows.inputs, np.ones(len(states)))
    counted = {state for state, column in zip(model.rates, weights.T, strict=True) if column.any()}
    reached = list(origins)
    for earlier in reached:
        for later in (state for state in model.infected if state not in origins):
            gains = [
                term
                for term in flows.products(later)
                if term.scale > 0 and flows.party(term, INFECTED) == [earlier]
            ]
            if any(later in counted or _moves_hosts(flows, g, earlier, later) for g in gains):
                origins[later] = origins[earlier]
                reached.append(later)
    return origins


def _moves_hosts(flows: Flows, gain: Term, earlier: str, later: str) -> bool:
    """Whether a gain takes members from the earlier state, rather than being shed by them."""
    everything = [term for state in flows.model.rates for term in flows.products(state)]
    for loss in flows.drained(gain, earlier):
        shares = [term for term in everything if term.contains(loss)]
        if flows.size(total(t.expression for t in shares) + 1e-9 * loss.expression) <= 0:
            return True
        # More arrives than leaves, so something is shed or counted. Hosts go on to other states.
        others = [state for state in flows.model.rates if state != later]
        if any(t.scale < 0 and flows.has_opposite(t, others) for t in flows.products(later)):
            return True
    return False
