"""Tell which states are compartments, and warn when one goes below zero."""

import weakref
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.expr.graph import Expr, labels
from uq.expr.terms import Form, TooManyTerms, multiply_out
from uq.formats.language.names import initial_name, split_element
from uq.model.model import Model

# With more compartments than this, a warning names the array and not each of its elements.
_MOST_NAMED = 24
_FOUND: weakref.WeakKeyDictionary[Model, list[str]] = weakref.WeakKeyDictionary()


def compartments(model: Model) -> list[str]:
    """The states that hold people or matter, and so cannot rightly be negative.

    They are those that a flow joins to another state, or whose initial value has a lower bound of
    zero or more. In a model with infected states, so is every state that some rate uses. A state
    that starts below zero, or has a negative lower bound, is never one.
    """
    if model not in _FOUND:
        found = _joined_by_flows(model)
        if model.infected:
            found |= {*model.infected, *labels(model.rates.values(), "state")}
        lowest = {state: model.inputs[initial_name(state)].bounds[0] for state in model.rates}
        _FOUND[model] = [
            state
            for state, bound in lowest.items()
            if bound >= 0
            or (state in found and bound == -np.inf and model.baseline[initial_name(state)] >= 0)
        ]
    return _FOUND[model]


def _joined_by_flows(model: Model) -> set[str]:
    """The states of which one loses the very term that another gains."""
    losers: dict[Form, set[str]] = {}
    gainers: dict[Form, set[str]] = {}
    try:
        terms = {
            state: multiply_out(rate, lambda bracket, _: not bracket.varies)
            for state, rate in model.rates.items()
        }
    except TooManyTerms:
        return set()
    for state, own in terms.items():
        for term in own:
            # A bare state, as in x' = v and v' = -x - v, is a velocity and no flow.
            is_bare = not term.divisors and [factor.op for factor in term.factors] == ["state"]
            if not (is_bare and abs(term.scale) == 1):
                form = (*term.form[0], hash(abs(term.scale))), term.form[1]
                (gainers if term.scale > 0 else losers).setdefault(form, set()).add(state)
    pairs = (losers[form] | gainers[form] for form in losers.keys() & gainers.keys())
    return set().union(*(states for states in pairs if len(states) > 1))


def negative_warnings(
    model: Model, states: Sequence[Expr], negative: NDArray[np.bool_]
) -> Counter[str]:
    """The number of draws for each warning. `negative` has a row for each of the `states`."""
    if not negative.any():
        return Counter()
    watched, rows = compartments(model), dict[str, list[int]]()
    for i, name in enumerate(state.label for state in states):
        if name in watched:
            array = split_element(name)[0]
            is_named = len(watched) <= _MOST_NAMED or array == name
            rows.setdefault(name if is_named else f"an element of {array}", []).append(i)
    return +Counter(
        {_warning(name): int(negative[own].any(axis=0).sum()) for name, own in rows.items()}
    )


def _warning(name: str) -> str:
    return (
        f"{name} goes below zero, which a compartment cannot. Look for an outflow that goes on "
        "when it is empty, or a rate or share that is out of range. If it may be negative, give "
        "its initial value bounds with a negative lower end."
    )
