"""Find the groups of states that stay at zero, such as E and I, by calling the rates.

This is the greedy search of `kernel.passes.siphons`, with a call in place of each look at the
equations. A group only tightens the tolerance of its states, so a wrong one costs no accuracy.
"""

import numpy as np

from uq.expr.evaluator import Function
from uq.expr.external import calls_in
from uq.expr.graph import TIME, Expr, state_symbol
from uq.model.model import Model
from uq.numerics.linalg import Mask
from uq.simulation.probing.points import probes

# The search takes the cube of the number of states. A larger model has only its infected states.
_MAX_STATES = 150


def probed_groups(model: Model, states: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], ...]:
    """For each of these states a minimal siphon that holds it, or () if there is none."""
    rates = [model.rates[state.label] for state in states]
    if len(states) > _MAX_STATES or not (calls := calls_in(rates)):
        return ()
    bound = calls[0].args[0]
    function, probe = Function(rates, [bound]), probes(model, bound)[1]
    # A constant inflow that is zero at the baseline is an import, which leaves the group a group.
    known = probes(model, bound)[0].known(bound) | probe.states | {TIME: np.float64(0)}
    filled = np.array([[probe.states[state_symbol(state.label)]] for state in states])

    def closed(empty: Mask) -> Mask:
        """Each column less the states that fill up, directly or through others."""
        while True:
            point = dict(zip(states, np.where(empty, 0.0, filled), strict=True))
            staying = empty & ~(np.abs(function.rows(known | point, len(states))) > 0)
            if (staying == empty).all():
                return empty
            empty = staying

    # Column i is the set around state i. With every state empty, N = 0 could leave rates undefined,
    # so a state stays in a set until its rate is seen to be other than zero.
    sets = closed(np.ones((len(states), len(states)), dtype=bool))
    for j in range(len(states)):
        smaller = closed(sets & (np.arange(len(states)) != j)[:, None])
        sets = np.where(smaller.diagonal(), smaller, sets)
    return tuple(
        tuple(state for state, is_in in zip(states, column, strict=True) if is_in and column[i])
        for i, column in enumerate(sets.T)
    )
