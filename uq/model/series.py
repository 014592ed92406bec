"""Read a model's [series], and keep runs within them."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq.algebra.graph import TIME, Expr, apply
from uq.algebra.lookup import interpolated
from uq.errors import Place, Problems, suggest
from uq.language.document import Field
from uq.model.model import Model, Series
from uq.model.values import existing
from uq.tables.series import read_series

MAX_POINTS = 100_000

_KEYS = ("file", "column", "time", "value", "interpolation", "outside")


def read_one_series(name: str, field: Field) -> tuple[Expr, Series, dict[str, list[float]]]:
    """The formula of a series, its extent, and its points."""
    if not field.is_table:
        remedy = f'Write {name} = {{ file = "{name}.csv" }}, or {{ time = [...], value = [...] }}.'
        raise field.error(f"the series '{name}' must be a table", remedy)
    keys = field.table(_KEYS)
    linear = _choice(keys.get("interpolation"), ("linear", "step")) != "step"
    outside = _choice(keys.get("outside"), ("hold", "repeat"))
    times, values = _points(name, field, keys)
    if not (1 if outside == "hold" else 2) <= len(times) <= MAX_POINTS:
        cause = f"a series has from 2 to {MAX_POINTS:,} points, not {len(times):,}"
        raise field.error(cause, "For one value, use a parameter.")
    time, warning, period = TIME, "", times[-1] - times[0]
    if outside == "repeat":
        time = TIME - period * apply("floor", (TIME - times[0]) / period)
        if values[-1] != values[0] and (linear or values[-1] != values[-2]):
            warning = (
                f"The series '{name}' repeats every {period:g}, from its first time to its last, "
                f"so its last value {'jumps to the first' if linear else 'is never used'}. If "
                "the cycle is longer, add a point at its end with the first value."
            )
    series = Series(times[0], times[-1], outside, field.key_place, warning)
    return interpolated(time, times, values, linear), series, {"time": times, "value": values}


def _choice(field: Field | None, choices: Sequence[str]) -> str:
    if field is not None and field.string() not in choices:
        remedy = f'{suggest(field.string(), choices)} Write "{choices[0]}" or "{choices[1]}".'
        raise field.error(f"unknown choice of {field.label}", remedy.strip())
    return field.string() if field else ""


def _points(name: str, field: Field, keys: Mapping[str, Field]) -> tuple[list[float], list[float]]:
    given = {"file", "column", "time", "value"} & keys.keys()
    if given in ({"file"}, {"file", "column"}):
        column = keys["column"].string() if "column" in keys else None
        times, values = read_series(existing(keys["file"]), name, column)
        return list(map(float, times)), list(map(float, values))
    if given != {"time", "value"}:
        remedy = 'Give file = "...", perhaps with a column, or else time = [...] and value = [...].'
        raise field.error(f"the series '{name}' needs one source of points", remedy)
    entries = keys["time"].elements()
    at, levels = [e.number() for e in entries], [e.number() for e in keys["value"].elements()]
    if len(at) != len(levels):
        cause = f"there are {len(levels)} values for {len(at)} times"
        raise keys["value"].error(cause, "Give one value for each time.")
    for k in np.flatnonzero(np.diff(at) <= 0)[:1]:
        remedy = 'List them in order, each once. For jumps, use interpolation = "step".'
        raise entries[k + 1].error("the times of a series must rise", remedy)
    return at, levels


def check_span(model: Model, start: float, end: float, place: Place | None = None) -> None:
    """Refuse a run from `start` to `end` that passes the ends of a series."""
    problems = Problems()
    for name, series in model.series.items():
        if not series.outside and (start < series.start or end > series.end):
            problems.add(
                place or series.place,
                f"the run from t = {start:g} to {end:g} passes the ends of the series '{name}', "
                f"which has times from {series.start:g} to {series.end:g}",
                f'Keep within them, or add outside = "hold" or "repeat" at {series.place}.',
            )
    problems.check()
