"""The rank of each input by each method, side by side."""

import pandas as pd
from matplotlib.axes import Axes

from uq.analyses.indices.figures import draw_number_grid
from uq.output.figures.appearance import current
from uq.output.figures.style import journal_style


def draw_rankings(ranks: pd.DataFrame, output: str) -> Axes:
    """`ranks` has a row for each input, and a column for each method."""
    shown = ranks.loc[ranks.mean(axis=1).sort_values(kind="stable").index[: current().top]]
    with journal_style():
        ax = draw_number_grid(shown, shown, ".0f", "Blues_r", vmax=1.2 * shown.to_numpy().max())
        ax.xaxis.tick_top()
        ax.tick_params(axis="x", length=0, rotation=0)
        ax.set_xlabel(f"Rank of each input for {output}")
    return ax
