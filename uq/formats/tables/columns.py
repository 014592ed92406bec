"""Load a table of runs column by column, through Arrow, so that millions of rows are quick."""

import io
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uq.errors import InputError, Place, clipped, listing, refuse
from uq.formats.tables.cells import Grid, Row, Stored, counts_up
from uq.formats.tables.delimited import read_delimited, split_rows
from uq.formats.tables.files import decode, is_workbook, read_bytes
from uq.formats.tables.grid import locate, read_grid
from uq.formats.tables.layout import SUMMARIES, align, check_width, find_table, is_remark
from uq.formats.tables.numbers import Numbers
from uq.formats.tables.source import TableFile
from uq.formats.tables.table import Table

MAX_RUNS_BYTES = 1_000_000_000
MAX_PARQUET_CELLS = 200_000_000
# Text of up to this length is laid out row by row. Of a longer one, only this much is.
HEAD_LENGTH = 500_000


@dataclass(frozen=True)
class Columns:
    header: Row
    arrays: list[Any]
    """An Arrow array for each heading: of text, or of any type from Parquet."""
    numbers: Numbers
    find: Callable[[int, str], Place]
    """The first place in a column that holds a given text."""


def load_columns(file: TableFile) -> Columns:
    path, _ = locate(file.path)
    if os.path.isdir(path) or path.suffix.lower() in (".parquet", ".pq"):  # noqa: PTH112
        return _parquet(path, file)
    data = read_bytes(path, MAX_RUNS_BYTES)
    if not is_workbook(data):
        text = decode(data, str(path))
        del data
        if len(text) > HEAD_LENGTH and (end := text.find("\n", HEAD_LENGTH)) > 0:
            return _large(text, end, file)
    return _small(_table(read_grid(file), file))


def _table(grid: Grid, file: TableFile) -> Table:
    table = find_table(grid, file)
    if table.units:
        file.pass_over_rows(Grid(grid.source, (table.units,)), [])
    first, second = table.body[0], table.body[min(1, len(table.body) - 1)]
    is_whole = all(cell.isdecimal() for cell in second.filled)
    if not table.has_header and table.width > 1 and counts_up(first.filled) and not is_whole:
        cause = "this row may be a run, or the header that pandas writes for columns with no names"
        raise refuse(first.place(), cause, "Give the columns names in the first row, or remove it.")
    return table


def _too_short(row: Row) -> InputError:
    cause = f"this row has {len(row.cells)} cells, fewer than the table has columns"
    return refuse(row.place(), cause, "Complete it, with NA for what is missing, or remove it.")


def _first(rows: Iterable[Row], column: int, text: str, source: str) -> Place:
    return next((row.place(column) for row in rows if row[column] == text), Place(source))


def _small(table: Table) -> Columns:
    import pyarrow as pa

    header = table.header
    if table.short:
        raise _too_short(table.short)

    def plain(cell: str) -> str:
        """A workbook's 1.234 stays a decimal, whatever its text cells suggest."""
        return (
            cell + "0"
            if isinstance(cell, Stored) and cell[-4:-3] == "." and "e" not in cell
            else cell
        )

    arrays = [pa.array(map(plain, table.column(i)), pa.string()) for i in range(table.width)]
    return Columns(
        header, arrays, table.numbers, lambda i, text: _first(table.body, i, text, header.source)
    )


def _large(text: str, end: int, file: TableFile) -> Columns:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    source = str(file.path)
    grid = read_delimited(text[:end], source)
    table = _table(grid if grid.rows else (grid := read_grid(file)), file)
    start, delimiter = table.body[0].line, grid.delimiter
    sample = [row for row in grid.rows if row.line >= start]
    header = table.header
    if table.has_header:
        rows = (*grid.rows, *grid.comments)
        header = align(next(row for row in rows if row.line == table.header.line), sample)
    width = len(sample[0].cells)
    body = text.split("\n", start - 1)[-1]
    if delimiter == " ":
        body = "\n".join(map(" ".join, map(str.split, io.StringIO(body))))

    ragged: list[Row] = []
    idle: list[str] = []

    def judge(found: Any) -> str:
        try:
            rows = list(split_rows(found.text, source, delimiter))
        except ValueError:
            rows = [Row(source, 0, ("0",))]
        if not rows or rows[0].is_comment or rows[0][0] == "#":
            return "skip"
        if is_remark(rows[0]):
            idle.append(rows[0].filled[0])
            return "skip"
        ragged.append(rows[0])
        return "error"

    names = list(map(str, range(width)))
    try:
        loaded = csv.read_csv(
            pa.BufferReader(body.encode()),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=judge
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, ValueError):
        cells = ragged[0].cells if ragged else None
        row = next((r for r in split_rows(text, source, delimiter) if r.cells == cells), header)
        check_width(row, width)
        raise _too_short(row) from None
    arrays = [pc.utf8_trim_whitespace(array) for array in loaded.columns]
    # Blank rows, notes and totals that a spreadsheet has padded, and the header again.
    bare = pc.invert(pc.match_substring_regex(arrays[0], r"^[-+−.]?\d"))
    again = pc.equal(arrays[-1], header[width - 1] or "\n")
    for array in arrays[1:]:
        bare = pc.and_(bare, pc.equal(array, ""))
    totals = pc.match_substring_regex(arrays[0], f"(?i)^(?:{'|'.join(SUMMARIES)}):?$|^# ")
    kept = pc.invert(pc.or_(pc.or_(bare, again), totals))
    if not pc.all(kept).as_py():
        idle += filter(None, arrays[0].filter(pc.or_(bare, totals)).to_pylist())
        arrays = [array.filter(kept) for array in arrays]
    if idle:
        beginnings = listing((f"'{clipped(cell, 40)}'" for cell in idle), 12)
        file.note(f"the rows that begin with {beginnings} are passed over.")

    def find(column: int, cell: str) -> Place:
        # Only the lines that hold the text are cut into cells.
        hits = (
            Row(source, number, row.cells)
            for number, content in enumerate(io.StringIO(text), 1)
            if number >= start and cell in content
            for row in split_rows(content, source, delimiter)
        )
        return _first(hits, column, re.sub(r"\s+", " ", cell), source)

    return Columns(header.having([header[i] for i in range(width)]), arrays, table.numbers, find)


def _parquet(path: Path, file: TableFile) -> Columns:
    import pyarrow as pa
    from pyarrow import dataset

    place = Place(str(path))
    try:
        files = dataset.dataset(path, format="parquet", partitioning="hive")
        parts = list(files.get_fragments())
        schemas = [files.schema, *(part.physical_schema for part in parts)]
        if files.count_rows() * len({n for own in schemas for n in own.names}) > MAX_PARQUET_CELLS:
            cause = f"the table is over the limit of {MAX_PARQUET_CELLS:,} cells"
            raise refuse(place, cause, "Keep only the part that is needed.")
        table = _stacked(parts, schemas, file) if parts[1:] else files.to_table()
    except (pa.ArrowException, OSError) as error:
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else ""
        remedy = "Give a Parquet file, or a folder of nothing else, such as runs/prcc."
        raise refuse(place, cause or "cannot read this as Parquet", remedy) from None
    if not table.num_rows:
        raise refuse(place, "the table is empty", "Check that it was saved.")
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    header = Row(str(path), 1, tuple(names))
    return Columns(header, table.columns, Numbers(frozenset()), lambda column, text: place)


def _stacked(parts: list[Any], schemas: list[Any], file: TableFile) -> Any:
    """Every column of every part. Left to itself, Arrow takes the columns of the first alone."""
    import pyarrow as pa

    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        cause = f"its files hold a column in different types: {clipped(str(error), 200)}"
        raise refuse(Place(str(file.path)), cause, "Write every part in the same way.") from None
    tables = [part.to_table(schema=schema) for part in parts]
    for i, name in enumerate(schema.names):
        if not any(name in own.names for own in schemas[1:]):
            continue  # It comes from the names of the folders.
        lacking = [k for k, own in enumerate(schemas[1:]) if name not in own.names]
        if lacking and name.lower() == "status" and not pa.types.is_null(schema.types[i]):
            for k, table in enumerate(tables):
                texts = pa.repeat("ok", len(table)) if k in lacking else table[i].cast(pa.string())
                tables[k] = table.set_column(i, name, texts)
        if lacking:
            outcome = "count as ok" if name.lower() == "status" else "have no value for it"
            count = f"{len(lacking):,} of its {len(parts):,} files"
            file.note(f"the column '{name}' is not in {count}, whose rows {outcome}.")
    return pa.concat_tables(tables)
