"""Divide only once by a total that the equations conserve, such as N = S + I + R without births.

Every method here keeps a linear invariant to within rounding. So 1/N can be worked out at each stop
and held in a row, and no stage need wait for a sum and a division.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from uq.expr.calculus import is_sum_of_states
from uq.expr.graph import Expr, ordered, rewrite, substitute
from uq.expr.operations import JUMPS, KINKS
from uq.expr.terms import TooManyTerms, multiply_out
from uq.kernel.ir.program import Stores
from uq.kernel.system import System

# A larger model has other work to do while it divides, and would be slow to multiply out.
_MOST_STATES = 24


def hold_reciprocals(
    roots: list[Expr], system: System, new_row: Callable[[], Expr]
) -> tuple[list[Expr], Stores]:
    """The roots with a product in place of each such division, and the value of each new row."""
    # At a stop, the sides of a switch are chosen from the rates before the rows are set.
    has_switches = any(x.op in JUMPS | KINKS and x.has_state for x in ordered(system.stepped))
    if has_switches or system.switches or len(system.states) > _MOST_STATES:
        return roots, {}
    nodes = ordered(roots)
    # 1 - S/N must be exactly zero when all are susceptible, and 1 - S*(1/N) may not be.
    differences = [x for x in nodes if x.op == "sub" and not all(a.has_state for a in x.args)]
    exact = set(ordered(differences))
    divisors = dict.fromkeys(x.args[1] for x in nodes if x.op == "div" and x.args[1] not in exact)
    # If a flow left one state as x/N and entered another as x/(k*N), and only the first were held,
    # they would no longer cancel, and N's rounding error could grow without bound.
    sums = {x for x in nodes if x.op in ("add", "sub")}
    factors = set(ordered({x.args[1] for x in nodes if x.op == "div"} - sums, sums))
    totals = [x for x in divisors if is_sum_of_states(x) and x not in factors]
    rows = {x: new_row() for x in totals if _is_conserved(x, system)}

    def multiply(old: Expr, new: Expr) -> Expr:
        return new.args[0] * rows[old.args[1]] if old.op == "div" and old.args[1] in rows else new

    return rewrite(roots, {}, multiply), {place: 1 / total for total, place in rows.items()}


def _is_conserved(total: Expr, system: System) -> bool:
    """Whether all the terms of its rate cancel."""
    try:
        terms = multiply_out(substitute(total, dict(zip(system.states, system.rates, strict=True))))
    except TooManyTerms:
        return False
    scales = defaultdict(list)
    for term in terms:
        scales[term.form].append(term.scale)
    return all(all(map(math.isfinite, like)) and not math.fsum(like) for like in scales.values())
