"""Draw and save every figure of a study's results."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from uq.figures.labels import described, plain
from uq.figures.style import journal_style
from uq.figures.sweep import SWEEP_SIZE, mark_baseline, plot_sweep
from uq.figures.tornado import plot_tornado, tornado_size
from uq.figures.trajectories import plot_trajectories
from uq.results.results import Results

_DPI = 300
_MAX_PANELS = 36
_IS_R0 = re.compile(r"\s*(?:(?:ngm_)?R[0₀]|at\(\s*(?:ngm_)?R[0₀]\s*,[^()]*\))\s*")
Named = Iterator[tuple[str, Figure]]


def save_figures(results: Results, folder: Path) -> None:
    """Each figure as PNG and PDF."""
    taken: set[str] = set()
    with journal_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for draw in (_tornadoes, _sweeps, _trajectories):
            for name, figure in draw(results):
                # Some file systems would take tornado_I and tornado_i for one file.
                while name.lower() in taken:
                    name += "_"
                taken.add(name.lower())
                folder.mkdir(exist_ok=True)
                figure.savefig(folder / f"{name}.png", dpi=_DPI, metadata={"Software": None})
                figure.set_layout_engine("none")  # The layout is done, and takes half the time.
                figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def _tornadoes(results: Results) -> Named:
    if results.prcc is not None:
        for output, rows in results.prcc.dropna(subset="prcc").groupby("output", sort=False):
            figure = Figure(tornado_size(len(rows)), layout="constrained")
            plot_tornado(rows, ax=figure.subplots())
            yield f"tornado_{output}", figure


def _sweeps(results: Results) -> Named:
    manifest = results.manifest
    inputs = manifest["model"]["inputs"]
    for name, table in results.sweeps.items():
        grid = manifest["grids"][f"sweep_{name}"]
        axes = [axis for axis in grid["inputs"] if table[axis].nunique() > 1]
        for output, written in manifest["study"]["outputs"].items():
            if len(axes) not in (1, 2) or table[output].isna().all():
                continue
            figure = Figure(SWEEP_SIZE, layout="constrained")
            ax, level = figure.subplots(), 1 if _IS_R0.fullmatch(written) else None
            plot_sweep(table, output, axes[0], axes[1] if axes[1:] else None, ax, level=level)
            for side, axis in zip("xy", axes, strict=False):
                ax.set(**{f"{side}label": described(axis, inputs[axis])})
                if axis in grid["logarithmic"]:
                    ax.set(**{f"{side}scale": "log"})
            if len(axes) == len(grid["inputs"]) == 2:
                mark_baseline(ax, *(inputs[axis]["value"] for axis in axes))
            yield f"sweep_{name}_{output}", figure


def _trajectories(results: Results) -> Named:
    unit = plain(results.manifest["model"]["time_unit"], 20)
    for name, table in results.trajectories.items():
        inputs = results.manifest["grids"][f"trajectories_{name}"]["inputs"]
        by = [axis for axis in inputs if table[axis].nunique() > 1]
        shown = list(table.columns[len(inputs) + 2 : -1])[:_MAX_PANELS]
        columns = 2 if len(shown) == 4 else min(len(shown), 3)
        rows = math.ceil(len(shown) / columns)
        runs = table.groupby(by).ngroups if by else 0
        across = max(1, min(runs, (6 if columns > 1 else 4) // max(1, len(by))))
        height = (2.9 if columns == 1 else 2.3) * rows + 0.22 * math.ceil(runs / across)
        figure = Figure((4.2 if columns == 1 else 7.2, height), layout="constrained")
        for i, column in enumerate(shown, start=1):
            ax = plot_trajectories(table, column, by, figure.add_subplot(rows, columns, i))
            ax.set_xlabel(f"Time ({unit})" if unit else "Time")
            if legend := ax.get_legend():
                legend.remove()
        if by:
            lines, labels = ax.get_legend_handles_labels()
            figure.legend(lines, labels, loc="outside upper center", ncols=across)
        yield f"trajectories_{name}", figure
