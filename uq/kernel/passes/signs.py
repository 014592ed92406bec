"""Prove that no compartment can go below zero, so that a small model's steps need not look.

A state cannot become negative if its rate is not negative while it is empty and the others are not
negative. In most models that hangs only on the signs of a few constants, such as 1 - efficacy.
"""

from uq.expr.graph import TIME, ZERO, Expr, ordered, substitute
from uq.kernel.system import System

_NEVER_NEGATIVE = frozenset({"exp", "abs", "sqrt", "cosh", "lt", "le", "eq", "ne"})
# The arguments that must not be negative, for each operation not to be.
_DECIDED_BY = dict.fromkeys(["add", "mul", "div", "min", "max"], slice(None))
_DECIDED_BY |= {"pow": slice(1), "if": slice(1, None)}


def positivity_conditions(system: System) -> list[Expr] | None:
    """Constants that keep the compartments from going negative, if none of them is. Else None."""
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
            conditions[node] = _all([conditions[arg] for arg in node.args[_DECIDED_BY[node.op]]])
        else:
            conditions[node] = None
    needed = _all([conditions[inflow] for inflow in inflows])
    return None if needed is None else list(needed)


def _all(parts: list[frozenset[Expr] | None]) -> frozenset[Expr] | None:
    return None if None in parts else frozenset[Expr]().union(*filter(None, parts))
