"""Read a table of parameters, with their baselines and ranges."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace

from uq.errors import Place, Problems, refuse
from uq.tables import salib
from uq.tables.cells import Grid, Row
from uq.tables.entry import Entry, ParameterRow
from uq.tables.grid import read_grid
from uq.tables.headings import (
    NAMING,
    NUMERIC,
    VALUES,
    Heading,
    find_header,
    is_header,
    joined,
    read_headings,
    role_of,
)
from uq.tables.layout import align, check_width, counts_up
from uq.tables.numbers import Numbers, is_missing, looks_numeric
from uq.tables.row_names import read_name

__all__ = ["ParameterRow", "read_parameter_table"]

MAX_ROWS = 5_000

_RUN_TOGETHER = re.compile(r"[^\s,;=:]+(?:[\s,;=:]+[-−(]?[\d.][^\s,;=:]*)+")
_STARTS_NUMERIC = re.compile(r"[-−(\[±]?[.,]?\d|[\w/]+ ?\((?:\w+ ?= ?)?\d")
_HEADER = "Head the columns name, baseline, min and max. Others are range, distribution and group."


def read_parameter_table(path: str | os.PathLike[str]) -> list[ParameterRow]:
    """The rows that give a value or a range, in the file's order."""
    grid = read_grid(path, lambda sheet: find_header(sheet) is not None)
    if len(grid.rows) > MAX_ROWS:
        cause = f"the table is over the limit of {MAX_ROWS:,} rows"
        raise refuse(grid.rows[MAX_ROWS].place(), cause, "Check that it is the parameter table.")
    problems = Problems()
    header, body = _parts(grid)
    found: dict[str, ParameterRow] = {}
    for row in _headed(grid, header, body, problems) if header else _bare(grid, problems):
        if (first := found.setdefault(row.name, row)) is not row:
            cause = f"'{row.name}' is named twice: this is a duplicate of row {first.place.line}"
            problems.add(row.place, cause, "Keep one of the two.")
    problems.check()
    if not found:
        raise refuse(Place(grid.source), "the table gives no parameter a value or a range", _HEADER)
    return list(found.values())


def _parts(grid: Grid) -> tuple[Row | None, list[Row]]:
    at = find_header(grid)
    if at is None:
        # A header behind a comment sign counts, unless it only describes SALib's own columns.
        for row in reversed([c for c in grid.comments if c.line < grid.rows[0].line][-3:]):
            roles = tuple(map(role_of, row.filled))
            if is_header(row) and all(roles) and roles != salib.ORDER[: len(roles)]:
                return row, list(grid.rows)
        return None, []
    header, body = grid.rows[at], list(grid.rows[at + 1 :])
    if body and (both := joined(header, body[0])):
        return both, body[1:]
    body = [row for row in body if row.cells != header.cells]
    # R numbers the rows, so a first column of names under a short header is no such case.
    numbered = grid.delimiter and body and looks_numeric(body[0][0])
    return align(header, body) if numbered or role_of(header[0]) in VALUES else header, body


def _has_digits(cell: str) -> bool:
    return any(character.isnumeric() for character in cell)


def _is_note(row: Row) -> bool:
    """A heading between rows, or a footnote, perhaps cut up by its own commas."""
    first, *others = row.filled
    if not others and not row[0] and _STARTS_NUMERIC.match(first):
        return False
    if not others:
        return not _RUN_TOGETHER.fullmatch(first[:300]) or bool(re.match("(?i)table|page", first))
    noted = re.match(r"(?i)[*†‡§¶ᵃᵇᶜ]|(?:notes?|sources?|abbreviations?)\b.*:|table \w+[.:]", first)
    # A starred name with its numbers is no footnote.
    starred = first.strip("*").isidentifier() and any(map(_STARTS_NUMERIC.match, others))
    return first in ("Total", "TOTAL") or bool(noted and not starred and first != "*")


def _name_column(header: Row, headings: list[Heading], body: list[Row]) -> int:
    """Where a table has both Parameter and Symbol, either may hold the names."""
    named = [h for role in NAMING for h in headings if h.role == role]
    candidates = named or [h for h in headings if h.role in ("", "ignored", "about")]
    if not candidates:
        raise refuse(header.place(), "the table has no column of names", _HEADER)
    return max(candidates, key=lambda h: sum(bool(read_name(r[h.column])) for r in body)).column


def _unread(header: Row, headings: list[Heading], body: list[Row]) -> str:
    """Refuse an unknown column of numbers where it could be the baseline or the range."""
    roles = {heading.role for heading in headings}
    unread = []
    for heading in headings:
        cells = [row[heading.column] for row in body if not is_missing(row[heading.column])]
        numeric = 2 * sum(bool(_STARTS_NUMERIC.match(cell)) for cell in cells) > len(cells)
        if heading.role or not numeric or counts_up(cells) or not (heading.text or heading.column):
            continue
        if not (roles & {"baseline", "mean"} and roles & {"range", "low", "distribution"}):
            cause = f"cannot tell what the column '{heading.text}' holds"
            raise refuse(header.place(heading.column), cause, f"{_HEADER} 'note' is passed over.")
        unread.append(f"; the column '{heading.text}' is not read")
    return "".join(unread)


def _headed(grid: Grid, header: Row, body: list[Row], problems: Problems) -> Iterator[ParameterRow]:
    body = [row for row in body if not _is_note(row)]
    headings = read_headings(header, body)
    names = _name_column(header, headings, body)
    if any(heading.role == "distribution" for heading in headings):
        # Beside a distribution, "Parameters" heads its arguments.
        headings = [
            replace(h, role="arguments")
            if h.column > names and h.text.lower() == "parameters"
            else h
            for h in headings
        ]
    unread = _unread(header, headings, body)
    columns = {h.role: h for h in reversed(headings) if h.column != names}
    valued = [h.column for h in headings if h.role in (*VALUES, *NUMERIC, "arguments")]
    numbers = Numbers.shown_by((row[i] for row in body for i in valued), grid.delimiter)
    for row in body:
        with problems.gather():
            cells = [row[i] for i in valued]
            if len(row.filled) == 1 and _RUN_TOGETHER.fullmatch(row.filled[0][:300]) and row[0]:
                cause = "this row is not cut into cells as the others are"
                raise refuse(row.place(), cause, "Use the same delimiter in every row.")
            if all(map(is_missing, cells)):
                continue
            if (
                row[names]
                and not read_name(row[names])
                and not any(map(_has_digits, row.filled[1:]))
            ):
                continue
            if grid.delimiter:
                check_width(row, len(header.cells))
            entry = _entry(row, names, columns, numbers)
            yield replace(entry, reading=entry.reading + unread)


def _bare(grid: Grid, problems: Problems) -> Iterator[ParameterRow]:
    def is_entry(row: Row) -> bool:
        if re.fullmatch(r"(?i)table|page", row[0]) or _is_note(row):
            return False
        return len(row.filled) == 1 or _has_digits(row[1]) or looks_numeric(row[2])

    rows = [_uncommented(row) for row in grid.rows]
    rows = [row for row in rows if row.filled]
    entries = [row for row in rows if is_entry(row)]
    for row in rows:
        # Words above the numbers, cell for cell, are a header: SALib's order cannot be assumed.
        heads = entries and row.line < entries[0].line and len(row.filled) == len(entries[0].filled)
        if not entries or (heads and grid.delimiter != " ") or (heads and row is rows[0]):
            raise refuse(row.place(), "the table has no header that uq knows", _HEADER)
        inside = entries[0].line < row.line and read_name(row[0]) and len(row.cells) == 3
        if inside and not is_entry(row) and not _is_note(row) and grid.delimiter != " ":
            entries.append(row)
    numbers = Numbers.shown_by((row[i] for row in entries for i in (1, 2)), grid.delimiter)
    salib.check_columns(entries, numbers)
    ranged = any(row[2] for row in entries)
    for row in entries:
        with problems.gather():
            if ranged and not row[2]:
                raise refuse(row.place(), "the range has only one end", "Give both.")
            row, columns = salib.interpret(row, numbers)
            yield _entry(row, 0, columns, numbers)


def _uncommented(row: Row) -> Row:
    end = next((i for i, cell in enumerate(row.cells) if re.match("# |#$", cell)), None)
    return row.having(list(row.cells[:end]))


def _entry(row: Row, names: int, columns: dict[str, Heading], numbers: Numbers) -> ParameterRow:
    if (found := read_name(row[names])) is None:
        remedy = "Write the name as the model does, such as beta, β, I(0), C[child,old] or 1/sigma."
        if "?" in row[names] or "\ufffd" in row[names]:
            remedy = (
                "A Greek letter was lost in saving. Save as CSV UTF-8 or xlsx, or spell it out."
            )
        cause = f"'{row[names][:60]}' is not a name" if row[names] else "this row has no name"
        raise refuse(row.place(names), cause, remedy)
    texts = {role: row[h.column] for role, h in columns.items() if not is_missing(row[h.column])}
    about = texts.get("about") or texts.get("name", "")
    return Entry(row, columns, numbers).read(*found, texts.get("group"), about)
