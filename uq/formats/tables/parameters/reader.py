"""Find the header and the rows of a parameter table, and report what is not read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from uq.errors import Place, Problems, listing, refuse
from uq.formats.language.names import split_element
from uq.formats.tables.cells import CellGrid, Row, counts_up
from uq.formats.tables.grid import read_grid
from uq.formats.tables.layout import align, check_width
from uq.formats.tables.notation.numbers import NumberReader, has_digits, is_missing, looks_numeric
from uq.formats.tables.notation.words import log_in, words
from uq.formats.tables.parameters import salib
from uq.formats.tables.parameters.context import RowContext
from uq.formats.tables.parameters.headings import (
    NAMING,
    READ,
    VALUES,
    Heading,
    find_header,
    is_header,
    join_header_rows,
    key_for,
    read_headings,
    role_of,
)
from uq.formats.tables.parameters.row import ParameterRow, RowReader
from uq.formats.tables.parameters.row_names import NameMatcher
from uq.formats.tables.source import FileLike, TableFile, as_file

MAX_ROWS = 5_000

# A name and its numbers in one cell, as when one row has another delimiter than the rest.
_RUN_TOGETHER = re.compile(r"[^\s,;=:]+(?:[\s,;=:]+[-−(]?[\d.][^\s,;=:]*)+")
_STARTS_NUMERIC = re.compile(r"[-−(\[±]?[.,]?\d|[\w/]+ ?\((?:\w+ ?= ?)?\d")
_SHAPED = re.compile(r"^(?:normal|pert)$|(?:normal|gamma|beta) dist|\b(?:lognormal|triangular)\b")
_FOUND_BY_CELLS = {
    "log": "which rows are drawn on a logarithmic scale",
    "fixed": "which rows are fixed",
    "varied": "which rows are varied",
    "distribution": "which distribution each row has",
}
_ADVICE = "Head the columns name, baseline, min and max. Others are range, distribution and group."


def read_parameter_table(
    source: FileLike, known: Mapping[str, str] | None = None
) -> list[ParameterRow]:
    """Read the rows that give a value or a range, in the file's order.

    Args:
        source: The file, which collects the notes and warnings.
        known: For each of the model's inputs, its unit and description. Names in the file are
            matched with these inputs, and the word "log" marks an input that is a logarithm.
    """
    file = as_file(source)
    grid = read_grid(file, lambda sheet: find_header(sheet) is not None)
    if len(grid.rows) > MAX_ROWS:
        cause = f"the table is over the limit of {MAX_ROWS:,} rows"
        raise refuse(grid.rows[MAX_ROWS].place(), cause, "Check that it is the parameter table.")
    reader = _ParameterTableReader(file, grid, known or {})
    found: dict[str, ParameterRow] = {}
    for row in reader.rows():
        if (first := found.setdefault(row.name, row)) is not row:
            cause = f"'{row.name}' is named twice: this is a duplicate of row {first.place.line}"
            reader.problems.add(row.place, cause, reader.remedy_for_duplicate(first, row))
    reader.problems.check()
    if not found:
        raise refuse(Place(grid.source), "the table gives no parameter a value or a range", _ADVICE)
    return list(found.values())


@dataclass(frozen=True, slots=True)
class _TransposedRow(Row):
    """A column of a table that lies on its side, read as a row."""

    originals: tuple[Row, ...]
    column: int

    def place(self, column: int | None = None) -> Place:
        return self.originals[min(column or 0, len(self.originals) - 1)].place(self.column)


def _transposed(grid: CellGrid, names: NameMatcher) -> list[Row]:
    """The columns as rows, if the first holds headings such as min and max."""
    rows = [row for row in grid.rows if row.filled[1:] or not row[0]]
    if not 1 < len(rows) <= 50 or not all(map(names.read, rows[0].filled[1:])):
        return []
    rows[0] = align(rows[0], rows[1:])
    if not set(VALUES) & {role_of(row[0]) for row in rows[1:]}:
        return []
    width = max(len(row.cells) for row in rows)
    cells = [tuple(row[i] for row in rows) for i in range(width)]
    cells[0] = ("name", *cells[0][1:])
    return [
        _TransposedRow(grid.source, rows[0].line, column, tuple(rows), i)
        for i, column in enumerate(cells)
        if any(column)
    ]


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


class _ParameterTableReader:
    def __init__(self, file: TableFile, grid: CellGrid, known: Mapping[str, str]) -> None:
        self.file, self.grid, self.known, self.problems = file, grid, known, Problems()
        self.names = NameMatcher(known)
        self.header: Row | None = None
        self.used: list[Row] = []
        """The header, and the rows that are read or that `where` leaves out."""

    def rows(self) -> Iterator[ParameterRow]:
        self.header, body = self.header_and_body()
        if self.header:
            yield from self.rows_with_header(self.header, body)
        else:
            yield from self.rows_without_header()
        self.file.pass_over_rows(self.grid, self.used)

    def header_and_body(self) -> tuple[Row | None, list[Row]]:
        """The header and the rows under it. With no header, the table is in SALib's format."""
        grid, rows = self.grid, list(self.grid.rows)
        at = self.file.header_among(rows)
        if at is None:
            at = find_header(grid)
        if at is None and (commented := self.commented_header()):
            self.used.append(commented)
            return commented, rows
        if at is None and (transposed := _transposed(grid, self.names)):
            self.file.note("the table lies on its side, so each column is read as a parameter.")
            self.used += [row for row in rows if row.filled[1:] or not row[0]]
            return transposed[0], transposed[1:]
        if at is None and self.file.listed("columns"):
            first = next((i for i, row in enumerate(rows) if any(map(looks_numeric, row.cells))), 0)
            if first == 0 or len(rows[first - 1].filled) < 2:
                width = max(len(row.cells) for row in rows)
                return rows[first].with_cells([""] * width), rows[first:]
            at = first - 1
        if at is None:
            return None, []
        header, body = rows[at], rows[at + 1 :]
        self.used.append(header)
        if body and (both := join_header_rows(header, body[0])):
            self.used.append(body[0])
            return both, body[1:]
        body = [row for row in body if row.cells != header.cells]
        # A header that is one cell short is shifted only over row numbers, or if it begins with
        # a column of values. Otherwise its first cell does head the names.
        numbered = grid.delimiter and body and looks_numeric(body[0][0])
        return align(header, body) if numbered or role_of(header[0]) in VALUES else header, body

    def commented_header(self) -> Row | None:
        """A header behind a comment sign, unless it only describes SALib's usual columns."""
        above = [row for row in self.grid.comments if row.line < self.grid.rows[0].line]
        for row in reversed(above[-3:]):
            roles = tuple(map(role_of, row.filled))
            is_salibs = roles == salib.ORDER[: len(roles)] and not log_in(" ".join(row.cells))
            is_named = self.file.header_among([row]) is not None
            if is_named or (is_header(row) and all(roles) and not is_salibs):
                return row
        return None

    def rows_with_header(self, header: Row, body: list[Row]) -> Iterator[ParameterRow]:
        every = [row for row in body if not _is_note(row)]
        body, tested = self.file.select(header, every)
        self.used += set(every) - set(body)
        headings = read_headings(header, body, self.file, tested)
        names = self.name_column(header, headings, body)
        if any(heading.role == "distribution" for heading in headings):
            # Beside a distribution, "Parameters" heads its arguments.
            headings = [
                replace(h, role="arguments")
                if h.column > names and h.text.lower() == "parameters"
                else h
                for h in headings
            ]
        columns = {h.role: h for h in reversed(headings) if h.column != names}
        columns = {role: h for role, h in columns.items() if role not in ("", "ignored", "symbol")}
        columns["symbol"] = replace(headings[names], role="symbol")
        self.report_unused_columns(header, headings, columns, body, tested)
        self.report_loose_headings(header, columns)
        valued = [heading.column for heading in headings if heading.role in READ]
        cells = (row[i] for row in every for i in valued)
        numbers = NumberReader.for_cells(cells, self.grid.delimiter)
        for row in body:
            with self.problems.gather():
                if len(row.filled) == 1 and _RUN_TOGETHER.fullmatch(row.filled[0][:300]) and row[0]:
                    cause = "this row is not cut into cells as the others are"
                    raise refuse(row.place(), cause, "Use the same delimiter in every row.")
                is_prose = row[names] and not self.names.read(row[names])
                if all(is_missing(row[i]) for i in valued) or (
                    is_prose and not any(map(has_digits, row.filled[1:]))
                ):
                    continue
                if self.grid.delimiter:
                    check_width(row, len(header.cells))
                yield self.entry(row, columns, numbers)

    def name_column(self, header: Row, headings: list[Heading], body: list[Row]) -> int:
        """Of columns such as Parameter and Symbol, the one that best matches the model's names."""

        def fit(heading: Heading) -> tuple[int, int]:
            found = list(filter(None, (self.names.read(row[heading.column]) for row in body)))
            return sum(read.name in self.names.known for read in found), len(found)

        named = [h for role in NAMING for h in headings if h.role == role]
        candidates = named or [h for h in headings if h.role in ("", "ignored", "about")]
        if not candidates:
            raise refuse(header.place(), "the table has no column of names", _ADVICE)
        return max([h for h in named if h.key] or candidates, key=fit).column

    def report_unused_columns(
        self,
        header: Row,
        headings: list[Heading],
        columns: dict[str, Heading],
        body: list[Row],
        tested: list[int],
    ) -> None:
        """Note each column that is not read. Refuse unknown numbers that may be the only range."""
        file, used = self.file, {heading.column for heading in columns.values()}
        width = max(len(row.cells) for row in (header, *body))
        unused = [i for i in range(width) if i not in (*used, *tested) and any(r[i] for r in body)]
        file.pass_over_columns(header, unused)
        for heading in (heading for heading in headings if heading.column in unused):
            cells = [row[heading.column] for row in body if not is_missing(row[heading.column])]
            called, named = header.called(heading.column), heading.reference
            mentions = (cell for cell in cells if log_in(cell) or _SHAPED.search(words(cell)))
            if not heading.key and (text := next(mentions, "")):
                cause = f"the column {called} is passed over, though it says '{text[:80]}'"
                file.warn(f"{cause}. Name a distribution in a column of its own.")
            numeric = 2 * sum(bool(_STARTS_NUMERIC.match(cell)) for cell in cells) > len(cells)
            if heading.role or not numeric or counts_up(cells) or named == 1:
                continue
            if not columns.keys() & {"range", "low", "distribution"}:
                remedy = (
                    f"{_ADVICE} Or say which it is with columns, as in "
                    "{ min = ..., max = ... }.\n"
                    f"To pass over it, {file.advice('columns', {'note': named})}"
                )
                cause = f"cannot tell what the column {called} holds"
                raise refuse(header.place(heading.column), cause, remedy)
            if not columns.keys() & {"baseline", "mean"}:
                advice = file.advice("columns", {"baseline": named})
                file.note(f"the model's baselines stay. To take those of {called}, {advice}")

    def report_loose_headings(self, header: Row, columns: dict[str, Heading]) -> None:
        """Note the words of a heading that were ignored, and a role that came from the cells."""
        file = self.file
        for heading in columns.values():
            if heading.ignored_words:
                file.note(
                    f"'{heading.text}' is read as {key_for(heading)}, passing over "
                    f"{listing(map(repr, heading.ignored_words))}."
                )
            elif heading.role in _FOUND_BY_CELLS and heading.role != role_of(heading.text):
                called = header.called(heading.column)
                file.note(f"the column {called} says {_FOUND_BY_CELLS[heading.role]}.")

    def rows_without_header(self) -> Iterator[ParameterRow]:
        rows, numbers = salib.parameter_rows(self.grid, _is_note, self.names)
        self.file.select(self.grid.rows[0].with_cells([]), [])  # No heading is there to test.
        is_ranged = any(row[2] for row in rows)
        for row in rows:
            with self.problems.gather():
                if is_ranged and not row[2]:
                    raise refuse(row.place(), "the range has only one end", "Give both.")
                yield self.entry(*salib.assign_roles(row, numbers), numbers)

    def entry(self, row: Row, columns: dict[str, Heading], numbers: NumberReader) -> ParameterRow:
        self.used.append(row)
        cell = row[column := columns["symbol"].column]
        if (found := self.names.read(cell)) is None:
            remedy = "Write it as the model does, such as beta, β, I(0), C[child,old] or 1/sigma."
            if "?" in cell or "\ufffd" in cell:
                remedy = "A Greek letter was lost in saving. Save as CSV UTF-8, or spell it out."
            cause = f"'{cell[:60]}' is not a name" if cell else "this row has no name"
            raise refuse(row.place(column), cause, remedy)
        name, inverted, written = found
        if written != name:
            self.file.note(f"the row '{written}' is matched with {name}.")
        description = f"{name} {self.known.get(split_element(name)[0], '')}".lower()
        is_logarithm = "log" in description or description.startswith("ln")
        context = RowContext(row, columns, self.file, is_logarithm)
        return RowReader(name, context, numbers).read(inverted)

    def remedy_for_duplicate(self, first: ParameterRow, second: ParameterRow) -> str:
        rows = {row.place(): row for row in self.used}
        one, other = rows[first.place], rows[second.place]
        for i, heading in enumerate(self.header.cells if self.header else ()):
            if heading and one[i] != other[i] and role_of(heading) in ("", "ignored", "group"):
                advice = self.file.advice("where", {heading: one[i]})
                return f"Keep one of the two. To choose rows by their '{heading}', {advice}"
        return "Keep one of the two."
