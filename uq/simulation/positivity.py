"""Tell which states are compartments, and warn when one goes below zero."""

import weakref
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.expr.graph import Expr, labels
from uq.expr.terms import Term, TooManyTerms, multiply_out
from uq.formats.language.names import initial_name, split_element
from uq.model.flows import Ledger, same_size
from uq.model.model import Model

# With more compartments than this, a warning names the array and not each of its elements.
_MAX_NAMED = 24
_CACHE: weakref.WeakKeyDictionary[Model, list[str]] = weakref.WeakKeyDictionary()


def compartments(model: Model) -> list[str]:
    """The states that hold people or matter, and so must not be negative.

    They are those that a flow joins to another state, or whose initial value has a lower bound of
    zero or more. In a model with infected states, so is every state that some rate uses. A state
    that starts below zero, or has a negative lower bound, is never one.
    """
    if model not in _CACHE:
        found = _joined_by_flows(model)
        if model.infected:
            found |= {*model.infected, *labels(model.rates.values(), "state")}
        lowest = {state: model.inputs[initial_name(state)].bounds[0] for state in model.rates}
        _CACHE[model] = [
            state
            for state, bound in lowest.items()
            if bound >= 0
            or (state in found and bound == -np.inf and model.baseline[initial_name(state)] >= 0)
        ]
    return _CACHE[model]


def _joined_by_flows(model: Model) -> set[str]:
    """The states of which one loses the very term that another gains."""
    try:
        terms = {
            state: multiply_out(rate, lambda bracket, _: not bracket.varies)
            for state, rate in model.rates.items()
        }
    except TooManyTerms:
        return set()
    joined = set()
    for flow in Ledger(terms, same_size).flows():
        if flow.source and flow.target and not _is_bare_state(flow.rate):
            joined |= {flow.source, flow.target}
    return joined


def _is_bare_state(term: Term) -> bool:
    """A state with no coefficient, as in x' = v and v' = -x - v, is a velocity and not a flow."""
    return term.scale == 1 and not term.divisors and [x.op for x in term.factors] == ["state"]


def negative_warnings(
    model: Model, states: Sequence[Expr], negative: NDArray[np.bool_]
) -> Counter[str]:
    """The number of draws for each warning. `negative` is an array (states, draws)."""
    if not negative.any():
        return Counter()
    watched = compartments(model)
    rows: dict[str, list[int]] = {}
    for i, name in enumerate(state.label for state in states):
        if name in watched:
            array = split_element(name)[0]
            is_named = len(watched) <= _MAX_NAMED or array == name
            rows.setdefault(name if is_named else f"an element of {array}", []).append(i)
    return +Counter(
        {_warning(name): int(negative[indices].any(axis=0).sum()) for name, indices in rows.items()}
    )


def _warning(name: str) -> str:
    return (
        f"{name} goes below zero, which a compartment cannot. Look for an outflow that goes on "
        "when it is empty, or a rate or share that is out of range. If it may be negative, give "
        "its initial value bounds with a negative lower end."
    )
