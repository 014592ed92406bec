"""Find the groups of states that stay at zero, such as E and I, by calling the rates.

This is the greedy search of `kernel.passes.siphons`, with a call in place of each look at the
equations. A group only tightens the tolerance of its states, so a wrong one costs no accuracy.
"""

from dataclasses import replace
from itertools import filterfalse

import numpy as np

from uq.expr.evaluator import Function
from uq.expr.external import calls_in
from uq.expr.graph import TIME, Expr, state_symbol
from uq.kernel.system import System
from uq.model.model import Model
from uq.numerics.linalg import Mask
from uq.simulation.probing.points import probes

# The search takes the cube of the number of states. A larger model has only its infected states.
_MAX_STATES = 150
_TIMES = np.geomspace(0.01, 10_000, 4000)


def with_groups(model: Model, system: System) -> System:
    """The system with a minimal siphon for each state that is in one."""
    states = system.states
    rates = [model.rates[state.label] for state in states]
    if len(states) > _MAX_STATES or not (calls := calls_in(rates)):
        return system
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
    groups = tuple(
        tuple(state for state, is_in in zip(states, column, strict=True) if is_in and column[i])
        for i, column in enumerate(sets.T)
    )

    def has_imports(group: tuple[Expr, ...]) -> bool:
        point = probe.known(bound) | dict.fromkeys(group, np.float64(0)) | {TIME: _TIMES}
        inflows = function.rows(point, len(_TIMES))[list(map(states.index, group))]
        return bool((np.abs(inflows) > 0).any())

    # A group that starts empty can only be filled from outside.
    start = probes(model, bound)[0].states
    seeded = (group for group in dict.fromkeys(groups) if any(map(start.get, group)))
    return replace(system, groups=groups, closed_groups=tuple(filterfalse(has_imports, seeded)))
