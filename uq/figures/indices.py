"""Sobol, eFAST, Morris and given-data indices of a scalar output, and the methods side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from uq.appearance import current
from uq.figures.labels import label_width, of_output, readable, symbol
from uq.figures.style import (
    BLUE,
    ORANGE,
    axes_or_new,
    footnote,
    journal_style,
    legend_above,
    require_columns,
    rows_of,
    thin_ticks,
)
from uq.figures.tornado import bars_size, name_rows, strongest

_WHISKERS = {"fmt": "none", "c": "black", "lw": 0.8, "capsize": 1.5}
_MOST_PAIRED, _MOST_NAMED = 12, 10


def draw_index_bars(
    rows: pd.DataFrame, indices: Mapping[str, str], title: str, ax: Axes | None, top: int | None
) -> Axes:
    """A bar for each of `indices`, which gives their columns and names. The last sets the order."""
    rows, cut = strongest(rows, list(indices)[-1], top)
    names, thickness = list(map(str, rows["parameter"])), 0.76 / len(indices)
    width, height = bars_size(names)
    with journal_style():
        ax = axes_or_new(ax, (width, height + 0.08 * len(names) * (len(indices) - 1) + 0.1))
        for i, (column, label) in enumerate(indices.items()):
            places = np.arange(len(names)) + thickness * (i - (len(indices) - 1) / 2)
            ax.barh(places, rows[column], thickness, color=(BLUE, ORANGE)[i], label=label, lw=0)
            if f"{column}_conf" in rows:
                ax.errorbar(rows[column], places, xerr=rows[f"{column}_conf"], **_WHISKERS)  # type: ignore[arg-type]
        ax.axvline(0, color="black", linewidth=0.8)
        name_rows(ax, names)
        ax.set_xlabel(f"{title} {of_output(rows)}")
        intervals = "; 95% intervals" * (f"{column}_conf" in rows)
        footnote(ax, f"{cut}n = {rows['n'].max():,}{intervals}" if "n" in rows else cut)
        if len(indices) > 1:
            legend_above(ax)
    return ax


def plot_sobol(
    sobol: pd.DataFrame,
    output: str | None = None,
    ax: Axes | None = None,
    *,
    scenario: str | None = None,
    top: int | None = None,
) -> Axes:
    """Draw one output's first-order and total indices, from a Sobol or an eFAST table."""
    require_columns(sobol, ["parameter", "S1", "ST"])
    rows, indices = rows_of(sobol, "ST", output, scenario), {"S1": "first order", "ST": "total"}
    return draw_index_bars(rows, indices, "Share of the variance of", ax, top)


def plot_morris(
    morris: pd.DataFrame,
    output: str | None = None,
    ax: Axes | None = None,
    *,
    scenario: str | None = None,
    top: int | None = None,
) -> Axes:
    """Draw the spread of each input's effects against their mean size. The strongest are named."""
    require_columns(morris, ["parameter", "mu_star", "sigma", "mu_star_conf"])
    rows = rows_of(morris, "mu_star", output, scenario)
    named, _ = strongest(rows, "mu_star", top or min(current().top, _MOST_NAMED))
    with journal_style():
        ax = axes_or_new(ax, (4.6, 3.8))
        ax.errorbar(
            rows["mu_star"], rows["sigma"], xerr=rows["mu_star_conf"], fmt="o", c=BLUE, lw=0.7, ms=4
        )
        right = 1.12 * (rows["mu_star"] + rows["mu_star_conf"]).max()
        high = 1.15 * max(rows["sigma"].max(), 0.2 * right)
        ax.set(xlim=(-0.02 * right, right), ylim=(-0.03 * high, high))
        thin_ticks(ax)
        ax.axline((0, 0), slope=1, color="0.6", linestyle=":", linewidth=0.8, label="σ = μ*")
        taken: list[tuple[float, float]] = []
        for name, x, y in zip(named["parameter"], named["mu_star"], named["sigma"], strict=True):
            # A name moves up until it is clear of those of stronger inputs.
            across, up = x / right + 0.015, y / high + 0.025
            while any(abs(across - a) < 0.07 and abs(up - b) < 0.05 for a, b in taken):
                up += 0.015
            taken.append((across, up))
            tie = {"arrowstyle": "-", "lw": 0.4, "color": "0.5", "shrinkA": 0, "relpos": (0, 0)}
            is_far = up > y / high + 0.05
            place = (across * right, up * high)
            ax.annotate(symbol(str(name)), (x, y), place, arrowprops=tie if is_far else None)
        ax.set(xlabel=f"Mean size of the effect on {of_output(rows)}, μ*", ylabel="Its spread, σ")
        legend_above(ax)
    return ax


def _grid_of_numbers(
    values: pd.DataFrame, texts: pd.DataFrame, digits: str, colours: str, **options: object
) -> Axes:
    rows, columns = values.shape
    size = 1.9 + 0.42 * columns + label_width(values.index), 1.3 + 0.25 * rows
    ax = axes_or_new(None, (max(size[0], 3.4), size[1]))
    lines = {"linewidths": 0.5, "annot_kws": {"size": "small"}}
    labels = {"yticklabels": [symbol(str(name)) for name in values.index]}
    sns.heatmap(
        values,
        annot=texts,
        cbar=False,
        fmt=digits,
        cmap=colours,
        ax=ax,
        **lines,
        **labels,
        **options,
    )
    ax.tick_params(length=0)
    ax.tick_params(axis="y", rotation=0)
    ax.set(xlabel="", ylabel="")
    return ax


def draw_pairs(rows: pd.DataFrame) -> Axes:
    """Second-order indices, among the inputs that have the clearest. Noise gets no colour."""
    rows = rows.assign(clear=rows["S2"].where(rows["S2"] > rows["S2_conf"], 0))
    both = pd.concat([rows, rows.rename(columns={"parameter": "other", "other": "parameter"})])
    best = both.groupby("parameter", sort=False)[["clear", "S2"]].max()
    names = best.sort_values(["clear", "S2"], ascending=False).index[:_MOST_PAIRED]
    names = names[: max(2, current().top)]
    below = np.tri(len(names), k=-1, dtype=bool)
    clear, values = (
        both.pivot_table(column, "parameter", "other").loc[names, names].where(below).iloc[1:, :-1]
        for column in ("clear", "S2")
    )
    with journal_style():
        labels = [symbol(str(name)) for name in values.columns]
        scale = {"vmin": 0, "vmax": max(0.05, rows["clear"].max()), "xticklabels": labels}
        ax = _grid_of_numbers(clear, values.round(2) + 0.0, ".2f", "Blues", **scale)
        is_long = max(len(readable(str(name))) for name in names) > 4
        ax.tick_params(axis="x", rotation=90 * is_long)
        ax.set_xlabel(f"Second-order indices of {of_output(rows)}")
        footnote(ax, "coloured where the 95% interval lies above 0")
    return ax


def draw_rankings(ranks: pd.DataFrame, title: str) -> Axes:
    """From a row for each input and a column for each method."""
    shown = ranks.loc[ranks.mean(axis=1).sort_values(kind="stable").index[: current().top]]
    with journal_style():
        ax = _grid_of_numbers(shown, shown, ".0f", "Blues_r", vmax=1.2 * shown.to_numpy().max())
        ax.xaxis.tick_top()
        ax.tick_params(axis="x", length=0, rotation=0)
        ax.set_xlabel(f"Rank of each input for {title}")
    return ax
