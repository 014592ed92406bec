"""The bar chart of elasticities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from uq.errors import refuse
from uq.output.figures.appearance import current
from uq.output.figures.bars import bars_size, draw_signed_bars
from uq.output.figures.labels import symbol
from uq.output.figures.style import (
    axes_or_new,
    plotting,
    require_columns,
    rows_of,
)


def plot_elasticities(
    elasticities: "pd.Series[float] | pd.DataFrame",
    ax: Axes | None = None,
    *,
    output: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw what `uq.elasticities` gives, or one output of a study's table, the strongest on top."""
    if isinstance(elasticities, pd.DataFrame):
        require_columns(elasticities, ["parameter"])
        rows = rows_of(elasticities, "elasticity", output, None)
        elasticities = rows.set_index("parameter")["elasticity"].rename(rows["output"].iloc[0])
    if not isinstance(elasticities, pd.Series) or not elasticities.count():
        raise refuse(None, "there are no elasticities to draw", "Give a Series by parameter.")
    shown = elasticities.dropna().sort_values(key=np.abs, ascending=False).head(current().top)
    names, values = list(map(str, shown.index)), shown.to_numpy()
    with plotting(ax, labels):
        ax = axes_or_new(ax, bars_size(names))
        texts = [f"{value:+.3g}" if value else "0" for value in values]
        draw_signed_bars(ax, names, values, np.ones(len(names), dtype=bool), texts)
        ax.set_xlabel(f"Elasticity of {symbol(str(shown.name))}" if shown.name else "Elasticity")
    return ax
