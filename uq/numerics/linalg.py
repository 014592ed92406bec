"""Batched linear algebra: one matrix for each draw, with the draws on the last axis.

Matrices are arrays (n, n, draws), and vectors are (n, draws). For matrices of a few rows this is
ten times faster than NumPy's stacked LAPACK calls, and a singular matrix spoils only its own draw.
Larger ones are mostly zero, and entries that are zero in every draw are skipped, which changes no
bit of any draw that has a result.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Mask = NDArray[np.bool_]

LAPACK_SIZE = 24
"""Beyond this many rows, LAPACK on one full matrix at a time is the faster."""
# It does not pay to look for zeros in a matrix of so few rows, or in an array of so few numbers.
_FEW_ROWS, _FEW_NUMBERS = 6, 10_000
_SQUARINGS = 24
_MIN_PIVOT = 1e-2


def _nonzero(entries: Array, offset: int) -> NDArray[np.intp]:
    """The indices, counted from `offset`, of the entries that are not zero in every draw."""
    return np.flatnonzero(entries.any(axis=1)) + offset


def lu_factor(matrix: Array, zero_pivot: float | None = None) -> Array:
    """The LU factors, packed in one array. There is no pivoting, which an M-matrix does not need.

    A pivot below the share `zero_pivot` of its diagonal entry is made infinite, so that `lu_solve`
    sets its unknown to zero and leaves its equation out.
    """
    lu, n = matrix.copy(), len(matrix)
    for k in range(n):
        if zero_pivot is not None:
            lu[k, k][np.abs(lu[k, k]) <= zero_pivot * np.abs(matrix[k, k])] = np.inf
        if k == n - 1:
            break
        if n - k <= _FEW_ROWS or lu[k:, k:].size < _FEW_NUMBERS:
            lu[k + 1 :, k] /= lu[k, k]
            lu[k + 1 :, k + 1 :] -= lu[k + 1 :, k, None] * lu[k, k + 1 :]
        elif len(rows := _nonzero(lu[k + 1 :, k], k + 1)):
            multipliers = lu[rows, k] = lu[rows, k] / lu[k, k]
            columns = _nonzero(lu[k, k + 1 :], k + 1)
            if 4 * len(rows) * len(columns) > (n - k) ** 2:
                lu[k + 1 :, k + 1 :] -= lu[k + 1 :, k, None] * lu[k, k + 1 :]
            else:
                lu[rows[:, None], columns] -= multipliers[:, None] * lu[k, columns]
    return lu


def lu_solve(lu: Array, right: Array, transposed: bool = False) -> Array:
    """x in A x = right, from the factors of A. `right` is (n, draws) or (n, columns, draws).

    To solve with the transpose of A, pass the transposed factors and set `transposed`. The unit
    diagonal then belongs to the upper triangle.
    """
    x, n = right.copy(), len(right)
    wide = lu if right.ndim == 2 else lu[:, :, None]
    dense = right.ndim == 2 or n <= _FEW_ROWS or right.size < _FEW_NUMBERS
    for k in range(n):
        if transposed:
            x[k] /= lu[k, k]
        if k < n - 1:
            rows = slice(k + 1, n) if dense else _nonzero(lu[k + 1 :, k], k + 1)
            x[rows] -= wide[rows, k] * x[k]
    for k in reversed(range(n)):
        if not transposed:
            x[k] /= lu[k, k]
        if k > 0:
            rows = slice(0, k) if dense else _nonzero(lu[:k, k], 0)
            x[rows] -= wide[rows, k] * x[k]
    return x


def factor_iteration_matrix(jacobian: Array, h: Array) -> tuple[Callable[[Array], Array], Mask]:
    """Factor I - h*jacobian, the matrix of an implicit Euler step of length h (draws,).

    Returns a function that solves with it, and whether its determinant is clearly positive.
    """
    n = len(jacobian)
    if n <= LAPACK_SIZE:
        lu = lu_factor(np.eye(n)[:, :, None] - h * jacobian)
        return lambda right: lu_solve(lu, right), _has_positive_determinant(diagonal(lu), 0)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, swaps = [], np.empty((n, len(h))), np.empty(len(h), dtype=int)
    for k, step in enumerate(h):
        matrix = np.multiply(jacobian[:, :, k], -step, order="F")
        matrix.flat[:: n + 1] += 1
        lu, rows, _ = dgetrf(matrix, overwrite_a=True)
        factors.append((lu, rows))
        pivots[:, k], swaps[k] = lu.diagonal(), np.count_nonzero(rows != np.arange(n))

    def solve(right: Array) -> Array:
        x = np.empty_like(right)
        for k, (packed, permutation) in enumerate(factors):
            x[:, k] = dgetrs(packed, permutation, right[:, k])[0]
        return x

    # An exchange of rows moves size from one pivot to another, so only the product can be judged.
    large = np.log(np.abs(pivots.T.copy())).sum(axis=1) > np.log(_MIN_PIVOT)
    return solve, large & _has_positive_determinant(np.sign(pivots), swaps)


def _has_positive_determinant(pivots: Array, swaps: np.ndarray | int) -> Mask:
    even = ((pivots < 0).sum(axis=0) + swaps) % 2 == 0
    return np.asarray((np.abs(pivots) > _MIN_PIVOT).all(axis=0) & even)


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal().T.copy()


def matmul(left: Array, right: Array) -> Array:
    """left @ right for each draw."""
    if len(left) * right.shape[1] <= _FEW_ROWS:
        result = np.zeros((len(left), *right.shape[1:]))
        for k, row in enumerate(right):
            result += left[:, k, None] * row
        return result
    return np.asarray(_stacked(left) @ _stacked(right)).transpose(1, 2, 0)


def _stacked(matrix: Array) -> Array:
    """A copy with the draws first. Its layout is fixed, so BLAS rounds alike in any batch."""
    return np.array(matrix.transpose(2, 0, 1), order="C")


def matvec(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, added in an order that does not depend on the number of draws."""
    result = np.zeros((len(matrix), vector.shape[1]))
    for k, entry in enumerate(vector):
        result += matrix[:, k] * entry
    return result


def max_norm(matrix: Array) -> Array:
    """The size of each draw's largest entry."""
    return np.asarray(np.abs(matrix).max(axis=(0, 1), initial=0))


def is_z_matrix(matrix: Array) -> Mask:
    """Whether every entry off the diagonal is at most zero, but for rounding."""
    off, index = matrix.copy(), np.arange(len(matrix))
    off[index, index] = 0
    return np.asarray(off.max(axis=(0, 1), initial=0) <= 1e-12 * max_norm(matrix))


def has_positive_pivots(matrix: Array, lu: Array, margin: float = 1e-12) -> Mask:
    """A Z-matrix has positive pivots if and only if it is a nonsingular M-matrix."""
    return np.asarray((diagonal(lu) > margin * np.abs(diagonal(matrix))).all(axis=0))


def eigenvalues(matrix: Array) -> NDArray[np.complex128]:
    """The eigenvalues as an array (draws, n). A draw whose matrix is not finite gets NaN."""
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
    unconverged = np.flatnonzero(np.isnan(radius))
    radius[unconverged] = np.abs(eigenvalues(matrix[:, :, unconverged])).max(axis=1, initial=0)
    return radius


def _perron_root(stack: Array) -> Array:
    """The Perron root of each matrix in (draws, n, n), by the power method with repeated squaring.

    This is several times faster than finding every eigenvalue. A root is given only once the upper
    bound of Collatz and Wielandt meets it, and is otherwise NaN.
    """
    found, draws = np.full(len(stack), np.nan), np.arange(len(stack))
    n = stack.shape[1]
    if n == 0:
        return found
    ones = np.ones((n, 1))

    def totals(columns: Array) -> Array:
        return np.asarray(ones.T @ columns)

    # The powers of a periodic matrix oscillate, and a shift makes them converge.
    sums = stack @ ones
    shift = np.sqrt(totals(stack @ sums) / n) / 4
    power = stack / shift + np.eye(n)
    for squaring in range(_SQUARINGS):
        power = power @ power
        if squaring % 3 != 2:  # Convergence is tested at every third squaring.
            continue
        vector = power @ ones
        size = totals(vector)
        image = stack @ vector
        root = (totals(image) / size).ravel()
        done = (image <= (1 + 2e-14) * root[:, None, None] * vector).all(axis=(1, 2))
        found[draws[done]] = root[done]
        active = ~done & np.isfinite(root)
        if not active.any():
            break
        power /= size
        if not active.all():
            draws, stack, power = draws[active], stack[active], power[active]
    return found
