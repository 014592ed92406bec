"""A damped Newton step toward a non-negative root, from many points at once."""

import numpy as np

from uq.expr.operations import Array
from uq.numerics.linalg import Mask

_MAX_FACTOR = 30


def damped_newton_step(
    residuals: Array, jacobian: Array, x: Array, scale: Array, fixed: Mask | bool = False
) -> Array:
    """The next points, or NaN where the residuals or the Jacobian are not finite.

    A step changes a state by a bounded factor, so a positive state stays positive. A state that is
    zero or `fixed` does not move, and its equation is left out.

    Args:
        residuals: The equations at the points, (states, points).
        jacobian: Their Jacobian, (states, states, points).
        x: The points, (states, points).
        scale: A typical size for each state, (states, 1). A state may always rise by this much.
        fixed: Which states to hold, (states, points).
    """
    step = _newton_direction(residuals, jacobian, np.where(fixed, 0, x))
    return np.asarray(np.clip(x + step, x / _MAX_FACTOR, _MAX_FACTOR * x + scale))


def _newton_direction(residuals: Array, jacobian: Array, x: Array) -> Array:
    """Solved for relative changes, with each row scaled, since states differ by many decades."""
    held, identity = x == 0, np.eye(len(x))[:, :, None]
    matrix = np.where(held[:, None] | held, identity, jacobian * x)
    size = np.abs(matrix).max(axis=1)
    size[size == 0] = 1
    matrix /= size[:, None]
    right = -np.where(held, 0, residuals) / size
    finite = np.isfinite(matrix).all(axis=(0, 1)) & np.isfinite(right).all(axis=0)
    matrix[:, :, ~finite] = identity
    step = _solve(matrix.transpose(2, 0, 1), right.T[:, :, None])
    return np.where(finite, step[:, :, 0].T * x, np.nan)


def _solve(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems, by least squares where one is singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), float)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
    solution = np.empty_like(right)
    solution[~singular] = np.linalg.solve(matrices[~singular], right[~singular])
    solution[singular] = np.linalg.pinv(matrices[singular]) @ right[singular]
    return solution
