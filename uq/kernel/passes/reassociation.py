"""Rewrite expressions so that they cost less at each step, at no more cost than rounding.

Factors and terms that depend on inputs alone are gathered, so that they are worked out once for
each draw. C*I/N becomes C*(I/N), whose quotient all strata then share. What takes longest to work
out is used last, since a small model's step waits on that chain.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import groupby

from uq.expr.graph import ONE, ZERO, Expr, apply, ordered, rewrite
from uq.expr.operations import FUNCTIONS, JUMPS

_FAMILIES = {"add": "add", "sub": "add", "mul": "mul", "div": "mul"}
_CYCLES = dict.fromkeys([*FUNCTIONS, "pow"], 50) | {"abs": 1, "neg": 0, "sqrt": 20, "div": 14}
_DIVISIONS_WORTH_A_RECIPROCAL = 3
# Code that is written out gains from short chains. In loops the next turn fills the wait.
_CHAIN, _MOST_NODES_FOR_SHORT_CHAINS = 4, 8000

Part = tuple[Expr, bool]
"""A term and whether it is added, or a factor and whether it multiplies."""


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
        if arg in loose and uses[arg] == 1 and _FAMILIES[arg.op] == _FAMILIES[node.op]
    }
    chains = {node: _parts(node, inner) for node in loose - inner}
    products = Counter(_moving(parts) for n, parts in chains.items() if _FAMILIES[n.op] == "mul")
    new: dict[Expr, Expr] = {}
    waits = _Waits()
    for node in nodes:
        if node in chains:
            parts = sorted(((new[x], sign) for x, sign in chains[node]), key=waits.of_part)
            if _FAMILIES[node.op] == "add":
                new[node] = _sum(parts, waits, len(nodes) <= _MOST_NODES_FOR_SHORT_CHAINS)
            else:
                new[node] = _product(parts, shared=products[_moving(chains[node])] > 1)
        elif node not in inner:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if node in exact or args == node.args else apply(node.op, *args)
    return _share_divisors([new[root] for root in roots], exact)


class _Waits(dict[Expr, int]):
    """About how many cycles after the states each node is ready."""

    def of_part(self, part: Part) -> int:
        for node in ordered([part[0]], self):
            if node not in self:
                wait = max((self[arg] + _CYCLES.get(node.op, 3) for arg in node.args), default=0)
                self[node] = max(wait, 0) if node.has_state else -1 if node.varies else -2
        return self[part[0]]


def _parts(root: Expr, inner: set[Expr]) -> list[Part]:
    parts, pending = [], [(root, True)]
    while pending:
        node, direct = pending.pop()
        if node is root or node in inner:
            pending.append((node.args[1], direct == (node.op in ("add", "mul"))))
            pending.append((node.args[0], direct))
        else:
            parts.append((node, direct))
    return parts


def _moving(parts: list[Part]) -> tuple[Part, ...]:
    return tuple(part for part in parts if part[0].varies)


def _plus(a: Part, b: Part) -> Part:
    a, b = (a, b) if a[1] or not b[1] else (b, a)
    return apply("add" if a[1] == b[1] else "sub", a[0], b[0]), a[1]


def _sum(parts: list[Part], waits: _Waits, short: bool) -> Expr:
    """Products join in short chains, to fuse with their additions. Other terms join in pairs."""
    terms: list[Part] = []
    for (_, product), run in groupby(parts, lambda p: (waits.of_part(p), p[0].op == "mul")):
        level = list(run)
        if product and short and len(level) >= 2 * _CHAIN:
            level = [reduce(_plus, level[i : i + _CHAIN]) for i in range(0, len(level), _CHAIN)]
        while len(level) > 1 and not product:
            level = [reduce(_plus, level[i : i + 2]) for i in range(0, len(level), 2)]
        terms += level
    value, added = reduce(_plus, terms)
    return value if added else ZERO - value


def _times(value: Expr, part: Part) -> Expr:
    return value * part[0] if part[1] else value / part[0]


def _product(parts: list[Part], shared: bool) -> Expr:
    """If other products have the same moving factors, those stay together."""
    fixed = reduce(_times, (part for part in parts if not part[0].varies), ONE)
    moving = list(_moving(parts))
    if first := next((part for part in moving if part[1]), None):
        moving.remove(first)
        moving.insert(0, first)
    if shared and first:
        return fixed * reduce(_times, moving, ONE)
    return reduce(_times, moving, fixed)


def _share_divisors(roots: list[Expr], exact: set[Expr]) -> list[Expr]:
    divisions = {n for n in ordered(roots) if n.op == "div" and n.varies and n not in exact}
    counts = Counter(node.args[1] for node in divisions)

    def share(old: Expr, new: Expr) -> Expr:
        if old in divisions and counts[old.args[1]] >= _DIVISIONS_WORTH_A_RECIPROCAL:
            return new.args[0] * (1 / new.args[1])
        return new

    return rewrite(roots, {}, share)
