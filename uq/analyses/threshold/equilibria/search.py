"""Search for non-negative equilibria by Newton's method from many random starts.

Newton's method is drawn to the states without infection. So each start first decides, for every
group of the vector field, either to hold it at zero or to divide its equations by its size. That
is deflation: it removes the roots at which the group is zero.

Points are arrays (states, points), and p is the parameter, for all points or for each.
"""

from collections.abc import Collection, Sequence

import numpy as np

from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.scan import scan
from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.linalg import Mask
from uq.numerics.newton import damped_newton_step

FEW_STATES = 20
"""Beyond this many states, each start costs so much that fewer are made."""
_ITERATIONS = 80
_ZERO = 1e-13  # A state below this share of its scale may be zero.
_SAME_RTOL = 1e-6
_UNDERFLOW = 1e-290
_GOLDEN_SECTION = 0.382  # This is not a half, where a third root of a symmetric model may lie.


def search(field: VectorField, values: Sequence[float] = (0,), each: int = 1500) -> list[Array]:
    """The distinct equilibria for each of the parameter's `values`, from `each` starts for each."""
    n = len(field.names)
    if n > FEW_STATES:
        each = max(30, each * FEW_STATES**2 // (2 * n**2))
    members = np.zeros((len(field.groups), n), dtype=bool)
    for row, group in zip(members, field.groups, strict=True):
        row[list(group)] = True
    scanned, scanned_p = scan(field, values)
    x = np.hstack([_random_starts(field, members, each * len(values)), scanned])
    x, p = converge(field, x, np.append(np.repeat(values, each), scanned_p), members)
    return [verified(field, distinct(field, x[:, p == value], value), value) for value in values]


def _random_starts(field: VectorField, members: Mask, count: int) -> Array:
    """Log-uniform points, with a random choice of the groups at zero."""
    rng, shape = np.random.default_rng(0), (len(field.names), count)
    # Half the starts have each state near its own scale, and half have all near a common level.
    near_scale = field.scale[:, None] * 10 ** rng.uniform(-3, 1, shape)
    level = np.where(rng.random(count) < 0.7, rng.uniform(-2, 3, count), rng.uniform(-6, 12, count))
    near_level = field.scale.max() * 10 ** (level + rng.uniform(-5, 0, shape))
    x = np.where(rng.random(count) < 0.5, near_scale, near_level)
    # An equilibrium may lie far below a state's scale, so a fifth of the starts try small values.
    least = 1e-3 * min(1, field.scale.min())
    small = least * (field.scale[:, None] / least) ** rng.random(shape)
    x = np.where((rng.random(count) < 0.2) & (rng.random(shape) < 0.5), small, x)
    present = rng.random((len(members), count)) < rng.uniform(0.3, 1, count)
    return np.where(members.T @ ~present, 0, x)


@np.errstate(all="ignore")
def converge(
    field: VectorField, x: Array, p: Array, deflated: Collection[Mask] = ()
) -> tuple[Array, Array]:
    """The roots that these starts lead to, and the p of each. A state at zero stays there.

    `deflated` holds a mask of states for each group whose equations are divided by its size.
    """
    scale, ends, active = field.scale[:, None], x.copy(), np.arange(len(p))
    rows = np.array([field.rows(start) for start in x.T != 0], dtype=np.intp).reshape(-1, len(x)).T
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        x, chosen = ends[:, active], rows[:, active]
        residuals, jacobian = field.linearise(x, p[active])
        residuals = np.take_along_axis(residuals, chosen, axis=0)
        jacobian = np.take_along_axis(jacobian[:, :-1], chosen[:, None], axis=0)
        for group in deflated:
            size = x[group].sum(axis=0)
            jacobian[np.ix_(group, group)] -= np.where(size > 0, residuals[group] / size, 0)[
                :, None
            ]
        new = damped_newton_step(residuals, jacobian, x, scale)
        done = (np.abs(new - x) <= 1e-10 * x) | (np.maximum(new, x) < _ZERO * scale.clip(max=1))
        diverged = ~(new < 1e15 * scale.max()).all(axis=0)
        ends[:, active] = np.where(diverged, np.nan, new)
        active = active[~done.all(axis=0) & ~diverged]
    # At a double root, or on a line of roots, rounding keeps the steps from ever vanishing. So the
    # points that still move are tested too, unless they are running away.
    ends[:, active[(ends[:, active] > 1e6 * scale.max()).any(axis=0)]] = np.nan
    # Tiny states become zero, unless that would turn one root into another.
    snapped = np.where(ends < _ZERO * scale, 0, ends)
    is_separate = is_root(field, ends, p) & ~_are_joined(field, snapped, ends, p)
    ends = np.where(is_root(field, snapped, p) & ~is_separate, snapped, ends)
    found = is_root(field, ends, p)
    return ends[:, found], p[found]


def is_root(field: VectorField, x: Array, p: Array | float) -> Mask:
    """Whether every equation is zero to within its rounding, and that of the point."""
    residuals, jacobian = field.linearise(x, p)
    from_point = linalg.matvec(np.abs(np.nan_to_num(jacobian[:, :-1])), x)
    with np.errstate(all="ignore"):
        rounding = field.sizes(x, p) + from_point
        balanced = (np.abs(residuals) <= 1e-13 * rounding) & np.isfinite(residuals)
    # Far out on the tail of exp or tanh, a rate and its derivatives are zero only as floats.
    n, flat = len(x), np.abs(jacobian[:, :-1]).max(axis=1) < _UNDERFLOW
    balanced[:n] &= ~(flat[:n] & field.is_steep[:, None] & (x != 0))
    return np.asarray(balanced.all(axis=0))


def is_verified(field: VectorField, x: Array, p: Array | float) -> Mask:
    """Which of these roots pass the drift test, which huge terms that cancel cannot deceive."""
    n, p = len(x), np.broadcast_to(p, x.shape[1]).astype(float)
    rates, sizes = field.linearise(x, p)[0][:n], field.sizes(x, p)[:n]
    return field.drift.stays({field.p: p}, x, rates, sizes, field.drift_time(p))


def verified(field: VectorField, x: Array, p: float) -> Array:
    return x[:, is_verified(field, x, p)]


def _are_joined(field: VectorField, a: Array, b: Array, p: Array | float) -> Mask:
    """Whether the equations balance between two roots too, so that only rounding parts them."""
    return is_root(field, a + _GOLDEN_SECTION * (b - a), p)


def near(field: VectorField, point: Array, others: Array, within: float = _SAME_RTOL) -> Mask:
    """Which of `others` are close to the point, in relative terms or beside the states' scales."""
    point, floor = point[:, None], 1e-3 * _SAME_RTOL * field.scale[:, None]
    return np.asarray((np.abs(others - point) <= within * (others + point) + floor).all(axis=0))


def _is_same_root(field: VectorField, point: Array, others: Array, p: float) -> Mask:
    """Which of `others` are the same root. Two that differ only in tiny states may not be."""
    found, column = near(field, point, others), point[:, None]
    in_tiny_states = found & (np.abs(others - column) > _SAME_RTOL * (others + column)).any(axis=0)
    if in_tiny_states.any():
        found[in_tiny_states] = _are_joined(field, column, others[:, in_tiny_states], p)
    return found


def distinct(field: VectorField, x: Array, p: float = 0) -> Array:
    """One of each cluster of points, preferring the one with the most empty states."""
    x = x[:, np.argsort((x != 0).sum(axis=0), kind="stable")]
    kept = []
    while x.shape[1]:
        kept.append(x[:, 0])
        x = x[:, 1:][:, ~_is_same_root(field, x[:, 0], x[:, 1:], p)]
    return np.array(kept).reshape(-1, len(x)).T
