"""The bifurcation diagram: stable branches solid, and unstable ones dashed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from uq.analyses.bifurcation.tables import Bifurcation, parameter_column
from uq.output.figures.labels import input_label, symbol
from uq.output.figures.style import (
    PALETTE,
    axes_or_new,
    colour,
    legend_above,
    plotting,
    require_columns,
)
from uq.output.manifest import ModelRecord

_LINES = {True: ("stable", "-", PALETTE[0]), False: ("unstable", "--", PALETTE[1])}
_MARKERS = {"transcritical": ("transcritical", "o"), "fold": ("fold", "s"), "hopf": ("Hopf", "^")}


def _height(table: pd.DataFrame, states: list[str]) -> "pd.Series[float]":
    """The sum of some states. One whose name another column has is under that name and a `_`."""
    columns = [f"{state}_" if f"{state}_" in table else state for state in states]
    require_columns(table, columns)
    return table[columns].sum(axis=1, skipna=False)


def draw_against_parameter(model: ModelRecord, bifurcation: Bifurcation, show: list[str]) -> Axes:
    """The figure of a result folder, which also knows the parameter's meaning and unit."""
    ax = plot_bifurcation(bifurcation, show)
    ax.set_xlabel(input_label(model, bifurcation.parameter))
    return ax


def plot_bifurcation(
    bifurcation: Bifurcation,
    show: str | Sequence[str],
    against: str | None = None,
    ax: Axes | None = None,
    *,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw a state, or the sum of several, against the parameter or against "R0"."""
    states = re.split(r" *\+ *(?![^\[]*\])", show) if isinstance(show, str) else list(show)
    branches, points = bifurcation.branches, bifurcation.points
    parameter = parameter_column(bifurcation.parameter, in_study="scenario_" in branches)
    against = against or parameter
    require_columns(branches, [against])
    # A line ends where its branch does, or where the stability changes.
    keys = branches[["branch", "stable"]]
    line_number = (keys != keys.shift()).any(axis=1).cumsum()
    with plotting(ax, labels):
        ax = axes_or_new(ax, (4.6, 3.4))
        unnamed = set(_LINES)
        # Stable ones last, so that they stay whole where branches lie on one another.
        for stable in (False, True):
            for _, part in branches[branches["stable"] == stable].groupby(line_number):
                name, dashes, usual = _LINES[stable]
                label = name if stable in unnamed else None
                ax.plot(part[against], _height(part, states), dashes, c=colour(usual), label=label)
                unnamed.discard(stable)
        for kind, rows in points.groupby("kind", sort=False):
            name, marker = _MARKERS[str(kind)]
            x = rows["value" if against == parameter else against]
            ax.plot(x, _height(rows, states), marker, mfc="white", mec="black", mew=0.9, label=name)
        if against == "R0" and np.nanmin(branches["R0"]) < 1 < np.nanmax(branches["R0"]):
            ax.axvline(1, color="0.75", linewidth=0.8, zorder=0)
        total = " + ".join(map(symbol, states)) if len(states) <= 5 else f"{len(states)} states"
        ax.set(xlabel=symbol(against), ylabel=f"Equilibrium {total}")
        ax.margins(x=0)
        if len(branches):
            legend_above(ax)
    return ax
