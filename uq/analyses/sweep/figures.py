"""A sweep as a line, or as filled contours."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uq.analyses.sweep.tables import GridRecord
from uq.errors import refuse
from uq.output.contents import Contents, OutputRows
from uq.output.figures.labels import digits, input_label, input_record, symbol
from uq.output.figures.style import (
    BLUE,
    GREY,
    axes_or_new,
    colour,
    legend_above,
    one_scenario,
    plotting,
    require_columns,
)

_SIZE = (4.6, 3.6)
_FLAT = "#DCEBF5"
_HALO = [patheffects.withStroke(linewidth=3.2, foreground="white")]


def plot_sweep(
    sweep: pd.DataFrame,
    output: str,
    x: str,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    level: float | None = None,
    scenario: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw an output of a sweep table: a line over x, or filled contours over x and y.

    `level` is a value to mark. It is 1 for an output named R0, unless given.
    """
    axes = [x] if y is None else [x, y]
    require_columns(sweep, [output, *axes])
    sweep = one_scenario(sweep, scenario)
    if sweep.duplicated(axes).any() or (sweep[axes].nunique() < 2).any():
        remedy = "Name the swept inputs, and keep the rows with one value of any other."
        raise refuse(None, f"the table is no grid over {' and '.join(axes)}", remedy)
    if sweep[output].isna().all():
        raise refuse(
            None, f"'{output}' has no value anywhere on the grid", "See the status column."
        )
    level = 1 if level is None and output == "R0" else level
    with plotting(ax, labels):
        ax = axes_or_new(ax, _SIZE)
        if y is None:
            _line(ax, sweep.sort_values(x), output, x, level)
        else:
            grid = pd.Series(sweep[output].to_numpy(), pd.MultiIndex.from_frame(sweep[[y, x]]))
            _contours(ax, grid.unstack(), output, level)
        ax.set(xlabel=symbol(x), ylabel=symbol(y or output))
    return ax


def draw_sweep(contents: Contents, part: OutputRows, axes: list[str], grid: GridRecord) -> Axes:
    """The figure of a result folder, which also knows each input's meaning, scale and baseline."""
    model, y = contents.manifest.model, axes[1] if len(axes) == 2 else None
    ax = plot_sweep(part.rows, part.output, axes[0], y, level=contents.threshold_of(part.output))
    for side, name in zip("xy", axes, strict=False):
        ax.set(**{f"{side}label": input_label(model, name)})
        if name in grid.logarithmic:
            ax.set(**{f"{side}scale": "log"})
    if len(axes) == len(grid.inputs) == 2 and part.scenario == "baseline":
        _mark_baseline(ax, *(input_record(model, name).value for name in axes))
    return ax


def _line(ax: Axes, sweep: pd.DataFrame, output: str, x: str, level: float | None) -> None:
    # Not seaborn's lineplot, which would join the line across runs that failed.
    ax.plot(sweep[x], sweep[output], color=colour(BLUE), marker="o" if len(sweep) <= 20 else "")
    if len(missing := sweep[x][sweep[output].isna()]):
        along = ax.get_xaxis_transform()
        ax.plot(
            missing, np.full(len(missing), 0.02), "x", c="0.4", transform=along, label="no value"
        )
        legend_above(ax)
    if level is not None and sweep[output].min() <= level <= sweep[output].max():
        label = f"{symbol(output)} = {level:g}"
        ax.axhline(level, color=colour("black"), linestyle="--", linewidth=0.9, label=label)
        legend_above(ax)


def _contours(ax: Axes, grid: pd.DataFrame, output: str, level: float | None) -> None:
    values = np.ma.masked_invalid(grid.to_numpy())
    low, high = values.min(), values.max()
    ax.spines[:].set_visible(True)
    if np.ma.is_masked(values):
        ax.set_facecolor(GREY)
        ax.plot([], [], "s", color=GREY, label="no value")
        legend_above(ax)
    if high - low <= 1e-12 * abs(high):
        # A colour bar would show a range that the output does not have.
        ax.contourf(grid.columns, grid.index, 0 * values, levels=[-1, 1], colors=[_FLAT])
        text = f"{symbol(output)} = {digits(low, 6)}\nat every point"
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        return
    levels = MaxNLocator(16, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    colours = sns.color_palette("viridis", as_cmap=True)
    filled = ax.contourf(grid.columns, grid.index, values, levels=levels, cmap=colours)
    filled.set_edgecolor("face")  # Or a PDF shows hairlines between the bands.
    filled.set_linewidth(0.2)
    bar = ax.figure.colorbar(filled, ax=ax, label=symbol(output), pad=0.03)
    if level is not None and low < level < high:
        line = ax.contour(grid.columns, grid.index, values, [level], colors="black", linewidths=1.4)
        line.set_path_effects(list(_HALO))
        bar.ax.axhline(level, color="black", linewidth=1.4, path_effects=_HALO)
        ax.plot([], [], color="black", linewidth=1.4, label=f"{symbol(output)} = {level:g}")
        legend_above(ax)


def _mark_baseline(ax: Axes, x: float, y: float) -> None:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    if left <= x <= right and bottom <= y <= top:
        ax.plot(x, y, "o", mfc="white", mec="black", mew=0.8, label="baseline", clip_on=False)
        legend_above(ax)
