"""Figures for judging an index: the rank residuals behind a PRCC, and convergence."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from uq.appearance import current
from uq.figures.labels import label_width, of_output, symbol
from uq.figures.style import BLUE, PALETTE, axes_or_new, journal_style, line_styles, new_figure


def draw_residuals(rows: pd.DataFrame) -> Figure:
    groups = list(rows.groupby("parameter", sort=False))
    columns = min(len(groups), 3)
    lines = math.ceil(len(groups) / columns)
    with journal_style():
        figure = new_figure((max(3.6, 0.6 + 2.2 * columns), 0.6 + 2.3 * lines))
        for place, (name, own) in enumerate(groups, start=1):
            ax = figure.add_subplot(lines, columns, place, sharey=next(iter(figure.axes), None))
            ax.plot(own["rank"], own["residual"], ".", color=BLUE, alpha=0.5, ms=3.5, mew=0)
            trend = own.groupby((8 * own["rank"]).astype(int))[["rank", "residual"]].mean()
            ax.plot(trend["rank"], trend["residual"], color="black")
            ax.set(xlabel=f"Rank of {symbol(str(name))}", xlim=(0, 1), xticks=[0, 0.5, 1])
        figure.supylabel(f"Rank residual of {of_output(rows)}", size="medium")
    return figure


def draw_convergence(rows: pd.DataFrame, title: str) -> Axes:
    last = rows[rows["n"] == rows["n"].max()].sort_values("rank")
    names, sizes = list(last["parameter"][: min(current().top, len(PALETTE))]), rows["n"].unique()
    with journal_style():
        ax = axes_or_new(None, (5.2 + label_width(names), 3.1))
        for name, style in zip(names, line_styles(len(names)), strict=True):
            own = rows[rows["parameter"] == name]
            ax.plot(own["n"], own["index"], marker=".", label=symbol(name), **style)
            ax.fill_between(own["n"], own["ci_low"], own["ci_high"], fc=style["color"], alpha=0.15)
        ax.set(xscale="log", xlabel="Sample size n", ylabel=f"{title} {of_output(rows)}")
        ticks = sizes if sizes[-1] < 100 * sizes[0] else sizes[[0, -2, -1]]
        ax.set_xticks(ticks, [f"{size:,}" for size in ticks])
        ax.xaxis.set_minor_locator(NullLocator())
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=2.8)
    return ax
