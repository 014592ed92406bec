"""Find starts for Newton's method inside steep switches, which random starts would miss.

A state that a switch depends on is held at each value of a grid, and the other equations are solved
there. Wherever its own equation changes sign along the grid, bisection closes in on the root.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.analyses.threshold.equilibria.field import VectorField
from uq.expr.operations import Array
from uq.numerics.newton import newton_step

_POINTS, _BISECTIONS = 100, 32
_FIRST_ITERATIONS, _LATER_ITERATIONS = 20, 2
# The scan is left out where its Jacobians would hold more numbers than this.
_MOST_NUMBERS = 2_000_000


def scan(field: VectorField, values: Sequence[float]) -> tuple[Array, Array]:
    """The starts (states, starts), and the value of the parameter for each."""
    n = len(field.names)
    scanned = field.switching[: _MOST_NUMBERS // (_POINTS * len(values) * n * n)]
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
        for _ in range(_BISECTIONS if len(k) else 0):
            middle = (low + high) / 2
            x, own = _solve_others(field, x, p, held, middle, _LATER_ITERATIONS)
            low, high = np.where(own == sign, middle, low), np.where(own == sign, high, middle)
    return x, p


def _solve_others(
    field: VectorField, x: Array, p: Array, held: NDArray[np.intp], level: Array, iterations: int
) -> tuple[Array, Array]:
    """With the state `held` of each point at its `level`: the point, and that equation's sign."""
    n, rows = len(x), field.rows(np.ones(len(x), dtype=bool))
    is_held = np.arange(n)[:, None] == held
    x = np.where(is_held, level, x)
    for _ in range(iterations):
        values, slopes = field.linearise(x, p)
        step = newton_step(values[rows], slopes[rows, :-1], np.where(is_held, 0, x))
        x = np.clip(x + step, x / 30, 30 * x + field.scale[:, None])
    return x, np.sign(field.linearise(x, p)[0][rows[held], np.arange(len(p))])
