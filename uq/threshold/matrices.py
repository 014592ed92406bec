"""Linear algebra on one small matrix for each draw, with the draws on the last axis.

For matrices of a few rows this is ten times faster than NumPy's stacked LAPACK calls, and a
singular matrix spoils only its own draw.
"""

import numpy as np
from numpy.typing import NDArray

from uq.algebra.operations import Array

Mask = NDArray[np.bool_]


def eliminate(matrix: Array) -> Array:
    """The LU factors of (n, n, draws), packed in one array, with no exchange of rows."""
    lu = matrix.copy()
    for k in range(len(lu) - 1):
        lu[k + 1 :, k] /= lu[k, k]
        lu[k + 1 :, k + 1 :] -= lu[k + 1 :, k, None] * lu[k, k + 1 :]
    return lu


def diagonal(matrix: Array) -> Array:
    index = np.arange(len(matrix))
    return matrix[index, index]


def solve(lu: Array, right: Array) -> Array:
    """x in A x = right, from the factors of A. `right` is (n, draws)."""
    x = right.copy()
    for k in range(len(x) - 1):
        x[k + 1 :] -= lu[k + 1 :, k] * x[k]
    for k in reversed(range(len(x))):
        x[k] /= lu[k, k]
        x[:k] -= lu[:k, k] * x[k]
    return x


def product(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, added in an order that does not depend on the number of draws."""
    result = np.zeros((len(matrix), vector.shape[1]))
    for k, entry in enumerate(vector):
        result += matrix[:, k] * entry
    return result


def largest(matrix: Array) -> Array:
    """The size of each draw's largest entry."""
    return np.asarray(np.abs(matrix).max(axis=(0, 1), initial=0))


def has_no_positive_coupling(matrix: Array) -> Mask:
    """Whether every entry off the diagonal is at most zero, but for rounding."""
    off = matrix[~np.eye(len(matrix), dtype=bool)]
    return np.asarray((off <= 1e-12 * largest(matrix)).all(axis=0))


def has_positive_pivots(matrix: Array, lu: Array, margin: float = 1e-12) -> Mask:
    """With no positive coupling, this holds just if every eigenvalue has a positive real part."""
    return np.asarray((diagonal(lu) > margin * np.abs(diagonal(matrix))).all(axis=0))


def eigenvalues(matrix: Array) -> NDArray[np.complex128]:
    """(draws, n). A draw whose matrix is not finite gets NaN."""
    finite = np.isfinite(matrix).all(axis=(0, 1))
    values = np.full((matrix.shape[2], len(matrix)), np.nan, dtype=complex)
    values[finite] = np.linalg.eigvals(matrix[:, :, finite].transpose(2, 0, 1))
    return values


def spectral_radius(matrix: Array) -> Array:
    """The largest eigenvalue of a matrix with no negative entry."""
    if len(matrix) == 1:
        return np.asarray(np.abs(matrix[0, 0]))
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.asarray((a + d) / 2 + np.sqrt(((a - d) / 2) ** 2 + np.abs(b * c)))
    return np.asarray(np.abs(eigenvalues(matrix)).max(axis=1, initial=0))
