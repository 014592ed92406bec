"""Programs: assignments of expressions to rows of the work array, and loops of such assignments.

The leaves of these expressions are numbers and references to rows. No states or inputs are left.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from uq.expr.graph import Expr, make, rewrite
from uq.kernel.ir.ops import both, pick

Point = dict[Expr, Expr]
"""The expression that stands for each state, and for time, at one point of the solution."""
Stores = dict[Expr, Expr]
"""The new value of each row that is assigned to."""

SLOTS = ("slot", "lane_slot", "common_slot")
"""What a slot can read: a whole row, one lane of a row, or a number that all lanes share."""
CHOSEN = make("chosen")
"""The mask of the lanes whose bits are set in a program's argument."""


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code. Its stores are simultaneous: every row is read before any is written.

    The driver calls it with one integer argument, which is usually a set of lanes.
    """

    stores: Stores = field(default_factory=dict)
    masks: tuple[Expr, ...] = ()
    """Up to two sets of lanes to return to the driver."""
    one_lane: bool = False
    """If true, the argument is one lane. Its values are broadcast, so that the vector can evaluate
    that one draw at all of the SEARCH_POINTS."""
    prelude: tuple["Part", ...] = ()
    """What runs before the stores, in order."""
    postlude: tuple["Part", ...] = ()
    """What runs after them."""
    relocatable: bool = False
    """If true, the program is a subroutine, and its caller says how far to shift its stores."""
    in_blocks: bool = False
    """If true, each of its parts runs for one block after another, before the next part begins.
    The argument and the masks then hold the lanes of all blocks."""

    @property
    def roots(self) -> list[Expr]:
        """The values of its stores, and then its masks."""
        return [*self.stores.values(), *self.masks]

    def after(self, parts: "Iterable[Part]", rows: Mapping[Expr, Expr]) -> "Program":
        """The program with these parts added to its prelude, which leave some nodes in `rows`."""
        values, count = rewrite(self.roots, rows), len(self.stores)
        stores = dict(zip(self.stores, values[:count], strict=True))
        masks, prelude = tuple(values[count:]), (*self.prelude, *parts)
        return replace(self, stores=stores, masks=masks, prelude=prelude)


@dataclass(frozen=True)
class SubroutineCall:
    """Run a relocatable program, and write each of its results `rows` rows further on."""

    program: Program
    rows: int


@dataclass(frozen=True, eq=False)
class RowLoop:
    """Stores that are repeated `count` times. Each `loop_row` moves on by one row each time."""

    stores: Stores
    count: int


@dataclass(frozen=True, eq=False)
class IndexedLoop:
    """A few shapes of expression, each applied to many rows that an index table lists.

    A shape is an expression whose leaves are slots. `stream` is a series of runs: a shape's index,
    a count, and that many sets of rows. A set holds the row to write, and then a row for each slot.
    """

    shapes: tuple[Expr, ...]
    stream: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class MatrixTile:
    """A few rows of a matrix, times a vector. A negative index is that of a `common` number."""

    results: NDArray[np.int32]
    """(sums,): the rows to write."""
    columns: NDArray[np.int32]
    """(columns, 1 + sums): the row of the vector's element, and then its factor in each sum."""


Part = Program | SubroutineCall | RowLoop | IndexedLoop | MatrixTile


def masked(stores: Stores, *masks: Expr) -> Program:
    """A program that changes only the lanes in its argument."""
    chosen = {place: pick(CHOSEN, value, place) for place, value in stores.items()}
    return Program(chosen, tuple(both(CHOSEN, mask) for mask in masks))


def row(index: int) -> Expr:
    return make("row", label=str(index))


def loop_row(first: int) -> Expr:
    """In iteration i of a `RowLoop`, the row `first + i`."""
    return make("loop_row", label=str(first))


def common(index: int) -> Expr:
    """A number that all lanes share. These lie just before the work array, in reverse order."""
    return make("common", label=str(-1 - index))


def bound_function(key: str, first: int) -> Expr:
    """An external function whose parameters are in the rows from `first` on."""
    return make("bound", label=f"{key} {first}")


def slot(index: int, kind: str = "slot") -> Expr:
    """In a shape of an `IndexedLoop`, the operand at this index. `kind` is one of SLOTS."""
    return make(kind, label=str(index))
