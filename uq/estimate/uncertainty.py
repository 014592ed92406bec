"""The spread of an output over the draws, and the uncertainty of means."""

from collections.abc import Sequence

import numpy as np

from uq.expr.operations import Array

SPREAD = ["n", "mean", "sd", "q025", "median", "q975", "q25", "q75"]
_BATCHES, _RESAMPLES = 1000, 2000


def spread(values: Array) -> list[float]:
    """The numbers of SPREAD, from the draws that have a value."""
    values = np.sort(values[np.isfinite(values)])
    if not (n := len(values)):
        return [0, *[np.nan] * (len(SPREAD) - 1)]
    places = (n - 1) * np.array([0.025, 0.5, 0.975, 0.25, 0.75])
    below, above = values[np.floor(places).astype(int)], values[np.ceil(places).astype(int)]
    with np.errstate(over="ignore", invalid="ignore"):
        sd = values.std(ddof=1) if n > 1 else np.nan
        return [n, values.mean(), sd, *(below + places % 1 * (above - below))]


def histogram_edges(low: float, high: float, median: float, n: int) -> Array:
    """Even bins, or logarithmic ones where most draws would fall in the first."""
    bins = int(np.clip(2 * n ** (1 / 3), 8, 60))
    if 0 < 100 * low < high and median - low < 0.03 * (high - low):
        return np.geomspace(low, high, bins + 1)
    return np.linspace(low, high, bins + 1)


def resampled_means(columns: Sequence[Array], seed: int) -> Array:
    """(columns, 1 + resamples): each mean, and then its bootstrap with the draws kept in pairs.

    A large sample is resampled in batches, which gives the same spread at a fixed cost.
    """
    n = len(columns[0])
    starts = np.linspace(0, n, min(n, _BATCHES) + 1).astype(int)
    taken = np.random.default_rng(seed).integers(
        len(starts) - 1, size=(_RESAMPLES, len(starts) - 1)
    )
    sizes = np.diff(starts)[taken].sum(axis=1)
    return np.array(
        [
            [column.mean(), *np.add.reduceat(column, starts[:-1])[taken].sum(axis=1) / sizes]
            for column in columns
        ]
    )
