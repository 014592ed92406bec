"""Expressions that are evaluated again and again, and matrices of them that are mostly zero."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from uq.expr.calculus import magnitudes
from uq.expr.evaluator import Values, compute
from uq.expr.graph import ZERO, Expr, ordered
from uq.expr.operations import OPERATIONS, Array
from uq.expr.overflow import without_overflow

Entries = dict[tuple[int, int], Expr]


class Plan:
    """`compute_rows`, put in order once. Each array is let go after its last use."""

    def __init__(self, roots: Iterable[Expr]) -> None:
        roots = without_overflow(roots)
        nodes = ordered(roots)
        literals = [node for node in nodes if node.op in ("number", "table")]
        steps = [node for node in nodes if node.args]
        self.leaves = [n for n in nodes if not n.args and n.op not in ("number", "table")]
        self.literals = compute(literals, {})
        index = {node: i for i, node in enumerate([*self.leaves, *literals, *steps])}
        last = {arg: node for node in steps for arg in node.args} | dict.fromkeys(roots)
        self.steps = [
            (
                OPERATIONS[node.op],
                [index[arg] for arg in node.args],
                [index[arg] for arg in node.args if last[arg] is node],
            )
            for node in steps
        ]
        self.roots = [index[root] for root in roots]

    def __call__(self, known: Values, draws: int) -> Array:
        values: list[Any] = [*(known[leaf] for leaf in self.leaves), *self.literals]
        with np.errstate(all="ignore"):
            for operation, operands, spent in self.steps:
                values.append(operation(*[values[i] for i in operands]))
                for i in spent:
                    values[i] = None
        rows = np.empty((len(self.roots), draws))
        for k, i in enumerate(self.roots):
            rows[k] = values[i]
        return rows


def term_sizes(roots: Sequence[Expr]) -> list[Expr]:
    """The size of each root's terms, in a form in which a Hill term's does not overflow."""
    return magnitudes(without_overflow(roots))


def entries_of(rows: Sequence[Mapping[int, Expr]]) -> Entries:
    return {(i, j): row[j] for i, row in enumerate(rows) for j in sorted(row) if row[j] is not ZERO}


class Pattern:
    """Where the entries of a matrix stand."""

    def __init__(self, places: Iterable[tuple[int, int]], shape: tuple[int, int]) -> None:
        self.rows, self.columns = np.array(list(places), dtype=np.intp).reshape(-1, 2).T
        self.shape = shape

    def filled(self, values: Array) -> Array:
        """From (entries, draws) to (rows, columns, draws)."""
        matrix = np.zeros((*self.shape, values.shape[1]))
        matrix[self.rows, self.columns] = values
        return matrix
