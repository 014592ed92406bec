"""Mid-ranks, and their products."""

import numpy as np

from uq.algebra.operations import Array


def centred_ranks(values: Array) -> Array:
    """Twice each value's mid-rank, less twice the mean rank. So all are whole numbers."""
    n = len(values)
    order = np.argsort(values)
    ranked = values[order]
    ranks = np.empty(n)
    new = ranked[1:] != ranked[:-1]
    if new.all():
        ranks[order] = np.arange(1 - n, n, 2)
    else:
        edges = np.concatenate([[0], np.flatnonzero(new) + 1, [n]])
        ranks[order] = np.repeat(edges[:-1] + edges[1:] - n, np.diff(edges))
    return ranks


def products(a: Array, b: Array) -> Array:
    """a @ b.T for rows of centred ranks, with the same bits for any BLAS and any thread count.

    Each block is short enough for its sums to be exact in floating point.
    """
    n = a.shape[1]
    block = max(1, 2**53 // max(1, n * n))
    result = np.zeros((len(a), len(b)))
    for start in range(0, n, block):
        result += a[:, start : start + block] @ b[:, start : start + block].T
    return result
