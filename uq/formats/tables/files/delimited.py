"""Read CSV and other delimited text, in whichever encoding and with whichever delimiter it has."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from uq.errors import Place, refuse
from uq.formats.encoding import USUAL_ENCODINGS, decode
from uq.formats.tables.cells import SAVE_AS, CellGrid, Row, check_size, tidy

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"MATLAB 5": "a MATLAB file",
    b"<": "HTML or XML",
}
# Excel reads a first line "sep=;" as naming the delimiter.
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]')
_WORD = re.compile(r'"([^"]*)"|((?:\([^()]{0,200}\)|\[[^\[\]]{0,200}\]|[^ \t\n])+)')
_RULED_LINE = re.compile(r"[-=:+_ ]*[-=_]{3}[-=:+_ ]*")
_DECIMAL = r"-?\d+(?:,\d+)?(?:[eE][-+]?\d+)?"
_DECIMAL_COMMAS = re.compile(rf"[;\t|] ?[-−]?\d|^ *{_DECIMAL}(?: +{_DECIMAL})+ *$")
# The first and the last piece of C[child,old] or Tri(5,8,14), once commas have cut it.
_OPENS = re.compile(r"\w\[[\w+-]+$|[(\[](?:\w+ ?= ?)?[-−]?[\d.]+%?$")
_CLOSES = re.compile(r"[^()\[\]]*[)\]]")
_SAMPLED_LINES = 200


def decode_table(data: bytes, source: str) -> str:
    """The text of a table's file, with every line ended by a line feed alone."""
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature) and (signature != b"<" or b"</" in data):
            raise refuse(Place(source), f"the file is {kind}", SAVE_AS)
    # In UTF-16 without a byte-order mark, every other byte of Latin text is zero.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    is_utf16 = max(even, odd) > len(data[:400]) / 4
    utf16 = "utf-16-be" if even > odd else "utf-16-le"
    text = decode(data, source, SAVE_AS, [utf16] if is_utf16 else USUAL_ENCODINGS)
    if not text.isascii():
        # Excel shows UTF-8 that has no byte-order mark as Î², and saves it so.
        with contextlib.suppress(UnicodeError):
            text = text.encode("cp1252").decode("utf-8").lstrip("\ufeff")
    return text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_delimited(text: str, source: str) -> CellGrid:
    delimiter = find_delimiter(text)
    rows, count = [], 0
    for row in split_rows(text, source, delimiter):
        count += len(row.cells)
        check_size(source, row.line, len(row.cells), count)
        rows.append(row)
    return CellGrid.of(source, rows, delimiter, ())


def find_delimiter(text: str) -> str:
    """The delimiter that cuts the most lines into equally many cells. A space means any blanks."""
    if declared := _DECLARED.match(text):
        return declared[1] if declared[1] not in '"\n' else ","
    sample = re.sub(r'"[^"]*"', "q", text[:200_000]).split("\n")
    lines = [line for line in sample if line.strip() and not line.startswith("#")]
    lines = [_ENCLOSED.sub("q", line[:20_000]) for line in lines[:_SAMPLED_LINES]]

    def score(delimiter: str) -> int:
        if delimiter == " ":
            plain = [line for line in lines if not re.search(r"[;|]|\D,|,\D", line)]
            widths = [len(line.split()) for line in plain if re.search(r"\s[-+.]?\d", line)]
        else:
            cut = [line for line in lines if delimiter != "," or not _DECIMAL_COMMAS.search(line)]
            widths = [line.count(delimiter) + 1 for line in cut]
        return max(Counter(width for width in widths if width > 1).values(), default=0)

    # If some lines are whole numbers and the rest are like 1,5, this is one column with decimal
    # commas.
    numeric = [line.strip() for line in lines if re.match(r" *-?\d", line)]
    if any(map(str.isdecimal, numeric)) and all(re.fullmatch(_DECIMAL, line) for line in numeric):
        return "\t"
    best = max("\t;,| ", key=score)
    return best if score(best) else "\t"


def split_rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    """The rows of the text, without blank lines and ruled lines such as "-----"."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    for line, cells in _split_lines(text, source, delimiter):
        tidied = tuple(map(tidy, cells))
        if any(tidied) and not all(_RULED_LINE.fullmatch(cell[:200]) for cell in tidied if cell):
            yield Row(source, line, tidied)


def _split_lines(text: str, source: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line on which each row begins, and its raw cells."""
    lines = io.StringIO(text)
    if delimiter == " ":
        for line, content in enumerate(lines, 1):
            yield line, [quoted or word for quoted, word in _WORD.findall(content)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    remedy = 'Close it, or write a quote inside a cell as "".'
    try:
        for cells in reader:
            # A stray quote would swallow the rows below it into one cell.
            if reader.line_num > line and any(_holds_rows(c, delimiter) for c in cells):
                raise refuse(Place(source, line), "a quote opens here and is not closed", remedy)
            yield line, _rejoin_brackets(cells) if delimiter == "," else cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"a cell is over the limit of {csv.field_size_limit():,} characters"
        raise refuse(Place(source, line), cause, f"Look for an open quote. {remedy}") from None


def _rejoin_brackets(cells: list[str]) -> list[str]:
    """Mend C[child,old] and Tri(5,8,14), where they were typed without quotes."""
    if not re.search(r"[(\[]", "".join(cells)):
        return cells
    joined: list[str] = []
    at = 0
    while at < len(cells):
        ends = [i for i in range(at + 1, min(at + 4, len(cells))) if _CLOSES.match(cells[i])]
        end = ends[0] if ends and _OPENS.search(cells[at][-200:]) else at
        joined.append(",".join(cells[at : end + 1]))
        at = end + 1
    return joined


def _holds_rows(cell: str, delimiter: str) -> bool:
    below = cell.partition("\n")[2]
    return bool(re.search(re.escape(delimiter) + r"[-.]?\d", below))
