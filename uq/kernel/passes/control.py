"""Operations that only the kernel has: rows of the work array, and choices lane by lane.

Unlike a model's comparisons, these are simply false for NaN.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from uq.expr.graph import ONE, ZERO, Expr, Operand, apply, make

TESTS = frozenset({"less", "at_most", "is_nan", "both", "either", "unless", "chosen"})
"""The operations that give a mask of lanes, and not numbers."""
SLOTS = ("slot", "lane_slot", "common_slot")
"""A whole row, one lane of a row, and a number that all lanes share."""
CHOSEN = make("chosen")
"""The lanes in a program's argument."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A few shapes of expression, each applied to many rows in turn.

    `stream` is a series of runs: a shape's index, a count, and that many sets of rows. A set holds
    the row to write, and then one for each of the shape's slots.
    """

    shapes: tuple[Expr, ...]
    stream: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Each:
    """Stores that are made `count` times, with the rows given by `each` moving on by one."""

    stores: dict[Expr, Expr]
    count: int


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code: every row is read before any is written."""

    stores: dict[Expr, Expr] = field(default_factory=dict)
    masks: tuple[Expr, ...] = ()
    """Sets of lanes to report to the driver."""
    one_lane: bool = False
    """Whether the argument is a lane, whose values are spread across the row of POINTS."""
    prelude: tuple["Part", ...] = ()
    """What runs first."""
    moved: bool = False
    """Whether the stores go to rows further on, as a `Call` says."""


@dataclass(frozen=True)
class Call:
    program: Program
    rows: int


Part = Program | Sweep | Each | Call


def masked(stores: dict[Expr, Expr], *masks: Expr) -> Program:
    """A program that touches only the lanes in its argument."""
    chosen = {place: pick(CHOSEN, value, place) for place, value in stores.items()}
    return Program(chosen, tuple(both(CHOSEN, mask) for mask in masks))


def row(index: int) -> Expr:
    return make("row", label=str(index))


def each(first: int) -> Expr:
    return make("each", label=str(first))


def common(index: int) -> Expr:
    """A number that all lanes share. These lie just before the work array, backwards."""
    return make("common", label=str(-1 - index))


def slot(index: int, kind: str = "slot") -> Expr:
    """In a sweep's shape, the place that the stream gives. `kind` is one of SLOTS."""
    return make(kind, label=str(index))


def less(a: Operand, b: Operand) -> Expr:
    return apply("less", a, b)


def at_most(a: Operand, b: Operand) -> Expr:
    return apply("at_most", a, b)


def is_nan(a: Expr) -> Expr:
    return apply("is_nan", a)


def both(*tests: Expr) -> Expr:
    return reduce(lambda a, b: apply("both", a, b), tests)


def either(*tests: Expr) -> Expr:
    return reduce(lambda a, b: apply("either", a, b), tests) if tests else less(ONE, ZERO)


def unless(test: Expr, exception: Expr) -> Expr:
    return apply("unless", test, exception)


def differ(a: Operand, b: Expr) -> Expr:
    return less(0, abs(a - b))


def pick(test: Expr, a: Operand, b: Operand) -> Expr:
    return apply("pick", test, a, b)


def flag(test: Expr) -> Expr:
    return pick(test, ONE, ZERO)


def lesser(a: Operand, b: Operand) -> Expr:
    """The smaller of the two; b if either is NaN."""
    return pick(less(a, b), a, b)


def greater(a: Operand, b: Operand) -> Expr:
    """The larger of the two; b if either is NaN."""
    return pick(less(b, a), a, b)


def _pairwise(op: Callable[[Expr, Expr], Expr], values: Iterable[Expr]) -> Expr:
    """Combine the values pair by pair, so that the operations need not wait for each other."""
    level = list(values) or [ZERO]
    while len(level) > 1:
        level = [reduce(op, level[i : i + 2]) for i in range(0, len(level), 2)]
    return level[0]


def greatest(values: Iterable[Expr]) -> Expr:
    return _pairwise(greater, values)


def least(values: Iterable[Expr]) -> Expr:
    return _pairwise(lesser, values)


def summed(values: Iterable[Expr]) -> Expr:
    return _pairwise(Expr.__add__, values)


def rough_ratio(a: Expr, b: Expr) -> Expr:
    """|a/b| to within 7%, with no division. NaN if a is."""
    return abs(a * rough_power(b, -1))


def rough_power(a: Expr, power: float) -> Expr:
    """a^power to within 7%, from the bits of a, for a power from -1 to 1.

    An exact power would double a small model's step.
    """
    return make("rough_power", a, label=repr(float(power)))
