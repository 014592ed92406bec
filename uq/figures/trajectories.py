"""Trajectories, with a line for each combination of values."""

import itertools
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from uq.errors import refuse
from uq.figures.labels import plain, readable, symbol, wrapped
from uq.figures.style import axes_or_new, journal_style, line_styles, one_scenario, require_columns


def plot_trajectories(
    trajectories: pd.DataFrame,
    show: str | Sequence[str],
    by: str | Sequence[str] = (),
    ax: Axes | None = None,
    *,
    scenario: str | None = None,
) -> Axes:
    """Draw columns against time, with a line for each, and for each value of the inputs `by`.

    The table is a study's trajectories, or what `uq.simulate` gives. `by` may name "scenario" too.
    """
    by = [by] if isinstance(by, str) else list(by)
    shown = [show] if isinstance(show, str) else list(show)
    require_columns(trajectories, [*shown, *by])
    table = trajectories if "time" in trajectories else trajectories.reset_index(names="time")
    table = table if "scenario" in by else one_scenario(table, scenario)
    if table.duplicated(["time", *by]).any():
        remedy = 'Name the inputs that tell the runs apart, as by="theta".'
        raise refuse(None, "the table holds several runs for one line", remedy)
    runs = list(table.groupby(by, sort=False)) if by else [((), table)]
    lines = list(itertools.product(shown, runs))
    with journal_style():
        ax = axes_or_new(ax, (4.6, 3.2))
        for (column, (values, run)), style in zip(lines, line_styles(len(lines)), strict=True):
            parts = [
                plain(v, 30) if isinstance(v, str) else f"{symbol(n)} = {v:g}"
                for n, v in zip(by, values, strict=True)
            ]
            label = ", ".join([symbol(column)] * (len(shown) > 1) + parts)
            ax.plot(run["time"], run[column], label=label, **style)
        ax.set_xlabel("Time")
        if len(shown) == 1:
            name_y_axis(ax, shown[0])
        ax.margins(x=0)
        if by or len(shown) > 1:
            ax.legend()
    return ax


def name_y_axis(ax: Axes, name: str) -> None:
    if len(readable(name)) <= 2:  # Turned on its side, an I is only a dash.
        ax.set_ylabel(symbol(name), rotation=0, ha="right", va="center")
    else:
        ax.set_ylabel(symbol(name) if len(readable(name)) < 24 else wrapped(readable(name)))
