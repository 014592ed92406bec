"""Operations that only the kernel has: rows of the work array, and choices lane by lane.

Unlike a model's comparisons, these are simply false for NaN.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

from uq.algebra.graph import ONE, ZERO, Expr, Operand, apply, make


@dataclass(frozen=True)
class Program:
    """Straight-line code: every row is read before any is written."""

    stores: dict[Expr, Expr] = field(default_factory=dict)
    attention: Expr | None = None
    """The lanes that need the driver afterwards."""
    masked: bool = False
    """Whether the argument is a mask of the only lanes to write."""
    one_lane: bool = False
    """Whether the argument is a lane, whose values are spread across the row of POINTS."""


def row(index: int) -> Expr:
    return make("row", label=str(index))


def less(a: Operand, b: Operand) -> Expr:
    return apply("less", a, b)


def at_most(a: Operand, b: Operand) -> Expr:
    return apply("at_most", a, b)


def is_nan(a: Expr) -> Expr:
    return apply("is_nan", a)


def both(*tests: Expr) -> Expr:
    return reduce(lambda a, b: apply("both", a, b), tests)


def either(*tests: Expr) -> Expr:
    return reduce(lambda a, b: apply("either", a, b), tests)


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


def greatest(values: Iterable[Expr]) -> Expr:
    """The largest, found pair by pair so that the comparisons need not wait for each other."""
    level = list(values) or [ZERO]
    while len(level) > 1:
        level = [reduce(greater, level[i : i + 2]) for i in range(0, len(level), 2)]
    return level[0]


def rough_inverse_root(a: Expr, degree: int) -> Expr:
    """a^(-1/degree) to within 7%, from the bits of a. An exact power would double a step's cost."""
    return make("rough_inverse_root", a, label=str(degree))
