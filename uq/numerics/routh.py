"""Prove small matrices stable by Routh's criterion, for many draws at once.

Every number is carried with a bound on its rounding error, and counts as positive only if it is far
above that bound. So the test may fail to prove that a stable matrix is stable, but never errs the
other way. Matrices are arrays (n, n, draws).
"""

import numpy as np

from uq.expr.operations import Array
from uq.numerics.linalg import Mask

# A coefficient's error is taken to be this share of the size of its terms. That is a thousand times
# its rounding, so that the errors of second order, and those of the array itself, are covered too.
_ROUNDING = 1e-11
_UNDERFLOW = 1e-280


@np.errstate(all="ignore")
def is_stable_by_routh(matrix: Array) -> Mask:
    """For each draw, whether the first column of Routh's array is surely positive."""
    row = _berkowitz(matrix, -1)
    error = _ROUNDING * _berkowitz(np.abs(matrix), 1) + _UNDERFLOW
    proved = np.ones(matrix.shape[2], dtype=bool)
    # Two rows of the array are interleaved, and each turn replaces the upper one by the next.
    while len(row) > 1:
        proved &= row[1] > error[1]
        ratio = row[0] / row[1]
        ratio_error = (error[0] + ratio * error[1]) / row[1]
        error[2:-1:2] += ratio * error[3::2] + ratio_error * np.abs(row[3::2])
        row[2:-1:2] -= ratio * row[3::2]
        row, error = row[1:], error[1:]
    return proved


def _berkowitz(matrix: Array, sign: int) -> Array:
    """The coefficients (n + 1, draws) of det(λI - matrix), from λⁿ down, if `sign` is -1.

    The method of Berkowitz (1984) borders the matrix one row at a time, and does not divide. So
    with the sign 1 and the entries' absolute values, it gives the size of each coefficient's terms.
    """
    coefficients = np.zeros((len(matrix) + 1, matrix.shape[2]))
    coefficients[0] = 1
    for k in range(len(matrix)):
        inner = sign * coefficients[: k + 1]
        coefficients[1 : k + 2] += matrix[k, k] * inner
        column = matrix[:k, k]
        for power in range(k):
            walks = np.einsum("id,id->d", matrix[k, :k], column)
            coefficients[power + 2 : k + 2] += walks * inner[: k - power]
            if power < k - 1:
                column = np.einsum("ijd,jd->id", matrix[:k, :k], column)
    return coefficients
