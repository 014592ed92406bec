"""The look that all figures share. It is set only while drawing, never for the whole program."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from uq.errors import listing, refuse, suggest

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#BBBBBB"
PALETTE = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#000000", ORANGE)


@contextmanager
def journal_style() -> Iterator[None]:
    settings: Any = {**sns.axes_style("ticks"), **sns.plotting_context("paper")}
    settings |= {
        "font.family": "DejaVu Sans",  # It ships with Matplotlib, and has the Greek letters.
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.8,
        "axes.formatter.limits": (-3, 6),
        "xtick.major.size": 3,
        "ytick.major.size": 3,
        "xtick.major.width": 0.8,
        "ytick.major.width": 0.8,
        "legend.frameon": False,
        "legend.columnspacing": 1.2,
        "legend.handletextpad": 0.5,
        "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    }
    with mpl.rc_context(settings):
        yield


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def require_columns(table: pd.DataFrame, names: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame):
        raise refuse(None, f"a {type(table).__name__} is not a table", "Give a DataFrame.")
    for name in names:
        if name not in table:
            columns = list(map(str, table.columns))
            remedy = suggest(str(name), columns, f"It has {listing(columns)}.")
            raise refuse(None, f"the table has no column '{name}'", remedy)


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, borderpad=0.2)
