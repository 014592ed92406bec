"""Operations that only the kernel has: rows of the work array, and choices lane by lane.

Unlike a model's comparisons, these are simply false for NaN.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from uq.algebra.graph import ONE, ZERO, Expr, Operand, apply, make

TESTS = frozenset({"less", "at_most", "is_nan", "both", "either", "unless", "chosen"})
"""The operations that give a mask of lanes, and not numbers."""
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
class Program:
    """Straight-line code: every row is read before any is written."""

    stores: dict[Expr, Expr] = field(default_factory=dict)
    masks: tuple[Expr, ...] = ()
    """Sets of lanes to report to the driver."""
    one_lane: bool = False
    """Whether the argument is a lane, whose values are spread across the row of POINTS."""
    prelude: tuple["Program | Sweep", ...] = ()
    """What runs first."""


def masked(stores: dict[Expr, Expr], *masks: Expr) -> Program:
    """A program that touches only the lanes in its argument."""
    chosen = {place: pick(CHOSEN, value, place) for place, value in stores.items()}
    return Program(chosen, tuple(both(CHOSEN, mask) for mask in masks))


def row(index: int) -> Expr:
    return make("row", label=str(index))


def slot(index: int, one_lane: bool = False) -> Expr:
    """In a sweep's shape, the row that the stream gives in this place."""
    return make("lane_slot" if one_lane else "slot", label=str(index))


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
    return abs(a * rough_inverse_root(b, 1))


def rough_inverse_root(a: Expr, degree: int) -> Expr:
    """a^(-1/degree) to within 7%, from the bits of a. An exact power would double a step's cost."""
    return make("rough_inverse_root", a, label=str(degree))
