"""A panel for each parameter, with the baseline's curve between the lower and the higher one."""

import math

import pandas as pd
from matplotlib.figure import Figure

from uq.output.figures.labels import readable, symbol
from uq.output.figures.style import PALETTE, new_figure
from uq.output.figures.time_axis import mark_time
from uq.output.manifest import ModelRecord


def draw_one_at_a_time(model: ModelRecord, table: pd.DataFrame, shown: str) -> Figure:
    baseline, *panels = (rows for _, rows in table.groupby("parameter", sort=False))
    across = min(len(panels), 4 if len(panels) in (4, 7, 8) or len(panels) > 9 else 3)
    down = math.ceil(len(panels) / across)
    figure = new_figure((7.2, 0.6 + 1.9 * down))
    for place, rows in enumerate(panels, start=1):
        ax = figure.add_subplot(down, across, place, sharey=next(iter(figure.axes), None))
        ax.plot(baseline["time"], baseline[shown], color="black", label="baseline")
        runs = (run for _, run in rows.groupby("change"))
        for run, colour, dashes in zip(runs, PALETTE, ["--", "-."], strict=False):
            label = f"{100 * run['change'].iloc[0]:+g}%".replace("-", "−")
            ax.plot(run["time"], run[shown], dashes, color=colour, label=label)
        moved = rows["parameter"].iloc[0]
        ax.set_title("all at once" if moved == "(all)" else symbol(moved))
        ax.tick_params(labelleft=place % across == 1)
        ax.margins(x=0)
    time_labels = [mark_time(panel, model) for panel in figure.axes]
    figure.supxlabel(time_labels[0], size="medium")
    figure.supylabel(symbol(shown), size="medium", rotation=0 if len(readable(shown)) <= 2 else 90)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
