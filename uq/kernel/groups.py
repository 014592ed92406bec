"""Find the groups of states that only they themselves can refill, such as E and I.

Such a group can sink to 1e-100 between two epidemics, and when it returns depends on how deep it
sank. So its error is judged against its own size, however small that is.
"""

from collections.abc import Sequence

from uq.algebra.graph import ZERO, Expr, ordered, total

_KEEP_ZERO = {"neg", "div", "pow", "abs", "sqrt", "sin", "tan", "tanh", "expm1", "log1p"}


def self_sustaining_groups(states: Sequence[Expr], rates: Sequence[Expr]) -> list[tuple[int, ...]]:
    """For each state, a least set that holds it and stays empty once empty; () if there is none.

    Earlier states are dropped first, so that E is grouped with I rather than with S. All the
    states are searched at once: bit i of a mask stands for the set around state i.
    """
    order, n = ordered(rates), len(states)
    everyone = (1 << n) - 1

    def largest_within(members: list[int]) -> list[int]:
        while True:
            zero = _vanishing(order, dict(zip(states, members, strict=True)), everyone)
            kept = [mask & zero[rate] for mask, rate in zip(members, rates, strict=True)]
            if kept == members:
                return members
            members = kept

    members = largest_within([everyone] * n)
    for j in range(n):
        if members[j]:
            without = largest_within([0 if k == j else mask for k, mask in enumerate(members)])
            survives = sum(without[i] & (1 << i) for i in range(n))
            members = [a & survives | b & ~survives for a, b in zip(without, members, strict=True)]
    return [
        tuple(j for j in range(n) if members[j] >> i & 1) if members[i] >> i & 1 else ()
        for i in range(n)
    ]


def without_imports(rate: Expr) -> Expr:
    """The rate less its constant terms, which in some draws may be zero or nearly so."""
    kept, pending = [], [rate]
    while pending:
        node = pending.pop()
        if node.varies and node.op in ("add", "sub", "neg"):
            pending += node.args
        elif node.varies:
            kept.append(node)
    return total(kept)  # The signs are lost, but only the form matters here.


def least_groups(groups: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The distinct groups that hold no smaller one."""
    sets = [group for group in dict.fromkeys(groups) if group]
    return [a for a in sets if not any(set(b) < set(a) for b in sets)]


def _vanishing(order: list[Expr], empty: dict[Expr, int], everyone: int) -> dict[Expr, int]:
    """For each node, the mask of the sets whose emptiness makes it zero."""
    zero: dict[Expr, int] = {}
    for node in order:
        op, args = node.op, node.args
        if op == "mul":
            mask = zero[args[0]] | zero[args[1]]
        elif op == "pick":
            mask = zero[args[1]]  # From `keep_small_values`, whose two forms are equal.
        elif op in ("add", "sub", "min", "max", "if"):
            mask = zero[args[-2]] & zero[args[-1]]
        elif op in _KEEP_ZERO:
            mask = zero[args[0]]
        else:
            mask = everyone if node is ZERO else empty.get(node, 0)
        zero[node] = mask
    return zero
