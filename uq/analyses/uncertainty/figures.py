"""The spread of an output: histograms, fan charts, and differences between scenarios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from uq.errors import refuse
from uq.output.figures.bars import name_rows
from uq.output.figures.labels import digits, label_width, scenario_label, symbol
from uq.output.figures.style import (
    BLUE,
    axes_or_new,
    dots_at,
    footnote,
    journal_style,
    line_styles,
    name_y_axis,
    plotting,
    require_columns,
    rows_of,
    thin_ticks,
)


def _legend_of_scenarios(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.2, borderpad=0.2)


def draw_histogram(bins: pd.DataFrame, spread: pd.DataFrame, level: float | None) -> Axes:
    """One output's rows of the tables `histograms` and `uncertainty`. `level` is marked."""
    groups = list(bins.groupby("scenario", sort=False))
    is_log = all(
        rows["high"].diff().iloc[-1] > 1.01 * rows["high"].diff().iloc[1] for _, rows in groups
    )
    with journal_style():
        ax = axes_or_new(None, (4.6, 3.1))
        for (scenario, rows), style in zip(groups, line_styles(len(groups)), strict=True):
            edges = np.append(rows["low"], rows["high"].iloc[-1])
            density = (
                rows["count"] / rows["count"].sum() / np.diff(np.log10(edges) if is_log else edges)
            )
            ax.stairs(
                density, edges, fill=True, color=style["color"], alpha=0.5 / len(groups), lw=0
            )
            ax.stairs(density, edges, label=scenario_label(str(scenario)), lw=1.1, **style)
        if level is not None and bins["low"].min() < level < bins["high"].max():
            ax.axvline(level, color="black", linewidth=0.9)
        ax.set(xscale="log" if is_log else "linear", xlabel=symbol(bins["output"].iloc[0]))
        thin_ticks(ax)
        ax.set_ylabel("Density per decade" if is_log else "Density")
        if len(groups) > 1 or groups[0][0] != "baseline":
            _legend_of_scenarios(ax)
        if len(groups) == 1:
            row = spread[spread["scenario"] == groups[0][0]].iloc[0]
            median, low, high = (digits(row[column]) for column in ("median", "q025", "q975"))
            footnote(ax, f"n = {row['n']:,}; median {median}; 95% from {low} to {high}")
    return ax


def plot_fan(
    uncertainty: pd.DataFrame,
    output: str | None = None,
    ax: Axes | None = None,
    *,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw an output's median over time with its middle 50% and 95%, for each scenario."""
    require_columns(uncertainty, ["scenario", "time", "q025", "q25", "median", "q75", "q975"])
    table = uncertainty.dropna(subset="time")
    if table.empty:
        raise refuse(None, "no output has an axis of time", "Use series() or totals().")
    output = rows_of(table.drop(columns="scenario"), "median", output, None)["output"].iloc[0]
    groups = list(table[table["output"] == output].groupby("scenario", sort=False))
    with plotting(ax, labels):
        ax = axes_or_new(ax, (4.6, 3.3))
        for (scenario, rows), style in zip(groups, line_styles(len(groups)), strict=True):
            for low, high in (("q025", "q975"), ("q25", "q75")):
                shade = 0.2 if len(groups) < 3 else 0.1
                ax.fill_between(rows["time"], rows[low], rows[high], fc=style["color"], alpha=shade)
                if len(rows) == 1:  # A band at one time has no width.
                    ax.vlines(rows["time"], rows[low], rows[high], style["color"], lw=8, alpha=0.25)
            style |= dots_at(rows["time"])
            ax.plot(rows["time"], rows["median"], label=scenario_label(str(scenario)), **style)
        name_y_axis(ax, str(output))
        ax.set_xlabel("Time")
        ax.margins(x=0)
        footnote(ax, "median, and the middle 50% and 95% of the draws")
        if len(groups) > 1 or groups[0][0] != "baseline":
            _legend_of_scenarios(ax)
    return ax


def draw_fan_of_changes(rows: pd.DataFrame) -> Axes:
    """One output's rows of the table `differences`, over time."""
    ax = plot_fan(rows)
    ax.set_ylabel(f"Change in {ax.get_ylabel()}", rotation=90, ha="center", va="bottom")
    return ax


def draw_differences(rows: pd.DataFrame) -> Axes:
    """One scalar output's rows of the table `differences`."""
    places, names = np.arange(len(rows)), list(rows["scenario"])
    with journal_style():
        ax = axes_or_new(None, (4.6 + label_width(names), 1.3 + 0.3 * len(rows)))
        ax.hlines(places, rows["q025"], rows["q975"], color=BLUE, linewidth=1.1)
        ax.hlines(places, rows["q25"], rows["q75"], color=BLUE, linewidth=5)
        ax.plot(rows["median"], places, "o", mfc="white", mec="black", mew=0.8)
        ax.axvline(0, color="black", linewidth=0.8)
        name_rows(ax, names)
        thin_ticks(ax)
        ax.set_xlabel(f"Change in {symbol(rows['output'].iloc[0])} from the baseline")
        footnote(ax, "draw by draw: median, and the middle 50% and 95%")
    return ax
