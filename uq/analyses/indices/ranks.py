"""Mid-ranks as whole numbers, and their inner products."""

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Ranks = NDArray[np.int32]
_BLOCK = 8192


def _order(values: Array | Ranks) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The permutation that sorts the values, and whether each then differs from the next.

    Sorting integers is several times faster than argsort. So each value is rounded into the high
    bits of an integer whose low bits hold its position. A second sort then mends the few values
    that the rounding left out of order.
    """
    n, low = len(values), float(values.min())
    bits, width = n.bit_length(), float(values.max()) - low
    if n < 10_000 or not 1e-280 < width < np.inf:
        order = np.argsort(values)
        return order, _changes(values[order])
    order = ((values - low) * (2.0 ** (62 - bits) / width)).astype(np.int64)
    order <<= bits
    order |= np.arange(n)
    order.sort()
    changes = _changes(order >> bits)
    order &= (1 << bits) - 1
    if changes.all():  # Values that are rounded apart are in order.
        return order, changes
    ranked = values[order]
    if wrong := np.count_nonzero(ranked[1:] < ranked[:-1]):
        again = np.argsort(ranked, kind="stable" if wrong < n // 100 else None)
        return order[again], _changes(ranked[again])
    return order, _changes(ranked)


def _changes(values: np.ndarray) -> NDArray[np.bool_]:
    return np.asarray(values[1:] != values[:-1])


def centred_ranks(values: Array | Ranks) -> Ranks:
    """Twice each value's mid-rank, less twice the mean rank. All of these are whole numbers."""
    if not (n := len(values)):
        return np.empty(0, dtype=np.int32)
    order, new = _order(values)
    ranks = np.empty(n, dtype=np.int32)
    if new.all():
        ranks[order] = np.arange(1 - n, n, 2, dtype=np.int32)
    else:
        edges = np.concatenate([[0], np.flatnonzero(new) + 1, [n]])
        ranks[order] = np.repeat(edges[:-1] + edges[1:] - n, np.diff(edges))
    return ranks


def products(a: Ranks, b: Ranks) -> Array:
    """a @ b.T for rows of centred ranks. Up to a million draws, each block's sums are exact."""
    result = np.zeros((len(a), len(b)))
    for start in range(0, a.shape[1], _BLOCK):
        left = a[:, start : start + _BLOCK].astype(float)
        result += left @ (left if b is a else b[:, start : start + _BLOCK].astype(float)).T
    return result
