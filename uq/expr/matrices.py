"""Sparse matrices of expressions, such as Jacobians, and their dense values for many draws."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from uq.expr.graph import ZERO, Expr
from uq.expr.operations import Array

Entries = dict[tuple[int, int], Expr]
"""The entries that are not zero, by row and column."""


def entries_of(rows: Sequence[Mapping[int, Expr]]) -> Entries:
    """From rows that map a column to its entry, as `gradients` gives them."""
    return {(i, j): row[j] for i, row in enumerate(rows) for j in sorted(row) if row[j] is not ZERO}


class SparsityPattern:
    """The positions of the entries of a matrix that may differ from zero."""

    def __init__(self, positions: Iterable[tuple[int, int]], shape: tuple[int, int]) -> None:
        self.rows, self.columns = np.array(list(positions), dtype=np.intp).reshape(-1, 2).T
        self.shape = shape

    def dense(self, values: Array) -> Array:
        """From (entries, draws) to (rows, columns, draws)."""
        matrix = np.zeros((*self.shape, values.shape[1]))
        matrix[self.rows, self.columns] = values
        return matrix
