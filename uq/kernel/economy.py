"""Rewrite expressions so that they cost less at each step, at no more cost than rounding.

Factors and terms that depend on inputs alone are gathered, so that they are worked out once for
each draw. C*I/N becomes C*(I/N), whose quotient all strata then share.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

from uq.algebra.graph import ONE, ZERO, Expr, apply, ordered, rewrite
from uq.algebra.operations import JUMPS

# Each operation's family: the direct one, its inverse, and what leaves a value as it is.
_SUMS, _PRODUCTS = ("add", "sub", ZERO), ("mul", "div", ONE)
_FAMILIES = {"add": _SUMS, "sub": _SUMS, "mul": _PRODUCTS, "div": _PRODUCTS}
_DIVISIONS_WORTH_A_RECIPROCAL = 3


def economise(roots: Sequence[Expr]) -> list[Expr]:
    nodes = ordered(roots)
    uses = Counter([*(arg for node in nodes for arg in node.args), *roots])
    # A change of one rounding would move a test such as n/49 >= 1.
    exact = set(ordered(node for node in nodes if node.op in JUMPS))
    loose = {node for node in nodes if node.varies and node.op in _FAMILIES and node not in exact}
    inner = {
        arg
        for node in loose
        for arg in node.args
        if arg in loose and uses[arg] == 1 and _FAMILIES[arg.op] is _FAMILIES[node.op]
    }
    new: dict[Expr, Expr] = {}
    for node in nodes:
        if node in loose and node not in inner:
            parts = [(new[part], direct) for part, direct in _parts(node, inner)]
            new[node] = _gathered(parts, *_FAMILIES[node.op])
        elif node not in inner:
            args = tuple(new[arg] for arg in node.args)
            same = node in exact or args == node.args
            new[node] = node if same else apply(node.op, *args)
    return _share_divisors([new[root] for root in roots], exact)


def _parts(root: Expr, inner: set[Expr]) -> list[tuple[Expr, bool]]:
    """The terms or factors from left to right, and whether each is added or multiplied."""
    parts, pending = [], [(root, True)]
    while pending:
        node, direct = pending.pop()
        if node is root or node in inner:
            pending += [
                (node.args[1], direct == (node.op in ("add", "mul"))),
                (node.args[0], direct),
            ]
        else:
            parts.append((node, direct))
    return parts


def _gathered(parts: list[tuple[Expr, bool]], op: str, inverse: str, neutral: Expr) -> Expr:
    def join(value: Expr, part: tuple[Expr, bool]) -> Expr:
        return apply(op if part[1] else inverse, value, part[0])

    fixed = reduce(join, (part for part in parts if not part[0].varies), neutral)
    moving = [part for part in parts if part[0].varies]
    if op == "add" or not moving or not moving[0][1]:
        return reduce(join, moving, fixed)
    return fixed * reduce(join, moving, neutral)


def _share_divisors(roots: list[Expr], exact: set[Expr]) -> list[Expr]:
    divisions = {n for n in ordered(roots) if n.op == "div" and n.varies and n not in exact}
    counts = Counter(node.args[1] for node in divisions)

    def share(old: Expr, new: Expr) -> Expr:
        if old in divisions and counts[old.args[1]] >= _DIVISIONS_WORTH_A_RECIPROCAL:
            return new.args[0] * (1 / new.args[1])
        return new

    return rewrite(roots, {}, share)
