"""Read [sweep.NAME] and [trajectories.NAME], which both run a grid of chosen values."""

from collections.abc import Mapping

import numpy as np

from uq.errors import refuse
from uq.expr.graph import Expr
from uq.formats.language.document import Field
from uq.formats.language.names import input_name
from uq.model.model import Model
from uq.model.scope import Scope
from uq.model.series import check_span
from uq.sampling.designs import Grid
from uq.simulation.outputs import RESERVED
from uq.simulation.settings import read_t_end
from uq.study.inputs import check_bounds, check_drawn, check_together
from uq.study.ranges import read_number
from uq.study.study import Trajectories

MAX_SWEEP_POINTS = 10_000_000
MAX_AXES = 16
MAX_CURVES, MAX_TIMES, MAX_SHOWN = 50, 100_000, 36


def read_sweep(model: Model, section: Field) -> Grid:
    entries = section.entries(input_name)
    if not entries:
        remedy = "Add a line such as beta = { from = 0, to = 2, points = 101 }."
        raise refuse(section.key_place, "the sweep has no inputs", remedy)
    return _read_grid(model, section, entries, MAX_SWEEP_POINTS)


def read_trajectories(model: Model, section: Field, t_end: float | None) -> Trajectories:
    entries = section.entries(input_name)
    keys: dict[str, Field] = {
        key: entries.pop(key) for key in ("show", "t_end", "points", "together") if key in entries
    }
    grid = _read_grid(model, section, entries, MAX_CURVES, taken=("time",))
    return read_curves(model, section, keys, grid, t_end, taken=tuple(grid.axes))


def read_curves(
    model: Model,
    section: Field,
    keys: Mapping[str, Field],
    grid: Grid,
    t_end: float | None,
    taken: tuple[str, ...],
) -> Trajectories:
    """From the keys show, t_end, points and together. `taken` are the table's other columns."""
    show, end, points = map(keys.get, ("show", "t_end", "points"))
    shown = read_shown(model, show)
    if clash := [name for name in shown if name in {*taken, "time", "scenario", "status"}]:
        cause = f"'{clash[0]}' cannot be shown: another column of the table has that name"
        raise (show or section).error(cause, f'Show "1*{clash[0]}" instead.')
    if len(shown) > MAX_SHOWN and (taken or show):
        cause = f"{len(shown)} panels are over the limit of {MAX_SHOWN}"
        raise (show or section).error(cause, 'Choose fewer, as show = ["I"].')
    together = "together" in keys and keys["together"].boolean()
    if together and grid.size > 1:
        raise keys["together"].error("together draws one run", "Give each input a single value.")
    t_end = read_t_end(end) if end else t_end
    if t_end is None:
        remedy = "Give it, as t_end = 50, here or above the first [section]."
        raise refuse(section.key_place, "trajectories need t_end", remedy)
    check_span(model, 0, t_end, end.place if end else section.key_place)
    return Trajectories(
        grid, shown, t_end, points.integer(2, MAX_TIMES) if points else 501, together
    )


def read_shown(model: Model, show: Field | None) -> dict[str, Expr]:
    """The expressions to follow over time, by their text. With no list, the states."""
    if show is None:
        if not (model.show or model.rates):
            remedy = 'List the formulas to follow, as show = ["y"].'
            raise refuse(model.place, "the model has no states to show", remedy)
        return {name: model.symbols[name] for name in model.show or model.rates}
    scope, elements = (
        Scope(model.symbols, show.problems),
        [show] if show.is_text else show.elements(),
    )
    if not elements:
        raise show.error("there is nothing to show", "List some expressions, or leave show out.")
    return {
        _column(model, element.string()) + suffix: value
        for element in elements
        for suffix, value in scope.read_array(element).items()
    }


def _column(model: Model, written: str) -> str:
    name = input_name(written)
    return name if name.isidentifier() or name in model.symbols else written


def _read_grid(
    model: Model,
    section: Field,
    entries: Mapping[str, Field],
    most: int,
    taken: tuple[str, ...] = (),
) -> Grid:
    axes, logarithmic, size = {}, [], 1
    for name, entry in entries.items():
        with section.problems.gather():
            check_drawn(model, name, entry.key_place, RESERVED + taken)
            values, is_log = _axis(entry, most)
            if len(set(values)) < len(values) or not values:
                cause = f"'{name}' has a value twice" if values else f"'{name}' has no values"
                raise entry.error(cause, "List each value once.")
            check_bounds(model, name, min(values), max(values), entry)
            axes[name], size = tuple(values), size * len(values)
            logarithmic += [name] * is_log
        if size > most or len(axes) > MAX_AXES:
            cause = f"the grid is over the limit of {most:,} combinations of {MAX_AXES} inputs"
            raise refuse(section.key_place, cause, "Use fewer points, or fewer inputs.")
    with section.problems.gather():
        check_together(model, axes, section.key_place)
    return Grid(axes, tuple(logarithmic))


def _axis(entry: Field, most: int) -> tuple[list[float], bool]:
    if entry.is_list:
        return list(map(read_number, entry.elements())), False
    if not entry.is_table:
        return [read_number(entry)], False
    keys = entry.table(("from", "to", "points", "scale"))
    if "from" not in keys or "to" not in keys:
        remedy = "Write { from = 0, to = 2, points = 101 }, or a list of values."
        raise entry.error(f"{entry.label} needs 'from' and 'to'", remedy)
    first, last = read_number(keys["from"]), read_number(keys["to"])
    if not 0 < last - first < np.inf:
        raise entry.error(f"the range of {entry.label} is reversed or empty", "'to' is the higher.")
    points = keys["points"].integer(2, min(most, 1_000_000)) if "points" in keys else min(most, 101)
    scale = keys["scale"].string() if "scale" in keys else "linear"
    if scale not in ("linear", "log"):
        raise keys["scale"].error(f"unknown scale '{scale}'", 'Write "linear" or "log".')
    if scale == "log" and first <= 0:
        raise entry.error("a log scale must lie above zero", "Raise 'from'.")
    values = (np.geomspace if scale == "log" else np.linspace)(first, last, points)
    # Rounded so that the table says 0.3, and can be searched for it, not 0.30000000000000004.
    return [first, *(float(f"{value:.15g}") for value in values[1:-1]), last], scale == "log"
