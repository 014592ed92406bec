"""Reassociate sums and products, so that each step costs less. Only the rounding changes.

Factors and terms that depend on inputs alone are gathered, so that they can be hoisted and worked
out once for each draw. C*I/N becomes C*(I/N), whose quotient all strata then share. The operand
with the longest latency is used last, since a small model's step waits on that critical path. A
divisor that is used often becomes a multiplication by its reciprocal.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

from uq.expr.graph import ONE, ZERO, Expr, apply, ordered, rewrite
from uq.expr.operations import FUNCTIONS, JUMPS

_FAMILIES = {"add": "add", "sub": "add", "mul": "mul", "div": "mul"}
# The rough latency of each operation, in processor cycles. Any other takes 3.
_CYCLES = dict.fromkeys([*FUNCTIONS, "pow", "lgamma"], 50) | {
    "abs": 1,
    "neg": 0,
    "sqrt": 20,
    "div": 14,
}
_DIVISIONS_WORTH_A_RECIPROCAL = 3
_FEWEST_IN_A_COLUMN = 8
# A long sum of products is cut into chains of this many fused multiply-adds, which can overlap.
# A model with more nodes than this will run as loops, whose iterations overlap anyway.
_FMA_CHAIN, _MOST_NODES_FOR_SHORT_CHAINS = 4, 8000


class Operand(NamedTuple):
    """A term of a sum, or a factor of a product."""

    value: Expr
    is_direct: bool
    """Whether it is added or multiplies, rather than being subtracted or dividing."""


def reassociate(roots: Sequence[Expr]) -> list[Expr]:
    nodes = ordered(roots)
    uses = Counter([*(arg for node in nodes for arg in node.args), *roots])
    # A change of one rounding would move a test such as n/49 >= 1.
    exact = set(ordered(node for node in nodes if node.op in JUMPS))
    movable = {node for node in nodes if node.varies and node.op in _FAMILIES and node not in exact}
    # These are merged into the one sum or product that uses them.
    inner = {
        arg
        for node in movable
        for arg in node.args
        if arg in movable and uses[arg] == 1 and _FAMILIES[arg.op] == _FAMILIES[node.op]
    }
    chains = {node: flatten(node, inner) for node in movable - inner}
    products = Counter(_varying(chains[node]) for node in chains if _FAMILIES[node.op] == "mul")
    columns = _column_factors([node for node in nodes if node in chains], chains, inner)
    new: dict[Expr, Expr] = {}
    latencies = _Latencies()
    for node in nodes:
        if node in chains:
            operands = [Operand(new[x], is_direct) for x, is_direct in chains[node]]
            operands.sort(key=latencies.of_operand)
            if _FAMILIES[node.op] == "add":
                new[node] = _sum(operands, latencies, len(nodes) <= _MOST_NODES_FOR_SHORT_CHAINS)
            elif node in columns:
                own, common = columns[node]
                column = _product([*common, *_varying(operands)], shared=True)
                new[node] = reduce(_times, own, ONE) * column
            else:
                new[node] = _product(operands, shared=products[_varying(chains[node])] > 1)
        elif node not in inner:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if node in exact or args == node.args else apply(node.op, *args)
    return _share_divisors([new[root] for root in roots], exact)


class _Latencies(dict[Expr, int]):
    """About how many cycles after the states each node is ready.

    What depends on time alone gets -1, and a constant -2, so that they sort first.
    """

    def of_operand(self, operand: Operand) -> int:
        for node in ordered([operand.value], self):
            if node not in self:
                latency = max((self[arg] + _CYCLES.get(node.op, 3) for arg in node.args), default=0)
                if node.has_state:
                    self[node] = max(latency, 0)
                else:
                    self[node] = -1 if node.varies else -2
        return self[operand.value]


def flatten(root: Expr, inner: set[Expr]) -> list[Operand]:
    """The operands of a sum or a product, with those of its `inner` nodes merged into it."""
    operands, pending = [], [(root, True)]
    while pending:
        node, direct = pending.pop()
        if node is root or node in inner:
            pending.append((node.args[1], direct == (node.op in ("add", "mul"))))
            pending.append((node.args[0], direct))
        else:
            operands.append(Operand(node, direct))
    return operands


def _varying(operands: list[Operand]) -> tuple[Operand, ...]:
    return tuple(operand for operand in operands if operand.value.varies)


def _column_factors(
    nodes: list[Expr], chains: dict[Expr, list[Operand]], inner: set[Expr]
) -> dict[Expr, tuple[list[Operand], list[Operand]]]:
    """For the terms of a matrix product, their own constant factors and those of their column.

    beta*C[a, b]*I[b] is best taken as C[a, b]*(beta*I[b]). Then a beta that differs by draw does
    not give each draw a matrix of its own.
    """
    columns = defaultdict(list)
    for node in nodes:
        if _FAMILIES[node.op] == "mul":
            columns[_varying(chains[node])].append(node)
    terms = [column for column in columns.values() if len(column) >= _FEWEST_IN_A_COLUMN]
    fixed = (x.value for column in terms for node in column for x in chains[node])
    merged = inner | {x for x in ordered(fixed) if x.op in ("mul", "div") and not x.varies}
    found = {}
    for column in terms:
        factors = {n: [x for x in flatten(n, merged) if not x.value.varies] for n in column}
        counts = Counter(x for each in factors.values() for x in set(each))
        for node, each in factors.items():
            if common := [x for x in each if counts[x] >= _FEWEST_IN_A_COLUMN]:
                found[node] = ([x for x in each if x not in common], common)
    return found


def _plus(a: Operand, b: Operand) -> Operand:
    if b.is_direct and not a.is_direct:
        a, b = b, a
    op = "add" if a.is_direct == b.is_direct else "sub"
    return Operand(apply(op, a.value, b.value), a.is_direct)


def _add_in_batches(terms: list[Operand], size: int) -> list[Operand]:
    return [reduce(_plus, terms[i : i + size]) for i in range(0, len(terms), size)]


def _sum(operands: list[Operand], latencies: _Latencies, short: bool) -> Expr:
    """Products join in short chains, to fuse with their additions. Other terms join in pairs."""
    terms: list[Operand] = []
    runs = groupby(operands, lambda term: (latencies.of_operand(term), term.value.op == "mul"))
    for (_, product), run in runs:
        level = list(run)
        if product and short and len(level) >= 2 * _FMA_CHAIN:
            level = _add_in_batches(level, _FMA_CHAIN)
        while len(level) > 1 and not product:
            level = _add_in_batches(level, 2)
        terms += level
    value, added = reduce(_plus, terms)
    return value if added else ZERO - value


def _times(value: Expr, operand: Operand) -> Expr:
    return value * operand.value if operand.is_direct else value / operand.value


def _product(operands: list[Operand], shared: bool) -> Expr:
    """If other products have the same varying factors, those stay together."""
    fixed = reduce(_times, (operand for operand in operands if not operand.value.varies), ONE)
    varying = list(_varying(operands))
    if first := next((operand for operand in varying if operand.is_direct), None):
        varying.remove(first)
        varying.insert(0, first)
    if shared and first:
        return fixed * reduce(_times, varying, ONE)
    return reduce(_times, varying, fixed)


def _share_divisors(roots: list[Expr], exact: set[Expr]) -> list[Expr]:
    divisions = {n for n in ordered(roots) if n.op == "div" and n.varies and n not in exact}
    counts = Counter(node.args[1] for node in divisions)

    def share(old: Expr, new: Expr) -> Expr:
        if old in divisions and counts[old.args[1]] >= _DIVISIONS_WORTH_A_RECIPROCAL:
            return new.args[0] * (1 / new.args[1])
        return new

    return rewrite(roots, {}, share)
