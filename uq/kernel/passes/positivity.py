"""Follow a state as it runs out, where a root makes zero a hard place."""

import math
from collections.abc import Iterable

from uq.expr.graph import ZERO, Expr, apply, ordered, rewrite, substitute
from uq.kernel.passes.control import greater, less, pick, row
from uq.kernel.runtime import layout

NOISE = 10
"""With no atol given, a state this many of its own below zero is taken for zero under a root."""
_NONE: frozenset[Expr] = frozenset()


def _emptied_by(nodes: Iterable[Expr]) -> dict[Expr, frozenset[Expr]]:
    """The states in each node that is a sum or product of them, with no constant term."""
    found: dict[Expr, frozenset[Expr]] = {}
    for node in nodes:
        inner = [found[arg] for arg in node.args]
        if node.op == "state":
            found[node] = frozenset([node])
        elif node.op == "mul" or (node.op == "add" and all(inner)):
            found[node] = inner[0] | inner[1]
        elif node.op in ("div", "pow", "sqrt", "pick"):
            found[node] = inner[-1 if node.op == "pick" else 0]
        else:
            found[node] = _NONE
    return found


def _is_root(node: Expr) -> bool:
    if node.op != "pow":
        return node.op == "sqrt"
    return node.args[1].op != "number" or not node.args[1].value.is_integer()


def under_roots(values: Iterable[Expr]) -> frozenset[Expr]:
    """The states that would make a root or a power undefined, should they dip below zero."""
    roots = [node for node in ordered(values) if _is_root(node)]
    states = _emptied_by(ordered(roots))
    return _NONE.union(*(states[root] for root in roots))


def forgive_noise(values: list[Expr]) -> list[Expr]:
    """A state that dies away ends as noise on both sides of zero, where C^1.5 has no value.

    A given atol may be far above what matters, and a zero then could end an epidemic for good.
    """
    if not (states := under_roots(values)):
        return values
    floor = pick(less(row(layout.FOLLOW), math.inf), -NOISE * row(layout.ATOL), ZERO)
    lifted = {state: pick(less(floor, state), greater(state, 0), state) for state in states}
    bases = list(dict.fromkeys(node.args[0] for node in ordered(values) if _is_root(node)))
    inside = _emptied_by(ordered(bases))

    def mend(old: Expr, new: Expr) -> Expr:
        if not _is_root(old) or not inside[old.args[0]]:
            return new
        return apply(new.op, substitute(new.args[0], lifted), *new.args[1:])

    return rewrite(values, {}, mend)


def vanishes_with_states(value: Expr) -> bool:
    """Whether the value is a sum or product of states, with no constant that they could cancel."""
    return bool(_emptied_by(ordered([value]))[value])
