"""Read the sheets of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from uq.errors import InputError, Place, refuse
from uq.tables.cells import Grid, Row, Stored, check_size, tidy
from uq.tables.files import SAVE_AS

MAX_UNPACKED_BYTES = 100_000_000

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")

Cells = dict[int, list[str]]


def read_workbook(data: bytes, source: str, wanted: str | None) -> dict[str, Grid | None]:
    """Each sheet by name. Only the wanted one is read, or else those that are not hidden."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _sheets(data, source, wanted)
    except InputError:
        raise
    except Exception:  # openpyxl meets a damaged file with errors of many kinds.
        cause = "the file is not an xlsx workbook, or it is damaged"
        raise refuse(Place(source), cause, SAVE_AS) from None


def _sheets(data: bytes, source: str, wanted: str | None) -> dict[str, Grid | None]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        cause = f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes"
        raise refuse(Place(source), cause, "Save the one sheet as CSV.")
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    formulas = None
    sheets: dict[str, Grid | None] = dict.fromkeys(sheet.title for sheet in book.worksheets)
    for sheet in book.worksheets:
        if sheet.title != wanted if wanted else sheet.sheet_state != "visible":
            continue
        name = f"{source}#{sheet.title}" if len(sheets) > 1 else source
        # In its streaming mode openpyxl tells nothing of merged cells.
        markup = archive.read(sheet._worksheet_path)
        cells = _cells(sheet, name)
        if _FORMULA.search(markup):
            formulas = formulas or load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            _add_formulas(cells, formulas[sheet.title], name, markup)
        _fill_merged(cells, _MERGED.findall(markup), name)
        rows = [Row(name, line, tuple(cells[line])) for line in sorted(cells) if any(cells[line])]
        sheets[sheet.title] = Grid(name, tuple(row for row in rows if not row.is_comment))
    return sheets


def _cells(sheet: Any, source: str) -> Cells:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    cells, count = {}, 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = list(map(_text, values))
        count += max(len(row), 1)
        while row and not row[-1]:
            row.pop()
        check_size(source, line, len(row), count)
        if row:
            cells[line] = row
    return cells


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else tidy(str(getattr(value, "text", value)))


def _add_formulas(cells: Cells, sheet: Any, source: str, markup: bytes) -> None:
    """Show the formulas that have no stored result, which would else pass for empty cells."""
    from openpyxl.utils import get_column_letter

    # A formula whose result is empty text is marked as text, and is truly empty.
    texts = set(re.findall(rb'r="([A-Z]+\d+)"[^<>]{0,80} t="str"', markup))
    for line, written in _cells(sheet, source).items():
        row = cells.setdefault(line, [])
        row += [""] * (len(written) - len(row))
        for column, text in enumerate(written):
            if not row[column] and f"{get_column_letter(column + 1)}{line}".encode() not in texts:
                row[column] = text


def _fill_merged(cells: Cells, ranges: list[bytes], source: str) -> None:
    """A cell that is merged down several rows belongs to each of them."""
    from openpyxl.utils import range_boundaries

    last, count = max(cells, default=0), 0
    for merged in ranges:
        left, top, _, bottom = range_boundaries(merged.decode())
        value = "".join(cells.get(top, [])[left - 1 : left])
        count += max(0, min(bottom, last) - top)
        check_size(source, top, 0, count)
        for line in range(top + 1, min(bottom, last) + 1):
            if value and (row := cells.get(line)):
                row += [""] * (left - len(row))
                row[left - 1] = cells[top][left - 1]
