"""The tornado plot of PRCCs."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from uq.appearance import current
from uq.errors import refuse
from uq.figures.labels import label_width, of_output, symbol
from uq.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    axes_or_new,
    footnote,
    journal_style,
    require_columns,
    rows_of,
)

_LEVELS = (0.05, 0.01, 0.001)
_COLOURS = {"raises": ORANGE, "lowers": BLUE, "unclear": GREY}


def bars_size(names: Collection[str]) -> tuple[float, float]:
    """Room for a bar for each name, with the longest name beside it."""
    return 4.6 + label_width(names), 1.2 + 0.2 * max(len(names), 4)


def strongest(rows: pd.DataFrame, index: str, top: int | None = None) -> tuple[pd.DataFrame, str]:
    """The top rows in order, and a remark if some are left out."""
    if rows["parameter"].duplicated().any():
        remedy = "Keep the rows of one time, or use plot_over_time."
        raise refuse(None, "this output has indices at many times", remedy)
    shown = rows.sort_values(index, key=np.abs, ascending=False).head(top or current().top)
    return shown, f"top {len(shown)} of {len(rows)}; " * (len(shown) < len(rows))


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    ax.set_yticks(range(len(names)), list(map(symbol, names)))
    ax.tick_params(axis="y", length=0, labelsize="medium")
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="0.9", linewidth=0.6)
    ax.set(ylim=(len(names) - 0.4, -0.6), ylabel="", axisbelow=True)


def draw_bars(
    ax: Axes, names: Sequence[str], values: np.ndarray, clear: np.ndarray, texts: Sequence[str]
) -> None:
    """Bars from the top down, coloured by sign if `clear`, with a text to the right of each."""
    places = np.arange(len(names))
    kinds = np.where(clear, np.where(values > 0, "raises", "lowers"), "unclear")
    bars = {"orient": "y", "width": 0.72, "saturation": 1, "linewidth": 0, "errorbar": None}
    sns.barplot(x=values, y=places, hue=kinds, palette=_COLOURS, legend=False, ax=ax, **bars)
    ax.axvline(0, color="black", linewidth=0.8)
    where = ax.get_yaxis_transform()
    for place, text in enumerate(texts):
        ax.text(1.02, place, text.replace("-", "−"), transform=where, va="center", size="small")
    name_rows(ax, names)


def plot_tornado(
    prcc: pd.DataFrame,
    output: str | None = None,
    ax: Axes | None = None,
    *,
    scenario: str | None = None,
    top: int | None = None,
) -> Axes:
    """Draw one output's PRCCs from a PRCC table, the strongest on top, with 95% intervals.

    Stars give the significance, adjusted for many tests if the table has that. Bars with
    p ≥ 0.05, and the dummy's, are grey.
    """
    require_columns(prcc, ["parameter", "prcc", "p_value", "ci_low", "ci_high", "n"])
    rows, cut = strongest(rows_of(prcc, "prcc", output, scenario), "prcc", top)
    is_adjusted = "p_adjusted" in rows
    values, p_values = (
        rows[c].to_numpy() for c in ("prcc", "p_adjusted" if is_adjusted else "p_value")
    )
    clear = (p_values < _LEVELS[0]) & (rows["parameter"] != "dummy").to_numpy()
    stars = ["*" * sum(p < level for level in _LEVELS) for p in p_values]
    texts = [f"{value:+.2f}{own}" for value, own in zip(values, stars, strict=True)]

    with journal_style():
        ax = axes_or_new(ax, bars_size(rows["parameter"]))
        draw_bars(ax, list(map(str, rows["parameter"])), values, clear, texts)
        reach = np.abs(rows[["ci_low", "ci_high"]].to_numpy().T - values)
        ax.errorbar(
            values, range(len(rows)), xerr=reach, fmt="none", c="black", lw=0.8, capsize=1.8
        )
        ax.set(xticks=[-1, -0.5, 0, 0.5, 1], xlim=(-1.02, 1.02))
        ax.set_xlabel(f"PRCC with {of_output(rows)}")
        levels = "Holm’s " * is_adjusted + "p < *0.05, **0.01, ***0.001"
        footnote(ax, f"{cut}n = {rows['n'].max():,}; 95% intervals; {levels}")
    return ax
