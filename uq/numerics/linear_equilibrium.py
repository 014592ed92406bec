"""The limit of a linear compartmental system x' = inflow + A x, by Gaussian elimination.

If every compartment drains, the limit is -A⁻¹ inflow. A closed set of compartments, which nothing
leaves, makes A singular: elimination meets a zero pivot at the last state of the set, called its
anchor here. The other states then follow from the anchors, and the anchors from the conserved
totals at the start.
"""

from typing import NamedTuple

import numpy as np

from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.linalg import Mask
from uq.numerics.stability import is_stable_metzler

# A pivot below this share of its diagonal entry is the rounding of an exact zero.
_ZERO_PIVOT = 2e-13


class LinearLimit(NamedTuple):
    states: Array
    """(states, draws). NaN for a draw whose limit this method cannot find."""
    diverges: Mask
    """The draws that are proved to grow without bound."""


def linear_limit(inflow: Array, matrix: Array, start: Array) -> LinearLimit:
    """`matrix` is A, (states, states, draws). `inflow` and `start` are (states, draws)."""
    lu = linalg.lu_factor(-matrix, _ZERO_PIVOT)
    is_anchor = np.isinf(linalg.diagonal(lu))
    stable = is_stable_metzler(matrix, lu)
    limit = np.where(stable, linalg.lu_solve(lu, inflow), np.nan)
    pending = stable & is_anchor.any(axis=0)
    while pending.any():
        anchors = is_anchor[:, pending.argmax()]
        alike = pending & (is_anchor == anchors[:, None]).all(axis=0)
        parts = (part[..., alike] for part in (inflow, matrix, lu, start, limit))
        limit[:, alike] = _with_conserved_totals(np.flatnonzero(anchors), *parts)
        pending &= ~alike
    if stable.all():
        return LinearLimit(limit, ~stable)
    # The first pivot that is not positive, if it is negative, belongs to a set that multiplies.
    pivots, draws = linalg.diagonal(lu), np.arange(start.shape[1])
    first = (~(pivots > 0)).argmax(axis=0)
    grows = pivots[first, draws] < -1e-7 * np.abs(matrix[first, first, draws])
    grows &= (start[first, draws] > 0) & ((start >= 0) & (inflow >= 0)).all(axis=0)
    return LinearLimit(limit, grows & linalg.is_z_matrix(-matrix))


def _with_conserved_totals(
    anchors: np.ndarray, inflow: Array, matrix: Array, lu: Array, start: Array, particular: Array
) -> Array:
    """Add to the `particular` solution, whose anchors are zero, the right null vectors of A.

    Their amounts are such that the totals, which are the left null vectors, keep their values.
    """
    each = np.arange(len(anchors))
    right = linalg.lu_solve(lu, matrix[:, anchors])
    left = linalg.lu_solve(
        lu.transpose(1, 0, 2), matrix[anchors].transpose(1, 0, 2), transposed=True
    )
    right[anchors, each] = left[anchors, each] = 1
    left = left.transpose(1, 0, 2)

    # Each total must be conserved: nothing flows into it from outside, or from another.
    leak = linalg.matmul(matrix[anchors], right)
    size = linalg.matmul(np.abs(matrix[anchors]), right)
    conserved = (np.abs(leak) <= 10 * _ZERO_PIVOT * size).all(axis=(0, 1))
    conserved &= ~linalg.matvec(left, np.abs(inflow)).any(axis=0)
    overlap = linalg.lu_factor(linalg.matmul(left, right))
    amounts = linalg.lu_solve(overlap, linalg.matvec(left, start - particular))
    return np.where(conserved, particular + linalg.matvec(right, amounts), np.nan)
