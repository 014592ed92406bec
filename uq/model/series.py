"""Read a model's [series], and keep runs within them."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

from uq.errors import Place, Problems, suggest
from uq.expr.graph import TIME, Expr, apply
from uq.expr.lookup import interpolated
from uq.formats.language.document import Field
from uq.formats.tables.series import read_series
from uq.formats.tables.source import KEYS, TableFile
from uq.formats.tables.times import SECONDS, SERIAL, YEARS, Calendar, Moment, read_date
from uq.model.model import Model, Series
from uq.model.values import existing

MAX_POINTS = 100_000

_KEYS = (*KEYS, "column", "time", "value", "interpolation", "outside")


def read_one_series(
    name: str, field: Field, calendar: Calendar, files: list[TableFile]
) -> tuple[Expr, Series, dict[str, list[Any]]]:
    """The formula of a series, its extent, and its points as JSON. Its file joins `files`."""
    if not field.is_table:
        remedy = f'Write {name} = {{ file = "{name}.csv" }}, or {{ time = [...], value = [...] }}.'
        raise field.error(f"the series '{name}' must be a table", remedy)
    keys = field.table(_KEYS)
    linear = _choice(keys.get("interpolation"), ("linear", "step")) != "step"
    outside = _choice(keys.get("outside"), ("hold", "repeat"))
    given, values = _points(name, field, keys, calendar, files)
    times = [calendar.time_of(at) if isinstance(at, Moment) else at for at in given]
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
    series = Series(
        times[0], times[-1], outside, field.key_place, warning, isinstance(given[0], Moment)
    )
    written = [str(at).removesuffix(" 00:00:00") if isinstance(at, Moment) else at for at in given]
    return interpolated(time, times, values, linear), series, {"time": written, "value": values}


def _choice(field: Field | None, choices: Sequence[str]) -> str:
    if field is not None and field.string() not in choices:
        remedy = f'{suggest(field.string(), choices)} Write "{choices[0]}" or "{choices[1]}".'
        raise field.error(f"unknown choice of {field.label}", remedy.strip())
    return field.string() if field else ""


def _points(
    name: str, field: Field, keys: Mapping[str, Field], calendar: Calendar, files: list[TableFile]
) -> tuple[Sequence[float | Moment], list[float]]:
    given = keys.keys() - {"interpolation", "outside"}
    if "file" in given and not given & {"time", "value"}:
        column = keys["column"].string() if "column" in keys else None
        files.append(file := existing(keys))
        times, values = read_series(file, name, column, calendar)
        return times.tolist(), values.tolist()
    if given != {"time", "value"}:
        remedy = 'Give file = "...", perhaps with a column, or else time = [...] and value = [...].'
        raise field.error(f"the series '{name}' needs one source of points", remedy)
    entries = keys["time"].elements()
    at: list[Any] = [_moment(entry) for entry in entries]
    if any(at):
        for entry in (entry for entry, moment in zip(entries, at, strict=True) if not moment):
            raise entry.error("this is no date, as the other times are", "Write it as 2021-05-02.")
        calendar.require(entries[0].place, at[0])
    else:
        at = [entry.number() for entry in entries]
    levels = [entry.number() for entry in keys["value"].elements()]
    if len(at) != len(levels):
        cause = f"there are {len(levels)} values for {len(at)} times"
        raise keys["value"].error(cause, "Give one value for each time.")
    for k in (k for k in range(1, len(at)) if at[k] <= at[k - 1]):
        remedy = 'List them in order, each once. For jumps, use interpolation = "step".'
        raise entries[k].error("the times of a series must rise", remedy)
    return at, levels


def _moment(entry: Field) -> Moment | None:
    """A date, as TOML writes it or in quotes."""
    is_iso = entry.is_text and entry.string()[4:5] == "-"
    return read_date(str(entry.value)) if is_iso or isinstance(entry.value, datetime.date) else None


def check_span(model: Model, start: float, end: float, place: Place | None = None) -> None:
    """Refuse a run from `start` to `end` that passes the ends of a series, or never meets it."""
    problems = Problems()
    for name, series in model.series.items():
        span = f"the series '{name}', which has times from {series.start:.10g} to {series.end:.10g}"
        run = f"the run from t = {start:g} to {end:g}"
        if end > 0 and (remedy := _other_origin(model, series, end)):
            problems.add(place or series.place, f"{run} never meets {span}", remedy)
        elif not series.outside and (start < series.start or end > series.end):
            remedy = f'Keep within them, or add outside = "hold" or "repeat" at {series.place}.'
            problems.add(place or series.place, f"{run} passes the ends of {span}", remedy)
    problems.check()


def _other_origin(model: Model, series: Series, end: float) -> str:
    """The remedy, if a series lies outside a run and seems not to count from its t = 0."""
    if series.is_dated:
        if series.outside == "repeat" or (series.start <= end and series.end >= 0):
            return ""
        return f"t = 0 is {model.start_date}. Check start_date, or run for longer."
    # Day 1825 is five years on, and a count of hours or minutes soon passes any year's number.
    length = SECONDS.get(Calendar(model.time_unit).unit, math.inf) / SECONDS["day"]
    is_elapsed = length < 1 or (length == 1 and 0 in (series.start % 365, series.start % 365.25))
    if series.start <= end or is_elapsed:
        return ""
    constant = " If they do count from t = 0, run for longer, or use a parameter in its place."
    if int(series.start) in YEARS and int(series.end) in YEARS:
        return (
            f"Runs start at t = 0. If these are calendar years, add start_date = "
            f"{int(series.start)}-01-01 and a time_unit to the model. Their column must be "
            'headed year, or be named so by columns = { year = "Heading" }.' + constant
        )
    if series.start > SERIAL:
        return f"Runs start at t = 0. Write dates as 2021-05-02, with a start_date.{constant}"
    return ""


def unmet_series(model: Model, t_end: float | None) -> list[str]:
    """Warnings of series that a run to `t_end` sees only as a constant."""
    return [
        f"The runs to t = {t_end:g} never meet the series '{name}', which has times from "
        f"{own.start:g} to {own.end:g}, so it is a constant."
        for name, own in model.series.items()
        if t_end and own.outside == "hold" and own.start < own.end
        if own.start > t_end or own.end < 0
    ]
