"""Sobol indices by SALib's estimators (Saltelli et al. 2010), with bootstrap intervals.

Each index is a ratio of means over base rows. So all the resamples of all the indices are one
product of matrices: how often each resample takes each row, times what each row adds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

RESAMPLES = 200
_Z = 1.959963984540054
_BLOCK = 2048


def resample_counts(n: int, seed: int) -> NDArray[np.uint8]:
    """(1 + RESAMPLES, n). The first row is the sample itself."""
    rng, counts = np.random.default_rng(seed), np.ones((1 + RESAMPLES, n), dtype=np.uint8)
    for row in counts[1:]:
        row[:] = np.bincount(rng.integers(n, size=n), minlength=n)
    return counts


@dataclass(frozen=True)
class Indices:
    """Each is a row of indices, and a row of the half-widths of their 95% intervals."""

    first: Array
    total: Array
    pairs: Array
    """Of each group with each later one. Empty without second order."""


def _shares(rows: Array, k: int) -> Iterator[Array]:
    """What each of these base rows adds to each sum, a few sums at a time."""
    a, b, ab, ba = rows[:, :1], rows[:, -1:], rows[:, 1 : k + 1], rows[:, k + 1 : -1]
    change = ab - a
    yield np.hstack([np.ones_like(a), (a + b) / 2, (a * a + b * b) / 2, b * change, change**2 / 2])
    for j in range(ba.shape[1] - 1):
        yield ba[:, j : j + 1] * ab[:, j + 1 :] - a * b


def sobol_indices(runs: Array, k: int, counts: NDArray[np.uint8]) -> Indices:
    """`runs` is (base rows, runs of each) for k groups, and `counts` has a column for each row."""
    runs = runs - runs.mean()
    runs /= np.abs(runs).max()  # Squares of very large or small outputs would leave the range.
    sums: Array | float = 0
    for start in range(0, len(runs), _BLOCK):
        weights = counts[:, start : start + _BLOCK].astype(float)
        sums += np.hstack([weights @ part for part in _shares(runs[start : start + _BLOCK], k)])
    assert isinstance(sums, np.ndarray)
    with np.errstate(all="ignore"):
        means = sums[:, 1:] / sums[:, :1]
        variance = means[:, 1:2] - means[:, :1] ** 2
        shares = means[:, 2:] / np.where(variance > 1e-14 * means[:, 1:2], variance, np.nan)
    first, total, pairs = np.split(shares, [k, 2 * k], axis=1)
    if pairs.size:
        i, j = np.triu_indices(k, 1)
        pairs = pairs - first[:, i] - first[:, j]
    return Indices(*map(_with_interval, (first, total, pairs)))


def _with_interval(resampled: Array) -> Array:
    """A resample in which the output is constant has no indices, and is left out."""
    sound = resampled[1:][~np.isnan(resampled[1:]).any(axis=1)]
    spread = sound.std(axis=0, ddof=1) if len(sound) > 1 else np.nan * resampled[0]
    return np.array([resampled[0], _Z * spread])
