"""Linear algebra for one large, full matrix in each draw, where LAPACK is the faster."""

from collections.abc import Callable

import numpy as np

from uq.expr.operations import Array
from uq.numerics import linalg as matrices
from uq.numerics.linalg import Mask

_LARGE = 24
_SQUARINGS = 20


def implicit_step(slopes: Array, h: Array) -> tuple[Callable[[Array], Array], Mask]:
    """What solves (1 - h slopes) x = right, and whether the determinant is clearly positive."""
    n = len(slopes)
    if n <= _LARGE:
        lu = matrices.eliminate(np.eye(n)[:, :, None] - h * slopes)
        return lambda right: matrices.solve(lu, right), _positive(matrices.diagonal(lu), 0)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, swaps = [], np.empty((n, len(h))), np.empty(len(h), dtype=int)
    for k, step in enumerate(h):
        matrix = np.multiply(slopes[:, :, k], -step, order="F")
        matrix.flat[:: n + 1] += 1
        lu, rows, _ = dgetrf(matrix, overwrite_a=True)
        factors.append((lu, rows))
        pivots[:, k], swaps[k] = lu.diagonal(), np.count_nonzero(rows != np.arange(n))

    def solve(right: Array) -> Array:
        found = np.empty_like(right)
        for k, own in enumerate(factors):
            found[:, k] = dgetrs(*own, right[:, k])[0]
        return found

    # An exchange of rows moves size from one pivot to another, so only the product can be judged.
    large = np.log(np.abs(pivots.T.copy())).sum(axis=1) > np.log(1e-2)
    return solve, large & _positive(np.sign(pivots), swaps)


def _positive(pivots: Array, swaps: np.ndarray | int) -> Mask:
    even = ((pivots < 0).sum(axis=0) + swaps) % 2 == 0
    return np.asarray((np.abs(pivots) > 1e-2).all(axis=0) & even)


def surely_decays(slopes: Array) -> Mask:
    """A proof, quicker than the eigenvalues of a large matrix, that all have negative real parts.

    The Cayley transform takes them into the unit disc, so that some power of it is small.
    """
    n, found = len(slopes), np.zeros(slopes.shape[2], dtype=bool)
    for k in range(len(found) if n > _LARGE else 0):
        matrix = np.ascontiguousarray(slopes[:, :, k])
        fastest = np.abs(matrix.diagonal()).max()
        if not (np.isfinite(matrix).all() and fastest > 0):
            continue
        try:
            power = 2 * np.linalg.inv(np.eye(n) - matrix * (20 / fastest)) - np.eye(n)
        except np.linalg.LinAlgError:
            continue
        for _ in range(_SQUARINGS):
            power = power @ power
            if not 0.5 < (size := np.linalg.norm(power)) < 1e12:
                found[k] = size <= 0.5
                break
    return found
