"""Factor a sparse matrix and solve with it: as expressions if it is small, and else as sweeps."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from uq.expr.graph import ZERO, Expr
from uq.kernel.methods.sparse import Entry, Pivot, plan_elimination
from uq.kernel.passes.control import Program, Sweep, slot

_MOST_WRITTEN_OUT = 400

# An instruction names its operation, the place that it changes, and what else it reads. A place is
# an entry of the matrix, or an index of the vector.
Place = Entry | int
Instruction = tuple[int, tuple[Place, ...]]
_INVERT, _SCALE, _SUBTRACT = range(3)
_OPERATIONS: tuple[Callable[..., Expr], ...] = (
    lambda a: 1 / a,
    lambda a, b: a * b,
    lambda a, b, c: a - b * c,
)
_SHAPES = tuple(build(*map(slot, range(i + 1))) for i, build in enumerate(_OPERATIONS))


def _factoring(pivots: Iterable[Pivot]) -> Iterator[Instruction]:
    for pivot in pivots:
        k = pivot.index
        yield _INVERT, ((k, k),)
        yield from ((_SCALE, ((i, k), (k, k))) for i in pivot.below)
        yield from ((_SUBTRACT, update) for update in pivot.updates())


def _solving(pivots: Sequence[Pivot]) -> Iterator[Instruction]:
    above: dict[int, list[int]] = defaultdict(list)
    for pivot in pivots:
        yield from ((_SUBTRACT, (i, (i, pivot.index), pivot.index)) for i in pivot.below)
        for j in pivot.beside:
            above[j].append(pivot.index)
    for k in (pivot.index for pivot in reversed(pivots)):
        yield _SCALE, (k, (k, k))
        yield from ((_SUBTRACT, (i, (i, k), k)) for i in above[k])


class Factors:
    """The LU factors of a matrix, given by rows. `prelude` gathers what must run, in order."""

    def __init__(self, matrix: Sequence[Mapping[int, Expr]], new_row: Callable[[], Expr]) -> None:
        self.size, self.new_row = len(matrix), new_row
        self.prelude: list[Program | Sweep] = []
        self.pivots = plan_elimination([list(own) for own in matrix])
        self.values: dict[Place, Expr] = {
            (i, j): value for i, own in enumerate(matrix) for j, value in own.items()
        }
        self.sweep: Sweep | None = None
        if sum((len(p.below) + 1) * (len(p.beside) + 1) for p in self.pivots) <= _MOST_WRITTEN_OUT:
            self._work_out(_factoring(self.pivots))
            return
        self.rows: dict[Place, Expr] = defaultdict(new_row)
        factoring = self._as_sweep(_factoring(self.pivots))
        filled = {place: self.values.get(entry, ZERO) for entry, place in self.rows.items()}
        self.sweep = self._as_sweep(_solving(self.pivots))
        self.prelude += [Program(filled), factoring]

    def _work_out(self, instructions: Iterable[Instruction]) -> None:
        for operation, places in instructions:
            operands = (self.values.get(place, ZERO) for place in places)
            self.values[places[0]] = _OPERATIONS[operation](*operands)

    def _as_sweep(self, instructions: Iterable[Instruction]) -> Sweep:
        stream: list[Any] = []
        for operation, run in itertools.groupby(instructions, lambda each: each[0]):
            stream += [operation, 0]
            first = len(stream)
            for _, places in run:
                stream += [self.rows[place].label for place in (places[0], *places)]
            stream[first - 1] = (len(stream) - first) // (operation + 2)
        return Sweep(_SHAPES, np.array(stream, dtype=np.int32))

    def keep(self, values: Iterable[Expr]) -> list[Expr]:
        """The same values, in a form that later solves need not work out again."""
        if self.sweep is None:
            return list(values)
        stores = {self.new_row(): value for value in values}
        self.prelude.append(Program(stores))
        return list(stores)

    def solve(self, right: Sequence[Expr]) -> list[Expr]:
        """The first unknowns, one for each value in `right`. The other equations equal zero."""
        padded = dict(enumerate([*right, *[ZERO] * (self.size - len(right))]))
        if self.sweep is None:
            self.values.update(padded.items())
            self._work_out(_solving(self.pivots))
            return [self.values[i] for i in range(len(right))]
        self.prelude += [Program({self.rows[i]: value for i, value in padded.items()}), self.sweep]
        return self.keep(self.rows[i] for i in range(len(right)))
