"""Open any table as a grid of cells."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from uq.errors import Place, listing, refuse, suggest
from uq.formats.tables.cells import MAX_BYTES, Grid, Row
from uq.formats.tables.delimited import read_delimited
from uq.formats.tables.files import decode, is_workbook, read_bytes
from uq.formats.tables.numbers import MAX_LENGTH, RAISED, SUPERSCRIPTS, looks_numeric
from uq.formats.tables.source import TableFile
from uq.formats.tables.workbook import read_workbook


def locate(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the sheet that book.xlsx#Sheet names."""
    file, _, sheet = os.fspath(path).rpartition("#")
    if file.lower().endswith((".xlsx", ".xlsm")) and not os.path.exists(path):  # noqa: PTH110
        return Path(file), sheet
    return Path(path), None


def holds_numbers(grid: Grid) -> bool:
    return sum(looks_numeric(cell) for row in grid.rows[:1000] for cell in row.cells) > 1


def read_grid(file: TableFile, *tests: Callable[[Grid], bool]) -> Grid:
    """The cells of a file. Of several sheets, the only one that passes the first test to tell."""
    path, sheet = locate(file.path)
    data, source = read_bytes(path, MAX_BYTES), str(path)
    if is_workbook(data):
        sheets = read_workbook(data, source, sheet)
        tests = (lambda grid: file.header_among(grid.rows) is not None, *tests)
        grid = _choose(sheets, source, sheet, tests)
        others = [name for name, own in sheets.items() if own is None or own.rows]
        if len(others) > 1 and not sheet:
            name = grid.source.removeprefix(f"{source}#")
            file.note(f"of the sheets {listing(others)}, only '{name}' is read.")
    else:
        grid = read_delimited(decode(data, source), source)
    if not grid.rows:
        raise refuse(Place(grid.source), "the table is empty", "Check that it was saved.")
    for note in grid.notes:
        file.note(note)
    return replace(grid, rows=tuple(_settled(row, file) for row in grid.rows))


def _settled(row: Row, file: TableFile) -> Row:
    """With raised digits as `superscripts` says. Without it, 2³ is a power and is warned of."""
    if "".join(row.cells).isascii():
        return row
    choice = file.keys["superscripts"].string() if "superscripts" in file.keys else ""

    def settle(raised: re.Match[str]) -> str:
        if choice == "footnotes":
            return raised[1]
        if choice == "powers":
            return f"{raised[1]}^{raised[2].translate(SUPERSCRIPTS)}"
        if raised[1].isdecimal() and not raised.string[0].isalpha():
            advice = file.advice("superscripts", "footnotes")
            file.warn(f"'{raised[0]}' is read as a power. If it has a footnote instead, {advice}")
        return raised[0]

    return row.having(
        cell if cell.isascii() or len(cell) > MAX_LENGTH else RAISED.sub(settle, cell)
        for cell in row.cells
    )


def _choose(
    sheets: dict[str, Grid | None],
    source: str,
    wanted: str | None,
    tests: tuple[Callable[[Grid], bool], ...],
) -> Grid:
    if wanted and wanted not in sheets:
        remedy = suggest(wanted, sheets, f"It has {listing(sheets)}.")
        raise refuse(Place(source), f"the workbook has no sheet '{wanted}'", remedy)
    filled = {name: grid for name, grid in sheets.items() if grid and grid.rows}
    for test in (*tests, holds_numbers, bool):
        names = [name for name, grid in filled.items() if test(grid)]
        if len(names) == 1:
            return filled[names[0]]
        if names:
            raise refuse(
                Place(source),
                f"several sheets could hold the table: {listing(names)}",
                f"Name one after the path, as in {Path(source).name}#{names[0]}",
            )
    return Grid(source, ())
