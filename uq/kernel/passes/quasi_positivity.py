"""Prove that no compartment can go below zero, so that a small model's steps need not check.

The system must be quasi-positive: each state's rate is not negative while that state is zero and
the others are not negative. In most models that depends only on the signs of a few constants, such
as 1 - efficacy. The proof is a sufficient one, by the rules of signs.
"""

from uq.expr.graph import TIME, ZERO, Expr, ordered, substitute
from uq.kernel.system import System

_NEVER_NEGATIVE = frozenset({"exp", "abs", "sqrt", "cosh", "lt", "le", "eq", "ne"})
# The arguments that must not be negative, for each operation not to be.
_DECIDED_BY = dict.fromkeys(["add", "mul", "div", "min", "max"], slice(None))
_DECIDED_BY |= {"pow": slice(1), "if": slice(1, None)}


def positivity_conditions(system: System) -> list[Expr] | None:
    """Constants that prove quasi-positivity if none is negative, or None if there is no proof."""
    if system.jumps:
        return None
    rates = dict(zip(system.states, system.rates, strict=True))
    inflows = [substitute(rates[state], {state: ZERO}) for state in system.compartments]
    conditions: dict[Expr, frozenset[Expr] | None] = {}
    for node in ordered(inflows):
        if not node.varies:
            conditions[node] = frozenset([node])
        elif node is TIME or node in system.compartments or node.op in _NEVER_NEGATIVE:
            conditions[node] = frozenset()
        elif node.op in _DECIDED_BY:
            conditions[node] = _union([conditions[arg] for arg in node.args[_DECIDED_BY[node.op]]])
        else:
            conditions[node] = None
    needed = _union([conditions[inflow] for inflow in inflows])
    return None if needed is None else list(needed)


def _union(parts: list[frozenset[Expr] | None]) -> frozenset[Expr] | None:
    return None if None in parts else frozenset[Expr]().union(*filter(None, parts))
