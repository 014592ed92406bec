"""The spread of each output over the draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from uq.algebra.operations import Array

COLUMNS = ["output", "n", "mean", "sd", "q025", "median", "q975"]


def summarise(outputs: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each output, from the draws in which it has a value."""
    rows = []
    for name, column in outputs.items():
        values = column[np.isfinite(column)]
        numbers = np.full(5, np.nan)
        if len(values):
            with np.errstate(over="ignore", invalid="ignore"):
                sd = values.std(ddof=1) if len(values) > 1 else np.nan
                numbers[:] = values.mean(), sd, *np.quantile(values, [0.025, 0.5, 0.975])
        rows.append((name, len(values), *numbers))
    return pd.DataFrame(rows, columns=COLUMNS)
