"""The tornado plot of PRCCs."""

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


def tornado_size(inputs: int) -> tuple[float, float]:
    return 4.6, 1.2 + 0.2 * min(inputs, MAX_BARS)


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
    values, places = rows["prcc"].to_numpy(), np.arange(len(rows))
    clear = (rows["p_value"] < _LEVELS[0]) & (rows["parameter"] != "dummy")
    kinds = np.where(clear, np.where(values > 0, "raises", "lowers"), "unclear")

    with journal_style():
        ax = axes_or_new(ax, tornado_size(len(rows)))
        bars = {"orient": "y", "width": 0.72, "saturation": 1, "linewidth": 0, "errorbar": None}
        sns.barplot(x=values, y=places, hue=kinds, palette=_COLOURS, legend=False, ax=ax, **bars)
        reach = np.abs(rows[["ci_low", "ci_high"]].to_numpy().T - values)
        ax.errorbar(values, places, xerr=reach, fmt="none", ecolor="black", lw=0.8, capsize=1.8)
        ax.axvline(0, color="black", linewidth=0.8)
        for place, value, p in zip(places, values, rows["p_value"], strict=True):
            text = f"{value:+.2f}".replace("-", "−") + "*" * sum(p < level for level in _LEVELS)
            where = ax.get_yaxis_transform()
            ax.text(1.02, float(place), text, transform=where, va="center", fontsize="small")

        ax.set_yticks(places, [symbol(str(name)) for name in rows["parameter"]])
        ax.tick_params(axis="y", length=0, labelsize="medium")
        ax.spines["left"].set_visible(False)
        ax.set_xticks([-1, -0.5, 0, 0.5, 1])
        ax.grid(axis="x", color="0.9", linewidth=0.6)
        ax.set(xlim=(-1.02, 1.02), ylim=(len(rows) - 0.4, -0.6), ylabel="", axisbelow=True)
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
