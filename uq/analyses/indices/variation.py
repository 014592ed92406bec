"""Tell whether an output varies enough for its indices to mean anything."""

import numpy as np

from uq.expr.operations import Array
from uq.runs.sample import Column

CONSTANT = "is constant"


def lacks_variation(values: Array) -> str:
    """Why there is nothing in these values to explain, or an empty string."""
    low, high = float(values.min()), float(values.max())
    spread, size = high - low, max(-low, high)
    if spread == 0:
        return CONSTANT
    # What is left when large numbers cancel is a few multiples of one small power of two.
    grain = 2.0 ** (np.floor(np.log2(size)) - 12) if 1e-290 < size < 1e-6 else 0
    if spread <= 1e-12 * size or (grain and not np.fmod(values, grain).any()):
        return "varies only by rounding"
    return ""


def lacks_signal(column: Column, values: Array, rtol: float) -> str:
    """The same for the usable `values` of a column, allowing for the solver's error."""
    if reason := lacks_variation(values):
        return reason
    if rtol and np.ptp(values) <= rtol * max(10 * np.abs(values).max(), column.term_size):
        return "varies no more than the solver's error (lower rtol to resolve it)"
    return ""
