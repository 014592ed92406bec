"""Read the sheets of an xlsx workbook, with the formats that change what a cell says."""

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

from uq.errors import InputError, Place, listing, refuse
from uq.formats.tables.cells import SAVE_AS, CellGrid, Row, StoredNumber, check_size, tidy
from uq.formats.tables.notation.numbers import NumberReader, Unreadable
from uq.formats.tables.notation.words import FACTOR

MAX_UNPACKED_BYTES = 100_000_000

_RAISED = str.maketrans("0123456789+-−–abcde", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻ᵃᵇᶜᵈᵉ")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_FORMULA = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}f"


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, source: str, wanted: str | None) -> dict[str, CellGrid | None]:
    """Each sheet by name: the wanted one, or else the visible ones. The others are None."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _sheets(data, source, wanted)
    except InputError:
        raise
    except Exception:  # openpyxl meets a damaged file with errors of many kinds.
        cause = "the file is not an xlsx workbook, or it is damaged"
        raise refuse(Place(source), cause, SAVE_AS) from None


def _sheets(data: bytes, source: str, wanted: str | None) -> dict[str, CellGrid | None]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        cause = f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes"
        raise refuse(Place(source), cause, "Save the one sheet as CSV.")
    book = load_workbook(io.BytesIO(data), read_only=True, keep_links=False, rich_text=True)
    # A program that cannot work out formulas stores 0 for each, and asks for a full calculation.
    settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    is_stale = bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', settings))
    sheets: dict[str, CellGrid | None] = dict.fromkeys(sheet.title for sheet in book.worksheets)
    for sheet in book.worksheets:
        is_read = sheet.title == wanted if wanted else sheet.sheet_state == "visible"
        if is_read:
            name = f"{source}#{sheet.title}" if len(sheets) > 1 else source
            sheets[sheet.title] = _Sheet(sheet, name, is_stale).grid()
    return sheets


class _Sheet:
    """Uses openpyxl's parser directly, since its streaming cells leave out merges and formats."""

    def __init__(self, sheet: Any, source: str, is_stale: bool) -> None:
        from openpyxl.worksheet._reader import WorkSheetParser

        self.sheet, self.source, self.is_stale, book = sheet, source, is_stale, sheet.parent
        formats = book.epoch, book._date_formats, book._timedelta_formats
        self.parser = WorkSheetParser(sheet._get_source(), sheet._shared_strings, True, *formats)
        self.parser.rich_text = True
        self.parse_cell, self.parser.parse_cell = self.parser.parse_cell, self.parse_with_formula
        self.styles: dict[int, tuple[bool, str, str]] = {}
        self.marked: dict[str, list[str]] = defaultdict(list)
        """The cells, rows or columns that each note is about."""

    def parse_with_formula(self, element: Any) -> Any:
        """A formula that has no stored result would otherwise pass for an empty cell."""
        cell, formula = self.parse_cell(element), element.find(_FORMULA)
        is_blank = cell["value"] is None and element.get("t") != "str"
        if formula is not None and (is_blank or (self.is_stale and cell["value"] == 0)):
            cell["value"] = f"={formula.text or '(shared)'}"
            with contextlib.suppress(Unreadable):
                cell["value"] = NumberReader(frozenset(".")).read(cell["value"])
        return cell

    def grid(self) -> CellGrid:
        cells: dict[int, list[str]] = {}
        count = 0
        for line, parsed in self.parser.parse():
            texts = {cell["column"]: text for cell in parsed if (text := self.text(cell))}
            count += max(len(parsed), width := max(texts, default=0), 1)
            check_size(self.source, line, width, count)
            if texts:
                cells[line] = [texts.get(column, "") for column in range(1, width + 1)]
        self.fill_merged(cells)
        self.mark_hidden(cells)
        rows = (Row(self.source, line, tuple(cells[line])) for line in sorted(cells))
        notes = [note.format(listing(places, 12)) for note, places in self.marked.items()]
        return CellGrid.of(self.source, rows, "", notes)

    def style(self, cell: Any) -> tuple[bool, str, str]:
        """Whether a cell is struck out, its number format, and the words that this shows."""
        from openpyxl.cell.read_only import ReadOnlyCell

        if (key := cell["style_id"]) not in self.styles:
            styled, self.styles[key] = ReadOnlyCell(self.sheet, **cell), (False, "", "")
            with contextlib.suppress(IndexError):  # Some programs write no styles.
                form = re.sub(r"\[.*?\]|[_*].", "", styled.number_format.split(";")[0])
                shown = "".join(map("".join, re.findall(r'"([^"]*)"|\\(.)', form)))
                self.styles[key] = bool(styled.font.strike), form, tidy(shown)
        return self.styles[key]

    def mark(self, note: str, cell: Any) -> None:
        """Add a cell to those that a note lists."""
        from openpyxl.utils import get_column_letter

        self.marked[note].append(f"{get_column_letter(cell['column'])}{cell['row']}")

    def text(self, cell: Any) -> str:
        """A cell as text, without what is struck out, and with the unit that its format shows."""
        if (value := cell["value"]) is None:
            return ""
        is_struck, form, shown = self.style(cell)
        runs = value if isinstance(value, list) else [value]
        kept = [run for run in runs if not (run.font.strike if hasattr(run, "font") else is_struck)]
        if len(kept) < len(runs):
            self.mark("what is struck out is passed over, in {}.", cell)
        if not kept or isinstance(value, list | str):
            return tidy("".join(map(_rich_text, kept)))
        if isinstance(value, bool):
            return str(value).upper()
        if isinstance(value, datetime.datetime):
            return value.isoformat(" ").removesuffix(" 00:00:00")
        if not isinstance(value, int | float):
            return str(value)
        digits = repr(value).removesuffix(".0")
        # A comma after the digits shows the number in thousands, so the words are not about it.
        if not re.search(r"[\w%‰]", shown) or re.search(r"[0#],(?![0#])", form):
            return StoredNumber(digits, "%" if "%" in form else "")
        if FACTOR.search(shown) or re.match(r"[eE][-+]?\d", shown):
            self.mark("the words of a number's format are read with it, in {}.", cell)
            return digits + shown if shown[0] in "eE" else f"{digits} {shown}"
        self.mark("a number's format shows words beside it, in {}.", cell)
        return StoredNumber(digits, shown)

    def fill_merged(self, cells: dict[int, list[str]]) -> None:
        """A cell that is merged down several rows belongs to each of them."""
        last, count = max(cells, default=0), 0
        for merged in getattr(self.parser.merged_cells, "mergeCell", ()):
            left, top, _, bottom = merged.bounds
            value = cells.get(top, [])[left - 1 : left]
            count += max(0, min(bottom, last) - top)
            check_size(self.source, top, 0, count)
            for line in range(top + 1, min(bottom, last) + 1):
                if any(value) and (row := cells.get(line)):
                    row += [""] * (left - len(row))
                    row[left - 1] = value[0]

    def mark_hidden(self, cells: dict[int, list[str]]) -> None:
        from openpyxl.utils import get_column_letter

        note = "hidden rows and columns are read like the others: {}."
        for line, settings in self.parser.row_dimensions.items():
            if _is_hidden(settings, "ht") and int(line) in cells:
                self.marked[note].append(f"row {line}")
        width = max(map(len, cells.values()), default=0)
        for settings in self.parser.column_dimensions.values():
            if _is_hidden(settings, "width"):
                last = min(int(settings.get("max", settings["min"])), width)
                columns = range(int(settings["min"]), last + 1)
                self.marked[note] += [f"column {get_column_letter(i)}" for i in columns]
        if not self.marked[note]:
            del self.marked[note]


def _is_hidden(settings: dict[str, str], size: str) -> bool:
    return settings.get("hidden") in ("1", "true") or float(settings.get(size, 1)) == 0


def _rich_text(run: Any) -> str:
    """One run of rich text. Superscripts and subscripts must not join the digits beside them."""
    text, position = str(run), getattr(getattr(run, "font", None), "vertAlign", None)
    if position == "superscript" and text.strip(" *†‡§¶"):
        raised = text.translate(_RAISED)
        return f"^({text.strip()})" if re.search(r"[!-~]", raised) else raised
    return text.translate(_LOWERED) if position == "subscript" else text
