"""Search for non-negative equilibria by Newton's method from many starts.

Newton's method is drawn to the states without infection. So each start first decides, for every
self-sustaining group, to hold it at zero or to divide its equations by its size, which removes
the roots at which it is zero.
"""

from collections.abc import Sequence

import numpy as np

from uq.algebra.operations import Array
from uq.stability.field import VectorField
from uq.threshold import matrices

# Beyond this many states, each start costs so much that fewer are made.
FEW_STATES = 20
_ITERATIONS = 80
_ZERO = 1e-13  # As a share of the state's scale.
_SAME = 1e-6


def search(field: VectorField, values: Sequence[float] = (0,), each: int = 1500) -> list[Array]:
    """For each value of the parameter, the distinct equilibria found: (states, equilibria)."""
    rng, n = np.random.default_rng(0), len(field.names)
    each = each if n <= FEW_STATES else max(30, each * FEW_STATES**2 // (2 * n**2))
    starts = each * len(values)
    own = field.scale[:, None] * 10 ** rng.uniform(-3, 1, (n, starts))
    level = np.where(
        rng.random(starts) < 0.7, rng.uniform(-2, 3, starts), rng.uniform(-6, 12, starts)
    )
    shared = field.scale.max() * 10 ** (level + rng.uniform(-5, 0, (n, starts)))
    x = np.where(rng.random(starts) < 0.5, own, shared)
    members = np.array([[i in group for i in range(n)] for group in field.groups], dtype=bool)
    members = members.reshape(len(field.groups), n)
    present = rng.random((len(members), starts)) < rng.uniform(0.3, 1, starts)
    absent = members.T @ ~present
    x, p = converge(field, np.where(absent, 0, x), np.repeat(values, each), members)
    return [distinct(field, x[:, p == value]) for value in values]


def converge(
    field: VectorField, x: Array, p: Array, members: matrices.Mask | None = None
) -> tuple[Array, Array]:
    """The roots that these starts lead to, and the p of each. A state at zero stays there."""
    scale, ends, active = field.scale[:, None], x.copy(), np.arange(len(p))
    rows = np.array([field.rows(start) for start in x.T != 0], dtype=np.intp).reshape(-1, len(x)).T
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            if not len(active):
                break
            x, own = ends[:, active], rows[:, active]
            values, slopes = field.linearise(x, p[active])
            values = np.take_along_axis(values, own, axis=0)
            slopes = np.take_along_axis(slopes[:, :-1], own[:, None], axis=0)
            for group in [] if members is None else members:
                size = x[group].sum(axis=0)
                slopes[np.ix_(group, group)] -= np.where(size > 0, values[group] / size, 0)[:, None]
            new = np.clip(x + _newton_step(values, slopes, x), x / 30, 30 * x + scale)
            rest = (np.abs(new - x) <= 1e-10 * x) | (np.maximum(new, x) < _ZERO * scale)
            lost = ~(new < 1e15 * scale.max()).all(axis=0)
            ends[:, active] = np.where(lost, np.nan, new)
            active = active[~rest.all(axis=0) & ~lost]
        # At a double root, or on a line of roots, rounding keeps the steps from ever vanishing.
        # So those still moving are tested too, unless they are running away.
        ends[:, active[(ends[:, active] > 1e6 * scale.max()).any(axis=0)]] = np.nan
        snapped = np.where(ends < _ZERO * scale, 0, ends)
        ends = np.where(is_root(field, snapped, p), snapped, ends)
        found = is_root(field, ends, p)
    return ends[:, found], p[found]


def is_root(field: VectorField, x: Array, p: Array | float) -> matrices.Mask:
    values, slopes = field.linearise(x, p)
    rounding = field.sizes(x, p) + matrices.product(np.abs(np.nan_to_num(slopes[:, :-1])), x)
    return np.asarray((np.abs(values) <= 1e-13 * rounding).all(axis=0))


def _newton_step(values: Array, slopes: Array, x: Array) -> Array:
    """Solved for relative changes, with each row scaled, since states differ by many decades."""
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


def same(field: VectorField, point: Array, others: Array, within: float = _SAME) -> matrices.Mask:
    """Which of `others` (states, points) are this point."""
    point, floor = point[:, None], 1e-3 * _SAME * field.scale[:, None]
    return np.asarray((np.abs(others - point) <= within * (others + point) + floor).all(axis=0))


def distinct(field: VectorField, x: Array) -> Array:
    """One of each cluster of points, preferring the one with the most empty states."""
    x = x[:, np.argsort((x != 0).sum(axis=0), kind="stable")]
    kept = []
    while x.shape[1]:
        kept.append(x[:, 0])
        x = x[:, ~same(field, x[:, 0], x)]
    return np.array(kept).reshape(-1, len(x)).T
