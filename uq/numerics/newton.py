"""One step of Newton's method, from many points at once."""

import numpy as np

from uq.expr.operations import Array


def newton_step(values: Array, slopes: Array, x: Array) -> Array:
    """Solved for relative changes, with each row scaled, since states differ by many decades.

    A state at zero does not move, and its equation is left out.
    """
    matrix = (slopes * x).transpose(2, 0, 1)
    empty = (x == 0).T
    matrix = np.where(empty[:, :, None] | empty[:, None, :], np.eye(len(x)), matrix)
    size = np.abs(matrix).max(axis=2, keepdims=True)
    size[size == 0] = 1
    matrix, right = matrix / size, -np.where(empty, 0, values.T)[:, :, None] / size
    sound = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(right).all(axis=(1, 2))
    matrix[~sound] = np.eye(len(x))
    singular = np.linalg.slogdet(matrix)[0] == 0
    step = np.empty_like(right)
    step[~singular] = np.linalg.solve(matrix[~singular], right[~singular])
    step[singular] = np.linalg.pinv(matrix[singular]) @ right[singular]
    return np.where(sound, step[:, :, 0].T * x, np.nan)
