"""Sobol indices by the estimators that SALib uses, with bootstrap intervals.

Write a and b for the output at a base row's two points, ab_i for it at A with group i from B, and
ba_i for the reverse. With V the variance of the a and b together, and means over base rows:

    first order   S_i  = mean(b (ab_i - a)) / V                      Saltelli et al. (2010)
    total         ST_i = mean((ab_i - a)² / 2) / V                   Jansen (1999)
    second order  S_ij = mean(ba_i ab_j - a b) / V - S_i - S_j       Saltelli (2002)

So all the resamples of all the means are one product of matrices: how often each resample takes
each base row, times the terms of each base row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.sampling.families import Z_975

RESAMPLES = 200
_ROWS_AT_ONCE = 2048


def resample_counts(n: int, seed: int) -> NDArray[np.uint8]:
    """How often each resample takes each of n rows, as (1 + RESAMPLES, n).

    The first row is all ones, and stands for the sample itself.
    """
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


def _terms(rows: Array, k: int) -> Iterator[Array]:
    """The terms of each mean, with a row for each base row, a few columns at a time."""
    a, b, ab, ba = rows[:, :1], rows[:, -1:], rows[:, 1 : k + 1], rows[:, k + 1 : -1]
    count, mean, mean_square = np.ones_like(a), (a + b) / 2, (a * a + b * b) / 2
    change = ab - a
    first_order, total_order = b * change, change**2 / 2
    yield np.hstack([count, mean, mean_square, first_order, total_order])
    for i in range(ba.shape[1] - 1):
        second_order = ba[:, i : i + 1] * ab[:, i + 1 :] - a * b
        yield second_order


def sobol_indices(runs: Array, k: int, counts: NDArray[np.uint8]) -> Indices:
    """`runs` is (base rows, draws of each) for k groups. `counts` is from `resample_counts`."""
    runs = runs - runs.mean()
    runs /= np.abs(runs).max()  # The squares of a very large or small output would overflow.
    sums: Array | float = 0
    for start in range(0, len(runs), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        weights = counts[:, rows].astype(float)
        sums += np.hstack([weights @ terms for terms in _terms(runs[rows], k)])
    assert isinstance(sums, np.ndarray)
    with np.errstate(all="ignore"):
        count, others = np.split(sums, [1], axis=1)
        mean, mean_square, partial_variances = np.split(others / count, [1, 2], axis=1)
        variance = mean_square - mean**2
        indices = partial_variances / np.where(variance > 1e-14 * mean_square, variance, np.nan)
    first, total, pairs = np.split(indices, [k, 2 * k], axis=1)
    if pairs.size:
        i, j = np.triu_indices(k, 1)
        pairs = pairs - first[:, i] - first[:, j]
    return Indices(*map(_with_interval, (first, total, pairs)))


def _with_interval(resampled: Array) -> Array:
    """A resample in which the output is constant has no indices, and is left out."""
    defined = resampled[1:][~np.isnan(resampled[1:]).any(axis=1)]
    spread = defined.std(axis=0, ddof=1) if len(defined) > 1 else np.nan * resampled[0]
    return np.array([resampled[0], Z_975 * spread])


def effective_draws(values: Array) -> float:
    """About how many draws the variance rests on: Kish's effective size of the squared deviations.

    It is small if a few extremes make most of the variance.
    """
    squares = (values - values.mean()) / np.ptp(values)
    squares *= squares
    return float(squares.sum() ** 2 / (squares @ squares))
