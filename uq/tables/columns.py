"""Load a table of runs column by column, through Arrow, so that millions of rows are quick."""

import io
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uq.errors import InputError, Place, refuse
from uq.tables.cells import Row, Stored
from uq.tables.delimited import read_delimited, split_rows
from uq.tables.files import decode, is_workbook, read_bytes
from uq.tables.grid import locate, read_grid
from uq.tables.layout import SUMMARIES, Table, align, check_width, find_table, is_remark
from uq.tables.numbers import Numbers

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


def load_columns(path: str | os.PathLike[str]) -> Columns:
    file, _ = locate(path)
    if os.path.isdir(file) or file.suffix.lower() in (".parquet", ".pq"):  # noqa: PTH112
        return _parquet(file)
    data = read_bytes(file, MAX_RUNS_BYTES)
    if is_workbook(data):
        return _small(find_table(read_grid(path)))
    text = decode(data, str(file))
    del data
    if len(text) > HEAD_LENGTH and (end := text.find("\n", HEAD_LENGTH)) > 0:
        return _large(text, end, str(file))
    return _small(find_table(read_grid(path)))


def _header(table: Table) -> Row:
    if table.header is None:
        remedy = "Add a first row with the name of each input and output."
        raise refuse(table.body[0].place(), "the table has no header", remedy)
    return table.header


def _too_short(row: Row) -> InputError:
    cause = f"this row has {len(row.cells)} cells, fewer than the table has columns"
    return refuse(row.place(), cause, "Complete it, with NA for what is missing, or remove it.")


def _first(rows: Iterable[Row], column: int, text: str, source: str) -> Place:
    return next((row.place(column) for row in rows if row[column] == text), Place(source))


def _small(table: Table) -> Columns:
    import pyarrow as pa

    header = _header(table)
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


def _large(text: str, end: int, source: str) -> Columns:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    grid = read_delimited(text[:end], source)
    table = find_table(grid) if grid.rows else find_table(read_grid(source))
    line, start, delimiter = _header(table).line, table.body[0].line, grid.delimiter
    header = next(row for row in (*grid.rows, *grid.comments) if row.line == line)
    sample = [row for row in grid.rows if row.line >= start]
    header = align(header, sample)
    width = len(sample[0].cells)
    body = text.split("\n", start - 1)[-1]
    if delimiter == " ":
        body = "\n".join(map(" ".join, map(str.split, io.StringIO(body))))

    ragged: list[Row] = []

    def judge(found: Any) -> str:
        try:
            rows = list(split_rows(found.text, source, delimiter))
        except ValueError:
            rows = [Row(source, 0, ("0",))]
        if not rows or rows[0].is_comment or rows[0][0] == "#" or is_remark(rows[0]):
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
        arrays = [array.filter(kept) for array in arrays]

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


def _parquet(path: Path) -> Columns:
    import pyarrow as pa
    from pyarrow import dataset

    place = Place(str(path))
    try:
        files = dataset.dataset(path, format="parquet", partitioning="hive")
        if files.count_rows() * len(files.schema) > MAX_PARQUET_CELLS:
            cause = f"the table is over the limit of {MAX_PARQUET_CELLS:,} cells"
            raise refuse(place, cause, "Keep only the part that is needed.")
        table = files.to_table()
    except (pa.ArrowException, OSError) as error:
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else ""
        remedy = "Give a Parquet file, or a folder of nothing else, such as runs/prcc."
        raise refuse(place, cause or "cannot read this as Parquet", remedy) from None
    if not table.num_rows:
        raise refuse(place, "the table is empty", "Check that it was saved.")
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    header = Row(str(path), 1, tuple(names))
    return Columns(header, table.columns, Numbers(frozenset()), lambda column, text: place)
