"""Draw and save every figure of a study's results."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from uq.figures.bifurcation import draw_diagram
from uq.figures.elasticities import plot_elasticities
from uq.figures.labels import described, plain, symbol
from uq.figures.style import PALETTE, journal_style
from uq.figures.sweep import SWEEP_SIZE, mark_baseline, plot_sweep
from uq.figures.tornado import bars_size, plot_tornado
from uq.figures.trajectories import plot_trajectories
from uq.language.names import is_name
from uq.results.results import Results

_DPI = 300
_MAX_PANELS = 36
_IS_R0 = re.compile(r"\s*(?:(?:ngm_)?R[0₀]|at\(\s*(?:ngm_)?R[0₀]\s*,[^()]*\))\s*")
Named = Iterator[tuple[str, Figure]]


def save_figures(results: Results, folder: Path) -> None:
    """Each figure as PNG and PDF, whatever the user's own Matplotlib settings."""
    taken: set[str] = set()
    with style.context("default"), journal_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for draw in (
            _tornadoes,
            _sweeps,
            _trajectories,
            _one_at_a_time,
            _elasticities,
            _bifurcations,
        ):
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
            figure = Figure(bars_size(rows["parameter"]), layout="constrained")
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
    for name, table in results.trajectories.items():
        inputs = results.manifest["grids"][f"trajectories_{name}"]["inputs"]
        by = [axis for axis in inputs if table[axis].nunique() > 1]
        names = list(table.columns[len(inputs) + 2 : -1])[:_MAX_PANELS]
        together = results.manifest["grids"][f"trajectories_{name}"]["together"]
        shown = [names] if together else [[column] for column in names]
        columns = 2 if len(shown) == 4 else min(len(shown), 3)
        rows = math.ceil(len(shown) / columns)
        runs = table.groupby(by).ngroups if by else len(names) * together
        across = max(1, min(runs, (6 if columns > 1 else 4 + together) // max(1, len(by))))
        height = (2.9 if columns == 1 else 2.3) * rows + 0.22 * math.ceil(runs / across)
        figure = Figure((4.2 if columns == 1 else 7.2, height), layout="constrained")
        for i, column in enumerate(shown, start=1):
            ax = plot_trajectories(table, column, by, figure.add_subplot(rows, columns, i))
            ax.set_xlabel(_time_label(results))
            if legend := ax.get_legend():
                legend.remove()
        if runs > 1:
            lines, labels = ax.get_legend_handles_labels()
            figure.legend(lines, labels, loc="outside upper center", ncols=across)
        yield f"trajectories_{name}", figure


def _time_label(results: Results) -> str:
    unit = plain(results.manifest["model"]["time_unit"], 20)
    return f"Time ({unit})" if unit else "Time"


def _one_at_a_time(results: Results) -> Named:
    for name, table in results.named("one_at_a_time_").items():
        baseline, *groups = (rows for _, rows in table.groupby("parameter", sort=False))
        columns = min(len(groups), 4 if len(groups) in (4, 7, 8) or len(groups) > 9 else 3)
        rows = math.ceil(len(groups) / columns)
        for i, shown in enumerate(table.columns[4:-1], start=1):
            figure = Figure((7.2, 0.6 + 1.9 * rows), layout="constrained")
            for place, group in enumerate(groups, start=1):
                shared = figure.axes[0] if figure.axes else None
                ax = figure.add_subplot(rows, columns, place, sharey=shared)
                ax.plot(baseline["time"], baseline[shown], color="black", label="baseline")
                for (_, run), colour, dashes in zip(
                    group.groupby("change"), PALETTE, ["--", "-."], strict=False
                ):
                    label = f"{100 * run['change'].iloc[0]:+g}%".replace("-", "−")
                    ax.plot(run["time"], run[shown], dashes, color=colour, label=label)
                moved = group["parameter"].iloc[0]
                ax.set_title("all at once" if moved == "(all)" else symbol(moved))
                ax.tick_params(labelleft=place % columns == 1)
                ax.margins(x=0)
            figure.supxlabel(_time_label(results), size="medium")
            figure.supylabel(symbol(shown), size="medium", rotation=0 if len(shown) <= 2 else 90)
            figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
            yield f"one_at_a_time_{name}_{shown if is_name(shown) else i}", figure


def _elasticities(results: Results) -> Named:
    for case, table in results.named("elasticities").items():
        for output, rows in table.dropna(subset="elasticity").groupby("output", sort=False):
            figure = Figure(bars_size(rows["parameter"]), layout="constrained")
            plot_elasticities(
                rows.set_index("parameter")["elasticity"].rename(output), figure.subplots()
            )
            yield f"elasticities{case}_{output}", figure


def _bifurcations(results: Results) -> Named:
    for name, branches in results.named("bifurcation_").items():
        details = results.manifest["bifurcations"][name]
        points = results.tables[f"special_points_{name}"]
        r0, parameter = branches["R0"], details["parameter"]
        for against in [None] * bool(len(branches)) + ["R0"] * bool(
            r0.max() > r0.min() * (1 + 1e-6)
        ):
            figure = Figure((4.6, 3.4), layout="constrained")
            ax = draw_diagram(branches, points, details["show"], against, figure.subplots())
            if not against:
                ax.set_xlabel(described(parameter, results.manifest["model"]["inputs"][parameter]))
            yield f"bifurcation_{name}" + "_R0" * bool(against), figure
