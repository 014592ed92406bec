"""Read a table with no header as SALib does: name, two numbers, group and distribution."""

import re
from collections.abc import Callable

from uq.errors import InputError, refuse
from uq.formats.tables.cells import CellGrid, Row
from uq.formats.tables.notation.numbers import NumberReader, has_digits, looks_numeric
from uq.formats.tables.parameters.headings import Heading
from uq.formats.tables.parameters.row_names import NameMatcher

ORDER = ("name", "low", "high", "group", "distribution")
# What SALib takes the two numbers to be.
_MEANINGS: dict[str, tuple[str, ...]] = {
    "unif": ("low", "high"),
    "logunif": ("low", "high"),
    "norm": ("first", "second"),  # The mean and the sd.
    "lognorm": ("meanlog", "sdlog"),
    "triang": (),
}
_NO_HEADER = (
    "Head the columns name, baseline, min and max. Or say which is which, by heading or by number:"
    "\nparameter_table = { file = ..., columns = { name = 1, baseline = 2, min = 3, max = 4 } }"
)


def _no_header(row: Row) -> InputError:
    return refuse(row.place(), "the table has no header that uq knows", _NO_HEADER)


def _uncommented(row: Row) -> Row:
    end = next((i for i, cell in enumerate(row.cells) if re.match("# |#$", cell)), None)
    return row.with_cells(row.cells[:end])


def parameter_rows(
    grid: CellGrid, is_note: Callable[[Row], bool], names: NameMatcher
) -> tuple[list[Row], NumberReader]:
    """The rows that give a parameter, and what reads their numbers."""

    def is_entry(row: Row) -> bool:
        if re.fullmatch(r"(?i)table|page", row[0]) or is_note(row):
            return False
        return len(row.filled) == 1 or has_digits(row[1]) or looks_numeric(row[2])

    rows = [row for row in map(_uncommented, grid.rows) if row.filled]
    found, is_spaced = list(filter(is_entry, rows)), grid.delimiter == " "
    for row in rows:
        # Words above the numbers, cell for cell, are a header: SALib's order cannot be assumed.
        is_header = found and row.line < found[0].line and len(row.filled) == len(found[0].filled)
        if not found or (is_header and (not is_spaced or row is rows[0])):
            raise _no_header(row)
        inside = found[0].line < row.line and names.read(row[0]) and len(row.cells) == 3
        if inside and not (is_entry(row) or is_note(row) or is_spaced):
            found.append(row)
    numbers = NumberReader.for_cells((row[i] for row in found for i in (1, 2)), grid.delimiter)
    _check_columns(found, numbers)
    return found, numbers


def _check_columns(rows: list[Row], numbers: NumberReader) -> None:
    """Refuse rows that would read otherwise under a header."""
    for row in rows:
        if any(row.cells[len(ORDER) :]):
            raise _no_header(row)
    fourth = [row for row in rows if looks_numeric(row[3])]
    groups = {row[3] for row in fourth}
    numbered = len(groups) > 1 and groups <= set(map(str, range(len(rows) + 1)))
    ascending = all(numbers.at(row, 1) < numbers.at(row, 2) for row in fourth if not row[4])
    if not (numbered and ascending) and not all(row[4] for row in fourth):
        raise refuse(
            fourth[0].place(3),
            "with no header the row reads two ways: as a baseline and a range, or as SALib's "
            "range and group",
            f"Give the groups names, if they are groups. {_NO_HEADER}",
        )


def assign_roles(row: Row, numbers: NumberReader) -> tuple[Row, dict[str, Heading]]:
    """The row, and the roles that its cells have in it."""
    if not row[2] or not looks_numeric(row[2]):
        if any(row.cells[2:]):
            raise _no_header(row)
        return row, {"symbol": Heading(0, "", "symbol"), "baseline": Heading(1, "", "baseline")}
    kind = row[4] or "unif"
    if kind not in _MEANINGS:
        cause = f"SALib's distribution '{kind[:40]}' is unknown or not supported"
        raise refuse(row.place(4), cause, f"Use one of {', '.join(_MEANINGS)}.")
    roles = {role: i for i, role in enumerate(("symbol", *_MEANINGS[kind]))}
    roles |= {"group": 3, "distribution": 4}
    if kind == "triang":  # From 0 to the first number. The second places the peak, from 0 to 1.
        high, peak = numbers.at(row, 1), numbers.at(row, 2)
        call = f"triang(0; {high * peak!r}; {high!r})"
        row = row.with_cells([*row.cells[:4], call])
    return row, {role: Heading(i, "", role) for role, i in roles.items()}
