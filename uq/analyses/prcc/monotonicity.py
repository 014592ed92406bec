"""Test whether an output both rises and falls along an input, which PRCC cannot measure."""

import numpy as np

from uq.expr.operations import Array

# A rise or fall counts if it is this many standard errors, and this share of the output's spread.
_STANDARD_ERRORS, _SHARE_OF_SPREAD = 4.0, 0.15
_MIN_DRAWS_IN_BIN = 5


def not_monotone(x: Array, y: Array, spread: float) -> bool:
    """Whether the mean of y clearly both rises and falls as x goes from -0.5 to 0.5.

    x is cut into bins. A broad hump shows only in the mean over several bins, so every run of
    adjacent bins is compared with every later one. `spread` is the output's standard deviation.
    """
    bins = int(np.clip(len(y) // 30, 3, 8))
    index = ((x + 0.5) * bins).astype(np.intp)
    counts = np.bincount(index, minlength=bins)
    if (used := counts >= _MIN_DRAWS_IN_BIN).sum() < 3:
        return False
    means = np.bincount(index, y, bins) / np.maximum(counts, 1)
    squares = np.bincount(index, (y - means[index]) ** 2, bins)
    # The pooled variance, but never below a bin's own: the scatter is often wider at one end.
    variances = np.maximum(squares / np.maximum(counts - 1, 1), squares.sum() / len(y))

    first, last = np.triu_indices(bins)
    inside = (first[:, None] <= np.arange(bins)) & (np.arange(bins) <= last[:, None]) & used
    has_both_ends = used[first] & used[last]
    first, last = first[has_both_ends], last[has_both_ends]
    weights = inside[has_both_ends] * counts
    sizes = weights.sum(axis=1)
    run_means, squared_errors = weights @ means / sizes, weights @ variances / sizes**2

    change = np.where(last[:, None] < first, run_means - run_means[:, None], 0)
    error = np.sqrt(squared_errors + squared_errors[:, None])
    needed = np.maximum(_STANDARD_ERRORS * error, _SHARE_OF_SPREAD * spread)
    return bool((change > needed).any() and (change < -needed).any())
