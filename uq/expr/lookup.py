"""Data as a function: a table of numbers in the graph, and the two operations that read one.

`piece(knots, x)` counts the knots at or below x, and jumps as `floor` does. `entry(table, i)` is
the table's number at that count. Steps and straight lines between points are both made of these.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from uq.expr.graph import Expr, apply, make
from uq.expr.operations import Array


def table(numbers: Iterable[float]) -> Expr:
    """A leaf that holds a list of numbers."""
    return make("table", label=" ".join(repr(float(number)) for number in numbers))


@lru_cache(maxsize=1024)
def numbers_of(node: Expr) -> Array:
    return np.array(node.label.split(), dtype=float)


def interpolated(x: Expr, knots: Sequence[float], values: Sequence[float], linear: bool) -> Expr:
    """Linear or stepwise interpolation at x. Beyond the ascending knots the end values hold."""
    piece = apply("piece", table(knots), x)
    level = apply("entry", table([values[0], *values]), piece)
    if not linear:
        return level
    slope = apply("entry", table([0, *np.diff(values) / np.diff(knots), 0]), piece)
    return level + slope * (x - apply("entry", table([knots[0], *knots]), piece))
