"""Open any table as a grid of cells."""

import os
from collections.abc import Callable
from pathlib import Path

from uq.errors import Place, listing, refuse, suggest
from uq.tables.cells import MAX_BYTES, Grid
from uq.tables.delimited import read_delimited
from uq.tables.files import decode, is_workbook, read_bytes
from uq.tables.numbers import looks_numeric
from uq.tables.workbook import read_workbook


def locate(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the sheet that book.xlsx#Sheet names."""
    file, _, sheet = os.fspath(path).rpartition("#")
    if file.lower().endswith((".xlsx", ".xlsm")) and not os.path.exists(path):  # noqa: PTH110
        return Path(file), sheet
    return Path(path), None


def holds_numbers(grid: Grid) -> bool:
    return sum(looks_numeric(cell) for row in grid.rows[:1000] for cell in row.cells) > 1


def read_grid(path: str | os.PathLike[str], *tests: Callable[[Grid], bool]) -> Grid:
    """The cells of a file. Of several sheets, the only one that passes the first test to tell."""
    file, sheet = locate(path)
    data, source = read_bytes(file, MAX_BYTES), str(file)
    if is_workbook(data):
        grid = _choose(read_workbook(data, source, sheet), source, sheet, tests)
    else:
        grid = read_delimited(decode(data, source), source)
    if not grid.rows:
        raise refuse(Place(grid.source), "the table is empty", "Check that it was saved.")
    return grid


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
