"""Where a linear system of compartments comes to rest, by elimination alone."""

import numpy as np

from uq.expr.operations import Array
from uq.numerics import linalg as matrices
from uq.numerics.linalg import Mask

# A pivot below this share of its diagonal entry is the rounding of an exact zero.
_CLOSED = 2e-13


def drains(slopes: Array, lu: Array) -> Mask:
    """Whether the Jacobian is that of compartments that all empty: a quick proof of stability."""
    # The wide margin keeps a conserved total, blurred by rounding, from passing for a slow leak.
    leaks = matrices.has_positive_pivots(slopes, lu, margin=1e-7)
    return matrices.has_no_positive_coupling(-slopes) & leaks


def linear_rest(inflow: Array, slopes: Array, start: Array) -> tuple[Array, Mask]:
    """The limit of x' = inflow + slopes x from `start` or else NaN, and which draws surely grow.

    A set of compartments that nothing leaves has a zero pivot at its last state, its anchor. The
    other states follow from the anchors, and the anchors from the totals that the start gives.
    """
    lu = matrices.eliminate(-slopes, _CLOSED)
    anchored = np.isinf(matrices.diagonal(lu))
    sound = drains(slopes, lu)
    found = np.where(sound, matrices.solve(lu, inflow), np.nan)
    pending = sound & anchored.any(axis=0)
    while pending.any():
        anchors = anchored[:, pending.argmax()]
        own = pending & (anchored == anchors[:, None]).all(axis=0)
        parts = (part[..., own] for part in (inflow, slopes, lu, start, found))
        found[:, own] = _with_totals(np.flatnonzero(anchors), *parts)
        pending &= ~own
    if sound.all():
        return found, ~sound
    # The first pivot that is not positive, if it is negative, belongs to a set that multiplies.
    pivots, draws = matrices.diagonal(lu), np.arange(start.shape[1])
    first = (~(pivots > 0)).argmax(axis=0)
    grows = pivots[first, draws] < -1e-7 * np.abs(slopes[first, first, draws])
    grows &= (start[first, draws] > 0) & ((start >= 0) & (inflow >= 0)).all(axis=0)
    return found, grows & matrices.has_no_positive_coupling(-slopes)


def _with_totals(
    anchors: np.ndarray, inflow: Array, slopes: Array, lu: Array, start: Array, base: Array
) -> Array:
    """`base` is the rest of the other states while the anchors are empty."""
    each = np.arange(len(anchors))
    shapes = matrices.solve(lu, slopes[:, anchors])
    weights = matrices.solve(lu.transpose(1, 0, 2), slopes[anchors].transpose(1, 0, 2), True)
    shapes[anchors, each] = weights[anchors, each] = 1
    weights = weights.transpose(1, 0, 2)

    # Each total must be conserved: nothing flows into it from outside, or from another.
    own = slopes[anchors]
    leak, size = (matrices.multiply(a, shapes) for a in (own, np.abs(own)))
    closed = (np.abs(leak) <= 10 * _CLOSED * size).all(axis=(0, 1))
    closed &= ~matrices.product(weights, np.abs(inflow)).any(axis=0)
    overlap = matrices.eliminate(matrices.multiply(weights, shapes))
    amounts = matrices.solve(overlap, matrices.product(weights, start - base))
    return np.where(closed, base + matrices.product(shapes, amounts), np.nan)
