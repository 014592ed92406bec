"""Which figures sweeps, trajectories and the analyses of the baseline give."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uq.figures.bifurcation import draw_diagram
from uq.figures.elasticities import plot_elasticities
from uq.figures.flows import draw_flows
from uq.figures.labels import described, naming_factors, readable, symbol
from uq.figures.of_samples import threshold_level
from uq.figures.plates import Part, Plate
from uq.figures.style import PALETTE, new_figure
from uq.figures.sweep import mark_baseline, plot_sweep
from uq.figures.time_axis import mark_time
from uq.figures.trajectories import plot_trajectories
from uq.formats.language.names import is_name, split_element
from uq.results.results import Results

_MAX_PANELS = 36
_FACTOR = {"value": 1, "about": "factor on"}


def _details(results: Results, name: str) -> Mapping[str, Any]:
    """A factor and a slice are no inputs of their own. A slice has a value if its array has one."""
    inputs, (array, labels) = results.manifest["model"]["inputs"], split_element(name)
    if name in inputs or not labels:
        return dict(inputs.get(name, _FACTOR))
    first, *others = (own for other, own in inputs.items() if split_element(other)[0] == array)
    is_shared = all(own["value"] == first["value"] for own in others)
    return dict(first, value=first["value"] if is_shared else math.nan)


def _axes_in_words(results: Results, axes: list[str]) -> str:
    inputs = results.manifest["model"]["inputs"]
    return naming_factors(inputs, lambda: " and ".join(map(readable, axes)))


def _by_scenario(table: pd.DataFrame, subject: str) -> Iterator[Part]:
    return (Part(str(name), subject, rows) for name, rows in table.groupby("scenario", sort=False))


def model_plates(results: Results) -> Iterator[Plate]:
    if diagram := results.manifest["model"].get("diagram"):
        caption = (
            "The flows in the equations. A flow out of a compartment is given for each member."
        )
        if diagram["infected"]:
            caption += " Infected compartments have heavy borders."
        if diagram["stratified"]:
            caption += " Strata, and moves between them, are not shown."
        yield Plate("flow_diagram", "Model", caption, partial(draw_flows, diagram))


def sweep_plates(results: Results) -> Iterator[Plate]:
    for name, table in results.sweeps.items():
        grid = results.manifest["grids"][f"sweep_{name}"]
        axes = [axis for axis in grid["inputs"] if table[axis].nunique() > 1]
        outputs = [output for output in results.manifest["outputs"] if output in table]
        for part in (p for o in outputs * (len(axes) in (1, 2)) for p in _by_scenario(table, o)):
            is_plain_zero = part.scenario == "baseline" and not part.rows[part.output].any()
            if part.rows[part.output].notna().any() and not (
                is_plain_zero and len(part.rows) < len(table)
            ):
                caption = f"{part} over {_axes_in_words(results, axes)}."
                draw = partial(_sweep, results, part, axes, grid)
                rows = part.rows[list(dict.fromkeys([*axes, part.output, "status"]))]
                yield Plate(
                    f"sweep_{name}_{part.name}", "Sweeps", caption, draw, f"sweep_{name}", rows
                )


def _sweep(results: Results, part: Part, axes: list[str], grid: Mapping[str, Any]) -> Axes:
    level = threshold_level(results, part.output)
    ax = plot_sweep(part.rows, part.output, axes[0], axes[1] if axes[1:] else None, level=level)
    for side, axis in zip("xy", axes, strict=False):
        ax.set(**{f"{side}label": described(axis, _details(results, axis))})
        if axis in grid["logarithmic"]:
            ax.set(**{f"{side}scale": "log"})
    if len(axes) == len(grid["inputs"]) == 2 and part.scenario == "baseline":
        mark_baseline(ax, *(_details(results, axis)["value"] for axis in axes))
    return ax


def trajectory_plates(results: Results) -> Iterator[Plate]:
    plate = partial(Plate, section="Trajectories")
    for name, table in results.trajectories.items():
        grid = results.manifest["grids"][stem := f"trajectories_{name}"]
        by = [axis for axis in ["scenario", *grid["inputs"]] if table[axis].nunique() > 1]
        names = list(table.columns[len(grid["inputs"]) + 2 : -1])[:_MAX_PANELS]
        caption = f"{', '.join(map(readable, names))} over time"
        caption += f", for each {_axes_in_words(results, by)}." if by else "."
        shown = [names] if grid["together"] else [[column] for column in names]
        draw = partial(_trajectories, results, table, shown, by)
        yield plate(stem, caption=caption, draw=draw, stem=stem, table=table)
    for name, table in results.named("one_at_a_time_").items():
        for i, shown_one in enumerate(table.columns[4:-1], start=1):
            for part in _by_scenario(table, shown_one if is_name(shown_one) else str(i)):
                stem, draw_one = (
                    f"one_at_a_time_{name}",
                    partial(_one_at_a_time, results, part.rows, shown_one),
                )
                caption = f"{Part(part.scenario, shown_one, table)} with each parameter moved."
                yield plate(
                    f"{stem}_{part.name}",
                    caption=caption,
                    draw=draw_one,
                    stem=stem,
                    table=part.rows,
                )


def _trajectories(
    results: Results, table: pd.DataFrame, shown: list[list[str]], by: list[str]
) -> Figure:
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows, together = math.ceil(len(shown) / columns), len(shown[0]) > 1
    runs = (table.groupby(by).ngroups if by else 1) * len(shown[0])
    across = max(
        1, min(runs, (6 if columns > 1 else 4 + together) // max(1, len(by) + ("scenario" in by)))
    )
    height = (2.9 if columns == 1 else 2.3) * rows + 0.22 * math.ceil(runs / across) * (runs > 1)
    figure = new_figure((4.2 if columns == 1 else 7.2, height))
    for i, column in enumerate(shown, start=1):
        ax = plot_trajectories(table, column, by, figure.add_subplot(rows, columns, i))
        ax.set_xlabel(mark_time(ax, results.manifest["model"]))
        if legend := ax.get_legend():
            legend.remove()
    if runs > 1:
        figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=across)
    return figure


def _one_at_a_time(results: Results, table: pd.DataFrame, shown: str) -> Figure:
    baseline, *groups = (rows for _, rows in table.groupby("parameter", sort=False))
    columns = min(len(groups), 4 if len(groups) in (4, 7, 8) or len(groups) > 9 else 3)
    rows = math.ceil(len(groups) / columns)
    figure = new_figure((7.2, 0.6 + 1.9 * rows))
    for place, group in enumerate(groups, start=1):
        ax = figure.add_subplot(rows, columns, place, sharey=next(iter(figure.axes), None))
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
    across = [mark_time(panel, results.manifest["model"]) for panel in figure.axes]
    figure.supxlabel(across[0], size="medium")
    figure.supylabel(symbol(shown), size="medium", rotation=0 if len(readable(shown)) <= 2 else 90)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def threshold_plates(results: Results) -> Iterator[Plate]:
    plate = partial(Plate, section="Threshold analysis")
    for case, table in results.named("elasticities").items():
        for output, rows in table.dropna(subset="elasticity").groupby("output", sort=False):
            values = rows.set_index("parameter")["elasticity"].rename(output)
            caption = (
                f"The percentage change in {readable(str(output))} for 1% more of each parameter"
            )
            yield plate(
                f"elasticities{case}_{output}",
                caption=f"{caption} ({case[1:]})." if case else f"{caption}.",
                draw=partial(plot_elasticities, values),
                stem=f"elasticities{case}",
                table=rows.sort_values("elasticity", key=abs, ascending=False),
            )
    for name, branches in results.named("bifurcation_").items():
        details, r0 = results.manifest["bifurcations"][name], branches["R0"]
        points = results.tables[f"special_points_{name}"]
        abscissas: list[str | None] = [None] if len(branches) else []
        if r0.max() > r0.min() * (1 + 1e-6):
            abscissas.append("R0")
        for against in abscissas:
            caption = f"Equilibria against {readable(against or details['parameter'])} ({name})."
            if details["direction"]:
                caption += f" The bifurcation is {details['direction']}."
            yield plate(
                f"bifurcation_{name}_R0" if against else f"bifurcation_{name}",
                caption=caption,
                draw=partial(_bifurcation, results, name, against),
                stem=f"special_points_{name}",
                table=points,
            )


def _bifurcation(results: Results, name: str, against: str | None) -> Axes:
    details = results.manifest["bifurcations"][name]
    branches, points = (
        results.tables[f"{stem}_{name}"] for stem in ("bifurcation", "special_points")
    )
    ax = draw_diagram(branches, points, details["show"], against, None)
    if not against:
        ax.set_xlabel(described(details["parameter"], _details(results, details["parameter"])))
    return ax
