"""Sparse LU factorisation by Gaussian elimination, with the pivots chosen once for all draws.

The pivots lie on the diagonal, in the order of Markowitz (1957): the next is the one with the least
product of the other entries in its row and in its column, which bounds its fill-in. There is no
numerical pivoting, since all lanes must do the same. In compartment models the diagonal dominates,
and elsewhere a poor pivot shows as an error that shortens the step.

Factoring and solving are then fixed lists of three kinds of instruction. A short list is written
out as expressions, and a long one becomes a table that a loop runs through.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uq.expr.graph import ZERO, Expr
from uq.kernel.ir.program import IndexedLoop, Program, slot
from uq.kernel.system import TooDense

# The most updates of entries in a factorisation that is written out, and in any factorisation.
_MOST_WRITTEN_OUT, _MOST_UPDATES = 400, 3_000_000

Place = tuple[int, int] | int
"""An entry of the matrix, or an index into the right-hand side."""
_INVERT, _SCALE, _SUBTRACT = range(3)
_OPERATIONS: tuple[Callable[..., Expr], ...] = (
    lambda a: 1 / a,
    lambda a, b: a * b,
    lambda a, b, c: a - b * c,
)
_SHAPES = tuple(build(*map(slot, range(i + 1))) for i, build in enumerate(_OPERATIONS))


class _Instruction(NamedTuple):
    operation: int
    operands: tuple[Place, ...]
    """The result replaces the first of these."""


@dataclass(frozen=True)
class _Pivot:
    index: int
    below: list[int]
    """The later rows that have an entry in its column."""
    beside: list[int]
    """The later columns that have an entry in its row."""


class SparseLU:
    """The LU factors of a matrix that is given as rows of {column: entry}.

    `prelude` gathers what must run, in order, before the results of `solve` can be read. Raises
    TooDense if the factorisation would cost too much.
    """

    def __init__(self, matrix: Sequence[Mapping[int, Expr]], new_row: Callable[[], Expr]) -> None:
        self.size, self.new_row = len(matrix), new_row
        self.prelude: list[Program | IndexedLoop] = []
        self.pivots = _markowitz_pivots([list(row) for row in matrix])
        self.values: dict[Place, Expr] = {
            (i, j): value for i, row in enumerate(matrix) for j, value in row.items()
        }
        self.solve_loop: IndexedLoop | None = None
        if sum((len(p.below) + 1) * (len(p.beside) + 1) for p in self.pivots) <= _MOST_WRITTEN_OUT:
            self._write_out(_factorisation(self.pivots))
            return
        self.rows: dict[Place, Expr] = defaultdict(new_row)
        factor_loop = self._as_loop(_factorisation(self.pivots))
        entries = {row: self.values.get(place, ZERO) for place, row in self.rows.items()}
        self.solve_loop = self._as_loop(_substitution(self.pivots))
        self.prelude += [Program(entries), factor_loop]

    def solve(self, right_side: Sequence[Expr]) -> list[Expr]:
        """Solve with the right side padded by zeros, and give as many unknowns as it had values."""
        count = len(right_side)
        padded = dict(enumerate([*right_side, *[ZERO] * (self.size - count)]))
        if self.solve_loop is None:
            self.values.update(padded.items())
            self._write_out(_substitution(self.pivots))
            return [self.values[i] for i in range(count)]
        load = Program({self.rows[i]: value for i, value in padded.items()})
        # The next solve uses the same rows, so the results are copied out.
        copies = {self.new_row(): self.rows[i] for i in range(count)}
        self.prelude += [load, self.solve_loop, Program(copies)]
        return list(copies)

    def _write_out(self, instructions: Iterable[_Instruction]) -> None:
        for operation, places in instructions:
            operands = (self.values.get(place, ZERO) for place in places)
            self.values[places[0]] = _OPERATIONS[operation](*operands)

    def _as_loop(self, instructions: Iterable[_Instruction]) -> IndexedLoop:
        stream: list[int] = []
        for operation, group in itertools.groupby(instructions, lambda each: each.operation):
            run = list(group)
            stream += [operation, len(run)]
            for _, places in run:
                stream += [int(self.rows[place].label) for place in (places[0], *places)]
        return IndexedLoop(_SHAPES, np.array(stream, dtype=np.int32))


def _markowitz_pivots(pattern: Sequence[Sequence[int]]) -> list[_Pivot]:
    """The symbolic factorisation, from the columns in which each row has entries."""
    rows = [set(entries) - {i} for i, entries in enumerate(pattern)]
    columns: list[set[int]] = [set() for _ in rows]
    for i, entries in enumerate(rows):
        for j in entries:
            columns[j].add(i)

    def cost(k: int) -> int:
        return len(rows[k]) * len(columns[k])

    queue = sorted((cost(k), k) for k in range(len(rows)))
    pivots: dict[int, _Pivot] = {}
    updates = 0
    while queue:
        queued_cost, k = heapq.heappop(queue)
        if k in pivots or queued_cost != cost(k):
            continue  # This item is out of date.
        updates += queued_cost
        if updates > _MOST_UPDATES:
            raise TooDense
        pivots[k] = _Pivot(k, sorted(columns[k]), sorted(rows[k]))
        for i in columns[k]:
            rows[i] = (rows[i] | rows[k]) - {i, k}
        for j in rows[k]:
            columns[j] = (columns[j] | columns[k]) - {j, k}
        for other in rows[k] | columns[k]:
            heapq.heappush(queue, (cost(other), other))
    return list(pivots.values())


def _factorisation(pivots: Iterable[_Pivot]) -> Iterator[_Instruction]:
    """Overwrite the matrix with L and U. The diagonal is left with the reciprocals of U's."""
    for pivot in pivots:
        k = pivot.index
        yield _Instruction(_INVERT, ((k, k),))
        for i in pivot.below:
            yield _Instruction(_SCALE, ((i, k), (k, k)))
        for i, j in itertools.product(pivot.below, pivot.beside):
            yield _Instruction(_SUBTRACT, ((i, j), (i, k), (k, j)))


def _substitution(pivots: Sequence[_Pivot]) -> Iterator[_Instruction]:
    """Forward and then back substitution, which overwrite the right side with the solution."""
    above: dict[int, list[int]] = defaultdict(list)
    for pivot in pivots:
        k = pivot.index
        for i in pivot.below:
            yield _Instruction(_SUBTRACT, (i, (i, k), k))
        for j in pivot.beside:
            above[j].append(k)
    for pivot in reversed(pivots):
        k = pivot.index
        yield _Instruction(_SCALE, (k, (k, k)))
        for i in above[k]:
            yield _Instruction(_SUBTRACT, (i, (i, k), k))
