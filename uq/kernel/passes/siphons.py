"""Find the groups of states that stay at zero once they are all zero, such as E and I.

The theory of Petri nets and reaction networks calls such a set a siphon. It can sink to 1e-100
between two epidemics, and when it returns depends on how deep it sank. So `methods.error_norm`
judges its error against its own size, however small that is.

The search is greedy. It begins with all the states, and drops each in turn, along with every state
whose rate is then no longer certain to be zero. A drop is undone if it loses the state whose group
is sought.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

from uq.expr.calculus import moving_nodes
from uq.expr.graph import ZERO, Expr, ordered, total

_KEEP_ZERO = {"neg", "div", "pow", "abs", "sqrt", "sin", "tan", "tanh", "expm1", "log1p"}


def self_sustaining_groups(states: Sequence[Expr], rates: Sequence[Expr]) -> list[tuple[int, ...]]:
    """For each state, the indices of a minimal siphon that holds it; () if there is none.

    Earlier states are dropped first, so that E is grouped with I rather than with S. All the
    states are searched at once: bit i of a mask stands for the set around state i.
    """
    n = len(states)
    circuit = _Circuit(states, rates)
    masks = circuit.masks
    changed, lost = circuit.without(circuit.never_empty)
    masks |= {gate: changed.get(gate, mask) & ~lost for gate, mask in masks.items()}
    for j in range(n):
        changed, lost = circuit.without([j])
        circuit.needed[j] |= lost
        # The drop stands for the sets that survive it, and is undone for the others.
        masks |= {gate: mask & ~lost | masks[gate] & lost for gate, mask in changed.items()}
    return [
        tuple(j for j in range(n) if masks[j] >> i & 1) if masks[i] >> i & 1 else ()
        for i in range(n)
    ]


def without_imports(rates: Sequence[Expr]) -> list[Expr]:
    """The rates less their piecewise constant terms, which in some draws may be zero or tiny."""
    moving = moving_nodes(rates)
    return [_without_imports(rate, moving) for rate in rates]


def _without_imports(rate: Expr, moving: set[Expr]) -> Expr:
    kept, pending, seen = [], [rate], set()
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if node.varies and node.op in ("add", "sub", "neg"):
            pending += node.args
        elif node.has_state or node in moving:
            kept.append(node)
    return total(kept)  # The signs are lost, but only the form matters here.


def least_groups(groups: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The distinct groups that hold no smaller one."""
    sets = {group: frozenset(group) for group in groups if group}
    return [group for group, a in sets.items() if not any(b < a for b in sets.values())]


class _Circuit:
    """A monotone Boolean circuit that says which rates are zero, given which states are.

    The first gates are the states. A sum is an AND gate, since it is zero if all its terms are, and
    a product is an OR gate. Equal gates are shared, as strata repeat the same few sums. Bit i of a
    gate's mask is set if the gate is zero whenever the candidate set for state i is all zero.
    """

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self.count = len(states)
        self.gates: dict[object, int] = {state: i for i, state in enumerate(states)}
        # What each gate feeds, and the other side if that is a product.
        self.feeds: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
        terms: dict[Expr, frozenset[int] | None] = {}
        for node in ordered(rates):
            terms[node] = self._terms(node, [terms[arg] for arg in node.args])
        self.never_empty = [i for i, rate in enumerate(rates) if terms[rate] is None]
        for i, rate in enumerate(rates):
            self.feeds[self._sum(terms[rate] or frozenset())].append((i, None))
        self.masks = dict.fromkeys(self.gates.values(), (1 << self.count) - 1)
        self.needed = [1 << i for i in range(self.count)]
        """For each state, the sets that are known to lose their own state without it."""

    def _terms(self, node: Expr, inner: list[frozenset[int] | None]) -> frozenset[int] | None:
        """The gates that must all be zero for the node to be, or None if nothing makes it so."""
        if not inner:
            known = frozenset([self.gates[node]]) if node in self.gates else None
            return frozenset() if node is ZERO else known
        a, b = inner[-min(2, len(inner))], inner[-1]
        if node.op == "lt" and node.args[0] is ZERO:
            return b  # A test such as I > 0 is false while I is empty.
        if node.op == "if" and node.args[2] is ZERO:
            return self._either(inner[0], a)
        if node.op == "mul":
            return self._either(a, b)
        if node.op in ("add", "sub", "min", "max", "if"):
            return None if a is None or b is None else a | b
        if node.op == "pick":
            return a  # From `keep_small_values`, whose two forms are equal.
        return inner[0] if node.op in _KEEP_ZERO else None

    def _either(self, a: frozenset[int] | None, b: frozenset[int] | None) -> frozenset[int] | None:
        """The same for a product, from those of its factors."""
        if a is None or b is None:
            return b if a is None else a
        return frozenset([self._product(self._sum(a), self._sum(b))])

    def _sum(self, terms: frozenset[int]) -> int:
        if terms not in self.gates:
            self.gates[terms] = len(self.gates)
            for term in terms:
                self.feeds[term].append((self.gates[terms], None))
        return self.gates[terms]

    def _product(self, a: int, b: int) -> int:
        if (a, b) not in self.gates:
            gate = self.gates[a, b] = len(self.gates)
            self.feeds[a].append((gate, b))
            self.feeds[b].append((gate, a))
        return self.gates[a, b]

    def without(self, states: list[int]) -> tuple[dict[int, int], int]:
        """The masks that change if these states leave every set, and the sets that are then lost.

        The masks' bits for a lost set mean nothing, since the search gives up on it at once.
        """
        masks, lost = self.masks, 0
        changed, pending = dict.fromkeys(states, 0), deque(states)
        while pending:
            gate = pending.popleft()
            if gate < self.count:
                lost |= self.needed[gate] & masks[gate] & ~changed[gate]
            for fed, other in self.feeds[gate]:
                kept = changed[gate] | (0 if other is None else changed.get(other, masks[other]))
                if (before := changed.get(fed, masks[fed])) & ~(kept | lost):
                    changed[fed] = before & kept
                    pending.append(fed)
        return changed, lost
