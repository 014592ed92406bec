"""Find a table of numbers among the titles, notes and empty columns around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from uq.errors import Place, refuse
from uq.formats.tables.cells import Grid, Row, counts_up
from uq.formats.tables.numbers import Numbers, is_date, is_missing, looks_numeric
from uq.formats.tables.source import TableFile
from uq.formats.tables.table import Table
from uq.formats.tables.words import time_units

SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "median", "sd")


def is_remark(row: Row) -> bool:
    """A title, a heading between rows, or a note."""
    first, *others = row.filled
    if looks_numeric(first) or is_date(first) or first.startswith("="):
        return False
    return not others or (first.endswith(":") and len(others) < 3)


def _has_values(row: Row) -> bool:
    return any(looks_numeric(cell) or cell.startswith("=") for cell in row.cells)


def _is_prose(row: Row, spaced_width: int) -> bool:
    """A title or a note, which its own spaces or commas may have cut into cells."""
    first, *others = row.filled
    if spaced_width:
        words = sum(not looks_numeric(cell) and not is_missing(cell) for cell in row.filled)
        titled = first.lower() == "table" or first.endswith(":")
        return titled or (len(row.cells) != spaced_width and 2 * words > max(2, len(row.cells)))
    wordy = " " in first and first[0].isalpha() and sum(map(looks_numeric, others)) < 2
    return wordy and bool(re.match(r"(?i)(?:table|notes?|sources?)\b|[^:]*: ", first))


def _spaced_width(grid: Grid) -> int:
    """How many cells most rows have, if spaces part them. Otherwise 0."""
    lengths = Counter(len(row.cells) for row in grid.rows[:200] if _has_values(row))
    return lengths.most_common(1)[0][0] if lengths and grid.delimiter == " " else 0


def find_table(grid: Grid, file: TableFile) -> Table:
    """The rows that `where` keeps. Every other row is named in a note."""
    spaced = _spaced_width(grid)

    def is_data(row: Row) -> bool:
        return _has_values(row) and not is_remark(row) and not _is_prose(row, spaced)

    rows = grid.rows
    named = file.header_among(rows)
    first = 0 if named is None else named + 1
    start = next((i for i in range(first, len(rows)) if is_data(rows[i])), None)
    if start is None:
        remedy = "Part the columns with commas, semicolons or tabs."
        raise refuse(rows[-1].place(), "the table has no row of numbers", remedy)
    sizes = Counter(len(row.filled) for row in rows[start : start + 200] if is_data(row))
    width = max(sizes, key=lambda size: (sizes[size], size))
    # Rows such as "Seed, 42" may stand above the header.
    for i, row in enumerate(rows[start : start + 20], start):
        if not _has_values(row) and len(row.filled) >= max(width - 1, 2) and i + 1 < len(rows):
            is_full = not any(map(is_missing, row.filled))
            start = i + 1 if is_full and is_data(rows[i + 1]) else start
        if i >= start and (looks_numeric(row.filled[0]) or len(row.filled) >= max(width, 3)):
            break
    header = _header(grid, start, width) if named is None else rows[named]
    units = rows[start - 1] if header and start and rows[start - 1].line > header.line else None
    if units and len(units.filled) == 1 and not time_units(units.filled[0]):
        units = None
    end = len(rows)
    while end > start + 1 and (
        is_remark(rows[end - 1])
        or _is_prose(rows[end - 1], spaced)
        or rows[end - 1].filled[0].lower().rstrip(":") in SUMMARIES
    ):
        end -= 1
    body = [
        row
        for row in rows[start:end]
        if not (width > 1 and is_remark(row)) and not (header and row.cells == header.cells)
    ] or [rows[start]]
    short = None
    if header and grid.delimiter:
        header = align(header, body)
        for row in body:
            check_width(row, len(header.cells))
        short = next((row for row in body if any(header.cells[len(row.cells) :])), None)
    file.pass_over_rows(grid, [header, units, *body])
    return replace(_selected(grid, file, header, units, body), short=short)


def _selected(
    grid: Grid, file: TableFile, header: Row | None, units: Row | None, body: list[Row]
) -> Table:
    """The rows that `where` keeps, without the columns that it pins, or that are empty."""
    rows = [header, *body] if header else body
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    if len(used) * len(rows) > 10 * sum(len(row.cells) for row in rows):
        raise refuse(Place(grid.source), "the rows differ in length", "Give each every cell.")
    top = header or body[0].having([""] * (used[-1] + 1))
    numbers = Numbers.shown_by(
        (cell for row in body[:5000] for cell in row.cells if looks_numeric(cell)), grid.delimiter
    )
    keys, (body, tested) = file.columns(top), file.select(top, body)
    pinned = [i for i in tested if len({row[i] for row in body}) == 1 and i not in keys]
    spare = [i for i, key in keys.items() if key == "note"]
    file.pass_over_columns(top, spare)
    if not (kept := [i for i in used if i not in pinned + spare]):
        raise refuse(top.place(), "no column is left to read", "Name fewer in columns and where.")
    return Table(file, top, tuple(body), numbers, keys, range(used[-1] + 1), units).keeping(kept)


def _header(grid: Grid, start: int, width: int) -> Row | None:
    """The fullest of the rows right above the numbers. Another may give units, or groups."""
    above: list[Row] = []
    for row in reversed(grid.rows[max(0, start - 3) : start]):
        if above and row.line + 1 < above[0].line:
            break
        titles = row.filled[0].endswith(":") or (len(row.filled) == 1 and " " in row.filled[0])
        if len(row.filled) >= width - 1 and not titles:
            above.insert(0, row)
    if grid.delimiter == " ":
        above = [row for row in above if len(row.cells) <= width]
    above = [row for row in above if row is above[-1] or not _is_prose(row, 0)]
    # A lone word is a title, unless it stands over the only column or the second of two.
    if above and (len(above[-1].filled) > 1 or width == 1 or not above[-1][0]):
        return max(above, key=lambda row: len(row.filled))
    comments = [row for row in grid.comments if row.line < grid.rows[start].line]
    fits = comments and len(comments[-1].filled) == width and not _has_values(comments[-1])
    return comments[-1] if fits else None


def align(header: Row, body: Sequence[Row]) -> Row:
    """The header over its columns. R's write.table puts nothing above the row names."""
    if body and all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in body):
        first = [row[0] for row in body]
        named = not any(map(looks_numeric, first)) and len(set(first)) == len(first)
        if counts_up(first) or named or first == list(header.cells):
            return header.having(["", *header.cells])
    return header


def check_width(row: Row, width: int) -> None:
    if extra := [i for i, cell in enumerate(row.cells) if cell and i >= width]:
        raise refuse(
            row.place(extra[0]),
            f"this row has {extra[-1] + 1} cells, where the table has {width} columns",
            "Put quotes around a cell that holds a comma, and give every column a heading.",
        )
