"""Follow a state as it runs out, where a root or a saturating rate makes zero a hard place."""

import math
from collections.abc import Iterable

from uq.algebra.graph import ZERO, Expr, apply, ordered, rewrite, substitute, total
from uq.kernel import layout
from uq.kernel.control import both, greater, less, pick, row
from uq.kernel.step import Step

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


def _terms(root: Expr) -> list[Expr]:
    terms, pending = [], [root]
    while pending:
        if (node := pending.pop()).op == "add" and node.has_state:
            pending += node.args
        else:
            terms.append(node)
    return terms


def leaps(rates: Iterable[Expr], step: Step) -> list[Expr]:
    """Tests of whether the step has carried the x of a divisor K + x^n well past zero.

    x/(K + x) is near 1 on both sides of a narrow dip. A step over it shows no error, and x would
    then go on falling for ever.
    """
    divisors = dict.fromkeys(node.args[1] for node in ordered(rates) if node.op == "div")
    sums = {x: _terms(x) for x in divisors if x.op == "add" and x.has_state}
    sums = {x: terms for x, terms in sums.items() if not all(term.has_state for term in terms)}
    inside, tests = _emptied_by(ordered(sums)), []
    for divisor, terms in sums.items():
        if not all(inside[term] for term in terms if term.has_state):
            continue
        half = total(term for term in terms if not term.has_state)
        states = _NONE.union(*(inside[term] for term in terms))
        level = next(iter(states)) if len(states) == 1 else divisor - half
        after, excess, half = rewrite([level, divisor - half, half], step.end)
        crossed = both(less(0, substitute(level, step.start)), less(after, 0))
        tests.append(both(crossed, less(0, half), less(half, 2 * abs(excess))))
    return tests
