"""The operations that only the kernel has: masks of lanes, and choices made lane by lane.

Lanes cannot branch, so a choice works out both values and then selects one with `pick`. A model's
own comparisons give 1, 0 or NaN. Those here give a mask, which is simply false for NaN.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce

from uq.expr.graph import ONE, ZERO, Expr, Operand, apply, total

MASK_OPS = frozenset({"less", "at_most", "is_nan", "both", "either", "unless", "chosen"})
"""The operations that give a mask of lanes, and not numbers."""


def less(a: Operand, b: Operand) -> Expr:
    return apply("less", a, b)


def at_most(a: Operand, b: Operand) -> Expr:
    return apply("at_most", a, b)


ALWAYS, NEVER = less(ZERO, ONE), less(ONE, ZERO)


def differ(a: Operand, b: Expr) -> Expr:
    return less(0, abs(a - b))


def is_nan(a: Expr) -> Expr:
    return apply("is_nan", a)


def is_finite(a: Expr) -> Expr:
    return less(abs(a), math.inf)


def both(*masks: Expr) -> Expr:
    return reduce(lambda a, b: apply("both", a, b), masks)


def either(*masks: Expr) -> Expr:
    return reduce(lambda a, b: apply("either", a, b), masks) if masks else NEVER


def unless(mask: Expr, exception: Expr) -> Expr:
    """The lanes that are in `mask` and not in `exception`."""
    return apply("unless", mask, exception)


def pick(mask: Expr, a: Operand, b: Operand) -> Expr:
    """A select: `a` in the lanes of the mask, and `b` in the others."""
    return apply("pick", mask, a, b)


def flag(mask: Expr) -> Expr:
    """The mask as 1 and 0, which a row can hold."""
    return pick(mask, ONE, ZERO)


def minimum(a: Operand, b: Operand) -> Expr:
    """The smaller of the two; b if either is NaN."""
    return apply("minimum", a, b)


def maximum(a: Operand, b: Operand) -> Expr:
    """The larger of the two; b if either is NaN."""
    return apply("maximum", a, b)


def _pairwise(op: Callable[[Expr, Expr], Expr], values: Iterable[Expr]) -> Expr:
    """Reduce the values as a balanced tree, so that the operations need not wait for each other."""
    level = list(values) or [ZERO]
    while len(level) > 1:
        level = [reduce(op, level[i : i + 2]) for i in range(0, len(level), 2)]
    return level[0]


def max_of(values: Iterable[Expr]) -> Expr:
    return _pairwise(maximum, values)


def min_of(values: Iterable[Expr]) -> Expr:
    return _pairwise(minimum, values)


def pairwise_sum(values: Iterable[Expr]) -> Expr:
    return _pairwise(Expr.__add__, values)


def l1_norm(states: Iterable[Expr], point: Mapping[Expr, Expr]) -> Expr:
    """The sum of these states' absolute values at a point."""
    return pairwise_sum(abs(point[state]) for state in states)


def weighted_sum(weights: Sequence[float], values: Sequence[Expr]) -> Expr:
    """The sum of weight*value, over as many values as there are weights."""
    return total(weight * value for weight, value in zip(weights, values, strict=False) if weight)


def rough_power(a: Expr, power: float) -> Expr:
    """a^power to within 7%, for a power from -1 to 1, by integer arithmetic on the bits of a."""
    return apply("rough_power", a, power)


def rough_ratio(a: Expr, b: Expr) -> Expr:
    """|a/b| to within 7%, with no division. NaN if a is."""
    return abs(a * rough_power(b, -1))
