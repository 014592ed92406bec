"""The tornado plot of PRCCs."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from uq.errors import listing, refuse
from uq.figures.labels import symbol
from uq.figures.style import BLUE, GREY, ORANGE, axes_or_new, journal_style, require_columns

MAX_BARS = 50
_LEVELS = (0.05, 0.01, 0.001)
_COLOURS = {"raises": ORANGE, "lowers": BLUE, "unclear": GREY}


def bars_size(names: Collection[str]) -> tuple[float, float]:
    """Room for a bar for each name, with the longest name beside it."""
    longest = min(40, max(len(str(name)) for name in names))
    return 4.6 + 0.075 * max(0, longest - 8), 1.2 + 0.2 * min(len(names), MAX_BARS)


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
    ax.set_yticks(places, list(map(symbol, names)))
    ax.tick_params(axis="y", length=0, labelsize="medium")
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="0.9", linewidth=0.6)
    ax.set(ylim=(len(names) - 0.4, -0.6), ylabel="", axisbelow=True)


def plot_tornado(prcc: pd.DataFrame, output: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one output's PRCCs from a PRCC table, the strongest on top, with 95% intervals.

    Stars give the significance. Bars with p ≥ 0.05, and the dummy's, are grey.
    """
    require_columns(prcc, ["output", "parameter", "prcc", "p_value", "ci_low", "ci_high", "n"])
    known = prcc.dropna(subset="prcc")
    outputs = list(known["output"].unique())
    if output is None and len(outputs) == 1:
        output = outputs[0]
    if output not in outputs:
        cause = "say which output to draw" if output is None else f"'{output}' has no PRCC"
        raise refuse(None, cause, f"The table has PRCCs for: {listing(map(str, outputs))}.")
    rows = known[known["output"] == output].sort_values("prcc", key=np.abs, ascending=False)
    total, rows = len(rows), rows.head(MAX_BARS)
    values, p_values = rows["prcc"].to_numpy(), rows["p_value"].to_numpy()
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
        ax.set_xlabel(f"PRCC with {symbol(str(output))}")
        cut = f"; top {len(rows)} of {total}" * (total > len(rows))
        ax.annotate(
            f"n = {rows['n'].max():,}{cut}; 95% intervals; *p < 0.05, **p < 0.01, ***p < 0.001",
            (0.5, 0),
            (0, -4),
            xycoords=ax.xaxis.label,
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="x-small",
            color="0.3",
        )
    return ax
