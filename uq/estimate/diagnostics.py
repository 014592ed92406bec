"""Notice outputs for which a rank correlation would mislead."""

import numpy as np
from numpy.typing import NDArray

from uq.algebra.operations import Array

_MOST_DRAWS = 50_000  # More would not change the verdict.
# A rise or fall counts if it is this many standard errors, and this share of the output's spread.
_CLEAR, _SIZEABLE = 4.0, 0.15


def lacks_variation(values: Array) -> str:
    """Why there is nothing in these values to explain, or an empty string."""
    spread, size = np.ptp(values), np.abs(values).max()
    if spread == 0:
        return "is constant"
    # What is left when large numbers cancel is a few multiples of one small power of two.
    grain = 2.0 ** (np.floor(np.log2(size)) - 12) if 1e-290 < size < 1e-6 else 0
    if spread <= 1e-12 * size or (grain and not np.fmod(values, grain).any()):
        return "varies only by rounding"
    return ""


def not_monotone(inputs: Array, output: Array, slopes: Array) -> NDArray[np.bool_]:
    """For each input, whether the output clearly both rises and falls along it.

    All are centred ranks: inputs (k, draws) and output (draws,), with the `slopes` of its
    regression on them. The test compares the output's means in bins of each input, with the
    straight-line part of the other inputs taken out.
    """
    total = inputs.shape[1]
    inputs, output = (a[..., :: -(-total // _MOST_DRAWS)] for a in (inputs, output))
    bins = int(np.clip(len(output) // 30, 3, 8))
    residual = output - slopes @ inputs
    verdicts = np.zeros(len(inputs), dtype=bool)
    for j, ranks in enumerate(inputs):
        index = ((ranks + total) * bins // (2 * total)).astype(np.intp)
        counts = np.bincount(index, minlength=bins)
        partial, used = residual + slopes[j] * ranks, counts >= 5
        if used.sum() < 3:
            continue
        means = np.bincount(index, partial, bins) / np.maximum(counts, 1)
        squares = np.bincount(index, (partial - means[index]) ** 2, bins)
        # Pooled, but never below a bin's own: the scatter is often much wider at one end.
        variances = np.maximum(squares / np.maximum(counts - 1, 1), squares.sum() / len(output))
        means, errors = means[used], variances[used] / counts[used]
        change = np.triu(means[None, :] - means[:, None])
        needed = np.maximum(_CLEAR * np.sqrt(errors + errors[:, None]), _SIZEABLE * output.std())
        verdicts[j] = (change > needed).any() and (change < -needed).any()
    return verdicts
