"""Trajectories, with a line for each combination of values."""

import itertools
from collections.abc import Sequence

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from uq.errors import refuse
from uq.figures.labels import symbol
from uq.figures.style import PALETTE, axes_or_new, journal_style, require_columns

_DASHES = ("-", "--", "-.", ":")


def plot_trajectories(
    trajectories: pd.DataFrame, show: str, by: str | Sequence[str] = (), ax: Axes | None = None
) -> Axes:
    """Draw one column against time, with a line for each value of the inputs `by`.

    The table is a study's trajectories, or what `uq.simulate` gives.
    """
    by = [by] if isinstance(by, str) else list(by)
    require_columns(trajectories, [show, *by])
    table = trajectories if "time" in trajectories else trajectories.reset_index(names="time")
    if table.duplicated(["time", *by]).any():
        remedy = 'Name the inputs that tell the runs apart, as by="theta".'
        raise refuse(None, "the table holds several runs for one line", remedy)
    runs = list(table.groupby(by, sort=False)) if by else [((), table)]
    colours = PALETTE if len(runs) <= len(PALETTE) else sns.color_palette("viridis", len(runs))
    with journal_style():
        ax = axes_or_new(ax, (4.6, 3.2))
        for (values, run), colour, dashes in zip(runs, colours, itertools.cycle(_DASHES)):
            label = ", ".join(f"{symbol(n)} = {v:g}" for n, v in zip(by, values, strict=True))
            ax.plot(run["time"], run[show], color=colour, linestyle=dashes, label=label)
        ax.set(xlabel="Time", ylabel=symbol(show))
        if len(show) <= 2:  # Turned on its side, an I is only a dash.
            ax.set_ylabel(symbol(show), rotation=0, ha="right", va="center")
        ax.margins(x=0)
        if by:
            ax.legend()
    return ax
