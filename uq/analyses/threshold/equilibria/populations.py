"""Tell a model's populations apart, such as people and mosquitoes, by the flows between states."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from uq.expr.terms import Form, TooManyTerms
from uq.model.flows import expand
from uq.model.model import Model

# More populations than this are taken for the strata of one.
_MOST = 4


def separate_populations(model: Model, states: Sequence[str]) -> list[list[str]]:
    """The states in sets that exchange no members.

    Two states do if one gains a term that the other loses, whatever the parameters in it.
    """
    gains: dict[Form, list[str]] = {}
    losses: dict[Form, list[str]] = {}
    try:
        for state in states:
            for term in (term.states_only for term in expand(model.rates[state])):
                if term.factors:
                    (gains if term.scale > 0 else losses).setdefault(term.form, []).append(state)
    except TooManyTerms:
        return [list(states)]
    links = [gains[form] + losses[form] for form in gains if form in losses]
    found = _components(states, links)
    if len(found) > _MOST:
        found = _components(states, [*links, *model.arrays.values()])
    return found


def _components(states: Sequence[str], links: Iterable[Sequence[str]]) -> list[list[str]]:
    index = {state: i for i, state in enumerate(states)}
    joined = np.zeros((len(states), len(states)), dtype=bool)
    for link in links:
        members = [index[state] for state in link if state in index]
        joined[members[:1], members] = True
    count, labels = connected_components(joined, directed=False)
    return [[state for state in states if labels[index[state]] == k] for k in range(count)]
