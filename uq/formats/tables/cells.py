"""Rows of text cells, which every kind of file is read into. Each row knows its line."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from uq.errors import Place, clipped, refuse

MAX_BYTES = 20_000_000
MAX_CELLS = 2_000_000
MAX_COLUMNS = 2_000
SAVE_AS = "Save the table as CSV (UTF-8) or as xlsx."

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_FULL_WIDTH = {0xFF01 + i: 0x21 + i for i in range(94)}
_COMMENT = re.compile(r"#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|NV\b)|//|%(?:%|\s)")


class StoredNumber(str):
    """A number that a workbook stores as a number, so that it reads in one way only."""

    unit: str
    """What its format shows beside the digits, such as % or weeks."""

    def __new__(cls, digits: str, unit: str = "") -> "StoredNumber":
        stored = super().__new__(cls, digits)
        stored.unit = unit
        return stored


def unit_shown(cell: str) -> str:
    return cell.unit if isinstance(cell, StoredNumber) else ""


def tidy(text: str) -> str:
    """The text on one line, with single plain spaces and no invisible characters."""
    return " ".join((text if text.isascii() else _plain(text)).split())


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_FULL_WIDTH)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these are the row numbers that R or pandas writes."""
    return any(all(c == str(i) for i, c in enumerate(cells, first)) for first in (0, 1))


def check_size(source: str, line: int, width: int, cells: int) -> None:
    for count, limit, what in ((width, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            cause = f"the table is over the limit of {limit:,} {what}"
            raise refuse(Place(source, line), cause, "Keep only the part that is needed.")


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one line of the file `source`. Any cell past its end reads as empty."""

    source: str
    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_comment(self) -> bool:
        heads_row_numbers = self.cells[0] == "#" and len(self.cells) > 1
        return not heads_row_numbers and bool(_COMMENT.match(self.cells[0]))

    def place(self, column: int | None = None) -> Place:
        """The place of one cell, or of the whole row."""
        text = " | ".join(self.cells)
        if column is None:
            return Place(self.source, self.line, text, 0, len(text))
        start = sum(len(cell) + 3 for cell in self.cells[:column])
        return Place(self.source, self.line, text, start, start + len(self[column]))

    def called(self, column: int) -> str:
        """How a message names a column of this header."""
        return f"'{clipped(self[column], 60)}'" if self[column] else f"number {column + 1}"

    def with_cells(self, cells: Iterable[str]) -> "Row":
        return Row(self.source, self.line, tuple(cells))


@dataclass(frozen=True)
class CellGrid:
    """The rows of a file or a sheet that are not blank. A workbook has no delimiter."""

    source: str
    rows: tuple[Row, ...]
    comments: tuple[Row, ...] = ()
    """Rows that began with a comment sign, without it. One of them may be the header."""
    delimiter: str = ""
    notes: Sequence[str] = ()
    """What is hidden, struck out or formatted in a way that the cells do not show."""

    @classmethod
    def of(
        cls, source: str, rows: Iterable[Row], delimiter: str, notes: Sequence[str]
    ) -> "CellGrid":
        """A grid of these rows, with the comments set apart."""
        plain, comments = [], []
        for row in rows:
            if row.is_comment or (row[0] == "#" and delimiter == " "):
                first = row[0].lstrip("#%/ ")
                comments.append(row.with_cells([first, *row.cells[1:]] if first else row.cells[1:]))
            else:
                plain.append(row)
        return cls(source, tuple(plain), tuple(comments), delimiter, notes)
