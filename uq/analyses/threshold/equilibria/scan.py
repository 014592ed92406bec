"""Find starts for Newton's method inside steep switches, which random starts would miss.

A state that a switch depends on is held at each value of a grid, and the other equations are solved
there. Wherever its own equation changes sign along the grid, bisection closes in on the root.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.analyses.threshold.equilibria.field import VectorField
from uq.expr.operations import Array
from uq.numerics.newton import damped_newton_step

_POINTS, _BISECTIONS = 100, 32
_FIRST_ITERATIONS, _LATER_ITERATIONS = 20, 2
# Only so many states are scanned that the Jacobians hold at most this many numbers.
_MAX_NUMBERS = 2_000_000


def scan(field: VectorField, values: Sequence[float]) -> tuple[Array, Array]:
    """The starts (states, starts), and the value of the parameter for each."""
    n = len(field.names)
    scanned = field.steep_arguments[: _MAX_NUMBERS // (_POINTS * len(values) * n * n)]
    if not scanned:
        return np.empty((n, 0)), np.empty(0)
    grid = np.geomspace(1e-6 * min(1, field.scale.min()), 1e3 * field.scale.max(), _POINTS)
    held, p, level = (a.ravel() for a in np.meshgrid(scanned, values, grid, indexing="ij"))
    x = np.repeat(field.scale[:, None], len(p), axis=1)
    with np.errstate(all="ignore"):
        x, sign = _solve_others(field, x, p, held, level, _FIRST_ITERATIONS)
        (k,) = np.nonzero((sign[:-1] * sign[1:] < 0) & (level[:-1] < level[1:]))
        low, high = level[k], level[k + 1]
        x, p, held, sign = x[:, k], p[k], held[k], sign[k]
        if not len(k):
            return x, p
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            x, sign_there = _solve_others(field, x, p, held, middle, _LATER_ITERATIONS)
            is_above = sign_there == sign
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
    return x, p


def _solve_others(
    field: VectorField, x: Array, p: Array, held: NDArray[np.intp], level: Array, iterations: int
) -> tuple[Array, Array]:
    """Solve with one state of each point `held` at a level. Also gives the sign of its rate."""
    n, rows = len(x), field.rows(np.ones(len(x), dtype=bool))
    is_held, scale = np.arange(n)[:, None] == held, field.scale[:, None]
    x = np.where(is_held, level, x)
    for _ in range(iterations):
        residuals, jacobian = field.linearise(x, p)
        x = damped_newton_step(residuals[rows], jacobian[rows, :-1], x, scale, is_held)
    return x, np.sign(field.linearise(x, p)[0][rows[held], np.arange(len(p))])
