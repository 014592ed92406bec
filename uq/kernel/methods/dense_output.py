"""Dense output: the polynomial that interpolates the solution within a step, and bounds on it.

Every method writes a state at the fraction s of a step in the nested form

    y(t + s*h) = c0 + s*(c1 + (1 - s)*(c2 + s*(c3 + (1 - s)*(c4 + ...))))

as the codes DOPRI5 and DOP853 do (Hairer, Nørsett and Wanner 1993, II.6). Here c0 = y(t) and
c1 = y(t + h) - y(t), so the polynomial meets both ends of the step whatever the later terms are.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from uq.expr.graph import TIME, Expr, Operand
from uq.kernel.ir.ops import weighted_sum
from uq.kernel.ir.program import Point

Coefficients = Mapping[Expr, Sequence[Expr]]
"""The coefficients c0, c1, ... of each state."""


def interpolate(coefficients: Sequence[Expr], fraction: Operand) -> Expr:
    """One state at this fraction of the step."""
    value = coefficients[-1]
    for i in reversed(range(len(coefficients) - 1)):
        value = coefficients[i] + (1 - fraction if i % 2 else fraction) * value
    return value


def dense_point(coefficients: Coefficients, start: Expr, size: Expr, fraction: Operand) -> Point:
    """The states and the time at this fraction of the step from `start` to `start + size`."""
    point = {state: interpolate(terms, fraction) for state, terms in coefficients.items()}
    return point | {TIME: start + fraction * size}


def bernstein_coefficients(values: Sequence[Expr]) -> tuple[list[Expr], float]:
    """The inner Bernstein coefficients of the polynomial through evenly spaced values.

    By the convex hull property, the polynomial stays between the least and the greatest of these
    and its two ends. So a step can rule out a peak or a root without searching for it. Also gives
    the coefficients' rounding error, as a fraction of the values' size.
    """
    weights = _values_to_bernstein(len(values) - 1)
    rounding = 3 * sys.float_info.epsilon * np.abs(weights).sum(axis=1).max()
    return [weighted_sum(row, values) for row in weights], float(rounding)


@cache
def _values_to_bernstein(degree: int) -> list[list[float]]:
    """The inverse of the Bernstein basis at evenly spaced points, less its first and last rows."""
    s, k = np.linspace(0, 1, degree + 1)[:, None], np.arange(degree + 1)
    basis = [math.comb(degree, i) for i in k] * s**k * (1 - s) ** (degree - k)
    return list(np.linalg.inv(basis)[1:-1].tolist())
