"""The sparse linear algebra of an implicit step, planned once for all draws.

A force of infection makes the Jacobian dense, since it ties every stratum to every other. Such
widely shared sums become unknowns of their own, which leaves a larger but far sparser system.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from uq.expr.calculus import gradients
from uq.expr.graph import Expr, make, ordered
from uq.kernel.passes.control import TESTS

_MOST_SUPPORT, _LEAST_SAVING = 256, 10
_SMALL_SYSTEM = 12
_MOST_UPDATES = 3_000_000

Entry = tuple[int, int]


class TooDense(Exception):
    """The factors would take too long to work out at every step."""


def linearise(states: Sequence[Expr], rates: Sequence[Expr]) -> list[dict[int, Expr]]:
    """The slopes of each rate and then of each shared sum, by the states and then those sums."""
    shared = _shared_sums(states, rates) if len(states) > _SMALL_SYSTEM else []
    # Under another label a sum is a function of its terms, and not the unknown itself.
    opened = [make(node.op, *node.args, label="opened") for node in shared]
    return gradients([*rates, *opened], [*states, *shared])


def _shared_sums(states: Sequence[Expr], rates: Sequence[Expr]) -> list[Expr]:
    nodes = [node for node in ordered(rates) if node.has_state]
    uses = Counter([*(arg for node in nodes for arg in node.args), *rates])
    support = {state: frozenset([state]) for state in states}
    shared = []
    for node in nodes:
        if node.args:
            own = frozenset().union(*(support[arg] for arg in node.args if arg.has_state))
            saving = (uses[node] - 1) * (len(own) - 1)
            if node.op not in TESTS and (saving >= _LEAST_SAVING or len(own) > _MOST_SUPPORT):
                shared.append(node)
                own = frozenset([node])
            support[node] = own
    return shared


@dataclass(frozen=True)
class Pivot:
    """An unknown, the later equations that hold it, and the later unknowns in its own."""

    index: int
    below: list[int]
    beside: list[int]

    def updates(self) -> Iterator[tuple[Entry, Entry, Entry]]:
        """Each entry that elimination changes, and the two whose product it loses."""
        k = self.index
        return (((i, j), (i, k), (k, j)) for i in self.below for j in self.beside)


def plan_elimination(pattern: Sequence[Sequence[int]]) -> list[Pivot]:
    """Diagonal pivots in Markowitz's (1957) order, from the columns that each row holds.

    No rows are exchanged, since all lanes must do the same. In compartment models the diagonal
    dominates, and elsewhere a poor pivot shows as an error that shortens the step.
    """
    rows = [set(columns) - {i} for i, columns in enumerate(pattern)]
    columns: list[set[int]] = [set() for _ in rows]
    for i, own in enumerate(rows):
        for j in own:
            columns[j].add(i)

    def cost(k: int) -> tuple[int, int]:
        return len(rows[k]) * len(columns[k]), k

    queue = sorted(map(cost, range(len(rows))))
    pivots: dict[int, Pivot] = {}
    updates = 0
    while queue:
        listed, k = heapq.heappop(queue)
        if k in pivots or listed != cost(k)[0]:
            continue
        if (updates := updates + listed) > _MOST_UPDATES:
            raise TooDense
        pivots[k] = Pivot(k, sorted(columns[k]), sorted(rows[k]))
        for i in columns[k]:
            rows[i] = (rows[i] | rows[k]) - {i, k}
        for j in rows[k]:
            columns[j] = (columns[j] | columns[k]) - {j, k}
        for other in rows[k] | columns[k]:
            heapq.heappush(queue, cost(other))
    return list(pivots.values())
