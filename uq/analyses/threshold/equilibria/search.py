"""Search for non-negative equilibria by Newton's method from many starts.

Newton's method is drawn to the states without infection. So each start first decides, for every
self-sustaining group, to hold it at zero or to divide its equations by its size, which removes
the roots at which it is zero.
"""

from collections.abc import Sequence

import numpy as np

from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.scan import scan
from uq.expr.operations import Array
from uq.numerics import linalg as matrices
from uq.numerics.newton import newton_step

# Beyond this many states, each start costs so much that fewer are made.
FEW_STATES = 20
_ITERATIONS = 80
_ZERO = 1e-13  # As a share of the state's scale.
_SAME = 1e-6
_UNDERFLOW = 1e-290
_GOLDEN = 0.382  # Not a half, where a third root of a symmetric model may lie.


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
    # A state may rest far below its scale, so a fifth of the starts also try small values.
    least = 1e-3 * min(1, field.scale.min())
    wide = least * (field.scale[:, None] / least) ** rng.random((n, starts))
    x = np.where((rng.random(starts) < 0.2) & (rng.random((n, starts)) < 0.5), wide, x)
    members = np.array([[i in group for i in range(n)] for group in field.groups], dtype=bool)
    members = members.reshape(len(field.groups), n)
    present = rng.random((len(members), starts)) < rng.uniform(0.3, 1, starts)
    absent = members.T @ ~present
    scanned, at = scan(field, values)
    x, p = np.hstack([np.where(absent, 0, x), scanned]), np.append(np.repeat(values, each), at)
    x, p = converge(field, x, p, members)
    return [verified(field, distinct(field, x[:, p == value], value), value) for value in values]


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
            new = np.clip(x + newton_step(values, slopes, x), x / 30, 30 * x + scale)
            rest = (np.abs(new - x) <= 1e-10 * x) | (np.maximum(new, x) < _ZERO * scale.clip(max=1))
            lost = ~(new < 1e15 * scale.max()).all(axis=0)
            ends[:, active] = np.where(lost, np.nan, new)
            active = active[~rest.all(axis=0) & ~lost]
        # At a double root, or on a line of roots, rounding keeps the steps from ever vanishing.
        # So those still moving are tested too, unless they are running away.
        ends[:, active[(ends[:, active] > 1e6 * scale.max()).any(axis=0)]] = np.nan
        snapped = np.where(ends < _ZERO * scale, 0, ends)
        is_apart = is_root(field, ends, p) & ~_are_joined(field, snapped, ends, p)
        ends = np.where(is_root(field, snapped, p) & ~is_apart, snapped, ends)
        found = is_root(field, ends, p)
    return ends[:, found], p[found]


def is_root(field: VectorField, x: Array, p: Array | float) -> matrices.Mask:
    """Whether each equation is zero to within its rounding, and that of the point."""
    values, slopes = field.linearise(x, p)
    spread = matrices.product(np.abs(np.nan_to_num(slopes[:, :-1])), x)
    with np.errstate(all="ignore"):
        rounding = field.sizes(x, p) + spread
        balanced = (np.abs(values) <= 1e-13 * rounding) & np.isfinite(values)
    # Far out on the tail of exp or tanh, a rate and its slopes are zero only as floats.
    n, flat = len(x), np.abs(slopes[:, :-1]).max(axis=1) < _UNDERFLOW
    balanced[:n] &= ~(flat[:n] & field.saturating[:, None] & (x != 0))
    return np.asarray(balanced.all(axis=0))


def is_verified(field: VectorField, x: Array, p: Array | float) -> matrices.Mask:
    """Which of these roots stay put, however large the terms that cancel in them."""
    n, p = len(x), np.broadcast_to(p, x.shape[1]).astype(float)
    rates, sizes = field.linearise(x, p)[0][:n], field.sizes(x, p)[:n]
    return field.drift.stays({field.p: p}, x, rates, sizes, field.horizon(p))


def verified(field: VectorField, x: Array, p: float) -> Array:
    return x[:, is_verified(field, x, p)]


def _are_joined(field: VectorField, a: Array, b: Array, p: Array | float) -> matrices.Mask:
    """Whether the equations balance between two roots too, so that rounding alone parts them."""
    return is_root(field, a + _GOLDEN * (b - a), p)


def near(field: VectorField, point: Array, others: Array, within: float = _SAME) -> matrices.Mask:
    """Which of `others` (states, points) differ from this point by little, or only in traces."""
    point, floor = point[:, None], 1e-3 * _SAME * field.scale[:, None]
    return np.asarray((np.abs(others - point) <= within * (others + point) + floor).all(axis=0))


def _same(field: VectorField, point: Array, others: Array, p: float) -> matrices.Mask:
    """Half a person in a billion is a trace, but may still be another equilibrium."""
    found, column = near(field, point, others), point[:, None]
    in_traces = found & (np.abs(others - column) > _SAME * (others + column)).any(axis=0)
    if in_traces.any():
        found[in_traces] = _are_joined(field, column, others[:, in_traces], p)
    return found


def distinct(field: VectorField, x: Array, p: float = 0) -> Array:
    """One of each cluster of points, preferring the one with the most empty states."""
    x = x[:, np.argsort((x != 0).sum(axis=0), kind="stable")]
    kept = []
    while x.shape[1]:
        kept.append(x[:, 0])
        x = x[:, 1:][:, ~_same(field, x[:, 0], x[:, 1:], p)]
    return np.array(kept).reshape(-1, len(x)).T
