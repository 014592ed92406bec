"""Read a data series: a column of times, and a column of values."""

import os
import re

import numpy as np
from numpy.typing import NDArray

from uq.errors import Problems, listing, refuse, suggest
from uq.language.names import ascii_name
from uq.tables.grid import read_grid
from uq.tables.layout import Table, counts_up, find_table
from uq.tables.numbers import is_date, is_missing, looks_numeric

_TIMES = (r"t|times?", r"(?:time|hour|day|week|month|year)s?|time[ _].*")


def read_series(
    path: str | os.PathLike[str], name: str, column: str | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times, strictly ascending, and values: the only ones, or else those of `column` or `name`."""
    table = find_table(read_grid(path))
    if table.width < 2:
        cause = "a series needs two columns, and this table has one"
        raise refuse(table.body[0].place(), cause, "Put the times first, and then the values.")
    clock = _time_column(table, column or name)
    chosen = _value_column(table, clock, name, column)
    problems = Problems()
    times: list[float] = []
    values = []
    for row in table.body:
        if is_date(row[clock]):
            raise refuse(
                row.place(clock),
                f"the time '{row[clock]}' is a date",
                "Add a column 'time' that counts from the start of the run, in the model's unit.",
            )
        with problems.gather():
            time = table.numbers.at(row, clock)
            if times and time <= times[-1]:
                problems.add(
                    row.place(clock),
                    f"the times do not ascend: {time:g} follows {times[-1]:g}",
                    'Sort the rows and give each time once. For jumps use interpolation = "step".',
                )
            times.append(time)
        with problems.gather():
            if is_missing(row[chosen]):
                remedy = "Fill it in, or remove the row to interpolate across the gap."
                raise refuse(row.place(chosen), "the series has a gap: no value here", remedy)
            values.append(table.numbers.at(row, chosen))
    problems.check()
    return np.array(times), np.array(values)


def _key(heading: str) -> str:
    """A heading without its unit."""
    return re.sub(r" ?[(\[].*", "", ascii_name(heading[:200])).lower()


def _time_column(table: Table, wanted: str) -> int:
    header = table.header
    if header is None:
        return 0
    for pattern in _TIMES:
        found = [
            i
            for i, heading in enumerate(header.cells)
            if re.fullmatch(pattern, _key(heading)) and (i == 0 or heading != wanted)
        ]
        if len(found) > 1:
            cause = f"several columns could be the time: {listing(header[i] for i in found)}"
            raise refuse(header.place(), cause, "Call one of them 'time', and no other.")
        # Of two columns the second may well be a temperature T, or a duration in days.
        if found and (table.width > 2 or header[found[0]].lower() == "time" or header[1] == "t"):
            return found[0]
    if table.width > 2 and _key(header[0]) in ("", "x", "#", "id") and counts_up(table.column(0)):
        cause = "the first column may hold times or row numbers"
        raise refuse(header.place(0), cause, "Call the column of times 'time'.")
    return 0


def _value_column(table: Table, clock: int, name: str, column: str | None) -> int:
    header = table.header
    others = [i for i in range(table.width) if i != clock]
    if header is None:
        if column is None and len(others) == 1:
            return others[0]
        cause = f"the table has no header to show which column is '{column or name}'"
        raise refuse(table.body[0].place(), cause, f"Add a first row: time, {column or name}, ...")
    wanted = column or name
    found = [i for i in others if ascii_name(header[i]) == ascii_name(wanted)]
    found = found or [i for i in others if _key(header[i]) == ascii_name(wanted).lower()]
    if not found and column is None:
        found = [i for i in others if _holds_values(table, i, clock)] or others
    if len(found) == 1:
        return found[0]
    headings = [header[i] for i in found or others]
    if not found:
        remedy = suggest(wanted, headings, f"It has {listing(headings)}.")
        raise refuse(header.place(), f"the table has no column '{wanted}'", remedy)
    raise refuse(
        header.place(),
        f"several columns could be '{name}': {listing(headings)}",
        f"Call just one of them '{name}', or choose one with column = \"{headings[0]}\".",
    )


def _holds_values(table: Table, index: int, clock: int) -> bool:
    cells = table.column(index)
    numbered = index < clock and counts_up(cells)
    return not numbered and any(looks_numeric(cell) and not is_date(cell) for cell in cells)
