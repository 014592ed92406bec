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
    matrix = (jacobian * x).transpose(2, 0, 1)
    held = (x == 0).T
    matrix = np.where(held[:, :, None] | held[:, None, :], np.eye(len(x)), matrix)
    size = np.abs(matrix).max(axis=2, keepdims=True)
    size[size == 0] = 1
    matrix, right = matrix / size, -np.where(held, 0, residuals.T)[:, :, None] / size
    finite = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(right).all(axis=(1, 2))
    matrix[~finite] = np.eye(len(x))
    singular = np.linalg.slogdet(matrix)[0] == 0
    step = np.empty_like(right)
    step[~singular] = np.linalg.solve(matrix[~singular], right[~singular])
    step[singular] = np.linalg.pinv(matrix[singular]) @ right[singular]
    return np.where(finite, step[:, :, 0].T * x, np.nan)
