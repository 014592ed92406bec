"""The bifurcation diagram: stable branches solid, and unstable ones dashed."""

import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from uq.figures.labels import symbol
from uq.figures.style import PALETTE, axes_or_new, journal_style, legend_above, require_columns

_LINES = {True: ("stable", "-", PALETTE[0]), False: ("unstable", "--", PALETTE[1])}
_MARKERS = {"transcritical": ("transcritical", "o"), "fold": ("fold", "s"), "hopf": ("Hopf", "^")}


class Diagram(Protocol):
    @property
    def points(self) -> pd.DataFrame: ...
    @property
    def branches(self) -> pd.DataFrame: ...


def plot_bifurcation(
    bifurcation: Diagram,
    show: str | Sequence[str],
    against: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a state, or the sum of several, against the parameter or against "R0"."""
    states = re.split(r" *\+ *(?![^\[]*\])", show) if isinstance(show, str) else list(show)
    return draw_diagram(bifurcation.branches, bifurcation.points, states, against, ax)


def _height(table: pd.DataFrame, states: list[str]) -> "pd.Series[float]":
    columns = [f"{state}_" if f"{state}_" in table else state for state in states]
    require_columns(table, columns)
    return table[columns].sum(axis=1, skipna=False)


def draw_diagram(
    branches: pd.DataFrame,
    points: pd.DataFrame,
    states: list[str],
    against: str | None,
    ax: Axes | None,
) -> Axes:
    parameter = str(branches.columns[list(branches).index("branch") + 1])
    against = against or parameter
    require_columns(branches, [against])
    stretches = (branches[["branch", "stable"]] != branches[["branch", "stable"]].shift()).any(
        axis=1
    )
    with journal_style():
        ax = axes_or_new(ax, (4.6, 3.4))
        unnamed = set(_LINES)
        # Stable ones last, so that they stay whole where branches lie on one another.
        for stable in (False, True):
            for _, part in branches[branches["stable"] == stable].groupby(stretches.cumsum()):
                name, dashes, colour = _LINES[stable]
                label = name if stable in unnamed else None
                ax.plot(part[against], _height(part, states), dashes, c=colour, label=label)
                unnamed.discard(stable)
        for kind, own in points.groupby("kind", sort=False):
            name, marker = _MARKERS[str(kind)]
            x = own["value" if against == parameter else against]
            ax.plot(x, _height(own, states), marker, mfc="white", mec="black", mew=0.9, label=name)
        if against == "R0" and np.nanmin(branches["R0"]) < 1 < np.nanmax(branches["R0"]):
            ax.axvline(1, color="0.75", linewidth=0.8, zorder=0)
        total = " + ".join(map(symbol, states)) if len(states) <= 5 else f"{len(states)} states"
        ax.set(xlabel=symbol(against), ylabel=f"Equilibrium {total}")
        ax.margins(x=0)
        if len(branches):
            legend_above(ax)
    return ax
