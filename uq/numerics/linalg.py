"""Linear algebra on one small matrix for each draw, with the draws on the last axis.

For matrices of a few rows this is ten times faster than NumPy's stacked LAPACK calls, and a
singular matrix spoils only its own draw. Larger ones are mostly zero, and entries that are zero in
every draw are passed over, which changes no bit of any draw that has a result.
"""

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Mask = NDArray[np.bool_]

_SMALL, _FEW = 6, 10_000
_SQUARINGS = 24


def _used(entries: Array, offset: int = 0) -> NDArray[np.intp]:
    return np.flatnonzero(entries.any(axis=1)) + offset


def eliminate(matrix: Array, closed: float | None = None) -> Array:
    """The LU factors of (n, n, draws), packed in one array, with no exchange of rows.

    A pivot within the share `closed` of zero becomes infinite, which takes its state out.
    """
    lu, n = matrix.copy(), len(matrix)
    for k in range(n):
        if closed is not None:
            lu[k, k][np.abs(lu[k, k]) <= closed * np.abs(matrix[k, k])] = np.inf
        if n - k <= _SMALL or lu[k:, k:].size < _FEW:
            lu[k + 1 :, k] /= lu[k, k]
            lu[k + 1 :, k + 1 :] -= lu[k + 1 :, k, None] * lu[k, k + 1 :]
        elif len(rows := _used(lu[k + 1 :, k], k + 1)):
            shares = lu[rows, k] = lu[rows, k] / lu[k, k]
            columns = _used(lu[k, k + 1 :], k + 1)
            if 4 * len(rows) * len(columns) > (n - k) ** 2:
                lu[k + 1 :, k + 1 :] -= lu[k + 1 :, k, None] * lu[k, k + 1 :]
            else:
                lu[rows[:, None], columns] -= shares[:, None] * lu[k, columns]
    return lu


def diagonal(matrix: Array) -> Array:
    index = np.arange(len(matrix))
    return matrix[index, index]


def solve(lu: Array, right: Array, transposed: bool = False) -> Array:
    """x in A x = right, from the factors of A. `right` is (n, draws) or (n, columns, draws).

    `transposed` says that the factors are those of the transpose of A, themselves transposed.
    """
    x, n = right.copy(), len(right)
    wide = lu if right.ndim == 2 else lu[:, :, None]
    dense = right.ndim == 2 or n <= _SMALL or right.size < _FEW
    for lower in (True, False):
        for k in range(n) if lower else reversed(range(n)):
            if lower == transposed:
                x[k] /= lu[k, k]
            part = slice(k + 1, n) if lower else slice(0, k)
            rows = part if dense else _used(lu[part, k], part.start)
            x[rows] -= wide[rows, k] * x[k]
    return x


def multiply(left: Array, right: Array) -> Array:
    """left @ right for each draw."""
    if len(left) * right.shape[1] <= _SMALL:
        columns = [product(left, right[:, j]) for j in range(right.shape[1])]
        return np.stack(columns, axis=1)
    return np.asarray(_stacked(left) @ _stacked(right)).transpose(1, 2, 0)


def _stacked(matrix: Array) -> Array:
    """With the draws first, and in one layout for any number of them, so that BLAS adds alike."""
    return np.array(matrix.transpose(2, 0, 1), order="C")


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
    off = matrix.copy()
    off[range(len(off)), range(len(off))] = 0
    return np.asarray(off.max(axis=(0, 1), initial=0) <= 1e-12 * largest(matrix))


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
    radius = _perron_root(np.maximum(_stacked(matrix), 0))
    doubtful = np.flatnonzero(np.isnan(radius))
    radius[doubtful] = np.abs(eigenvalues(matrix[:, :, doubtful])).max(axis=1, initial=0)
    return radius


def _perron_root(stack: Array) -> Array:
    """By repeated squaring, which is several times faster than finding every eigenvalue.

    A root is given only once the bound of Collatz and Wielandt meets it, and is else NaN.
    """
    found, draws = np.full(len(stack), np.nan), np.arange(len(stack))
    n = stack.shape[1]
    ones = np.ones((n, 1))

    def totals(columns: Array) -> Array:
        return np.asarray(ones.T @ columns)

    # The shift ends the alternation between two sexes, or between hosts and vectors.
    sums = stack @ ones
    shift = np.sqrt(totals(stack @ sums) / n) / 4
    power = stack / shift + np.eye(n)
    for squaring in range(_SQUARINGS if n else 0):
        power = power @ power
        if squaring % 3 != 2:
            continue
        vector = power @ ones
        size = totals(vector)
        image = stack @ vector
        root = (totals(image) / size).ravel()
        done = (image <= (1 + 2e-14) * root[:, None, None] * vector).all(axis=(1, 2))
        found[draws[done]] = root[done]
        going = ~done & np.isfinite(root)
        if not going.any():
            break
        power /= size
        if not going.all():
            draws, stack, power = draws[going], stack[going], power[going]
    return found
