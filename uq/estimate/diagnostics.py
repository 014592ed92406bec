"""Notice outputs for which an index would mislead, and where in an input's range runs fail."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from uq.expr.operations import Array

# A rise or fall counts if it is this many standard errors, and this share of the output's spread.
_CLEAR, _SIZEABLE = 4.0, 0.15


def lacks_variation(values: Array) -> str:
    """Why there is nothing in these values to explain, or an empty string."""
    low, high = float(values.min()), float(values.max())
    spread, size = high - low, max(-low, high)
    if spread == 0:
        return "is constant"
    # What is left when large numbers cancel is a few multiples of one small power of two.
    grain = 2.0 ** (np.floor(np.log2(size)) - 12) if 1e-290 < size < 1e-6 else 0
    if spread <= 1e-12 * size or (grain and not np.fmod(values, grain).any()):
        return "varies only by rounding"
    return ""


def not_monotone(x: Array, y: Array, spread: float) -> bool:
    """Whether the means of y, in bins of x from -0.5 to 0.5, both rise and fall beside `spread`."""
    bins = int(np.clip(len(y) // 30, 3, 8))
    index = ((x + 0.5) * bins).astype(np.intp)
    counts = np.bincount(index, minlength=bins)
    if (used := counts >= 5).sum() < 3:
        return False
    means = np.bincount(index, y, bins) / np.maximum(counts, 1)
    squares = np.bincount(index, (y - means[index]) ** 2, bins)
    # Pooled, but never below a bin's own: the scatter is often much wider at one end.
    variances = np.maximum(squares / np.maximum(counts - 1, 1), squares.sum() / len(y))
    # A broad hump shows only in the mean of several bins, so every stretch of them is compared.
    first, last = np.triu_indices(bins)
    inside = (first[:, None] <= np.arange(bins)) & (np.arange(bins) <= last[:, None]) & used
    whole = used[first] & used[last]
    first, last, weights = first[whole], last[whole], inside[whole] * counts
    sizes = weights.sum(axis=1)
    means, errors = weights @ means / sizes, weights @ variances / sizes**2
    change = (means - means[:, None]) * (last[:, None] < first)
    needed = np.maximum(_CLEAR * np.sqrt(errors + errors[:, None]), _SIZEABLE * spread)
    return bool((change > needed).any() and (change < -needed).any())


def effective_draws(values: Array) -> float:
    """About how many draws the variance rests on. It is small if a few extremes make most of it."""
    squares = (values - values.mean()) / np.ptp(values)
    squares *= squares
    return float(squares.sum() ** 2 / (squares @ squares))


@dataclass(frozen=True)
class Cluster:
    """Where the marked draws lie along one input."""

    low: float
    high: float
    median: float
    share: float
    """The share of all draws from low to high."""
    lean: float
    """The share of all draws below their median."""
    chance: float
    """How likely so uneven a spread would be if the input had nothing to do with it."""


def locate(values: Array, marked: NDArray[np.bool_]) -> Cluster:
    own = values[marked]
    m, low, high = len(own), float(own.min()), float(own.max())
    share = float(np.mean((low <= values) & (values <= high)))
    narrow = min(1.0, m * share ** (m - 1))
    # Failures at both ends, or that only grow more common toward one, span the whole range.
    edges = np.unique(np.quantile(values[:: len(values) // 100_000 + 1], np.arange(1, 8) / 8))
    everyone, found = (
        np.bincount(np.searchsorted(edges, part), minlength=len(edges) + 1)
        for part in (values, own)
    )
    expected = (everyone * m / len(values))[everyone > 0]
    uneven = 1.0
    if expected.min() >= 3 and len(expected) > 1:
        statistic = ((found[everyone > 0] - expected) ** 2 / expected).sum()
        uneven = float(special.chdtrc(len(expected) - 1, statistic))
    median = float(np.median(own))
    lean = float(np.mean(values < median) + np.mean(values == median) / 2)
    return Cluster(low, high, median, share, lean, min(narrow, uneven))
