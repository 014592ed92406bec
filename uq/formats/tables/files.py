"""A table's bytes, and the text that they hold."""

import codecs
import contextlib
from pathlib import Path

from uq.errors import Place, refuse

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"MATLAB 5": "a MATLAB file",
    b"<": "HTML or XML",
}
SAVE_AS = "Save the table as CSV (UTF-8) or as xlsx."


def read_bytes(path: Path, limit: int) -> bytes:
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise refuse(place, f"cannot read the file: {cause}", "Check the path.") from None
    if too_large or len(data) > limit:
        cause = f"the file is over the limit of {limit:,} bytes"
        raise refuse(place, cause, "Keep only the rows and columns that are needed.")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def decode(data: bytes, source: str) -> str:
    """The text, with every line ended by a line feed alone."""
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark) and (mark != b"<" or b"</" in data):
            raise refuse(Place(source), f"the file is {kind}", SAVE_AS)
    text = _decoded(data)
    if text is None or "\0" in text:
        raise refuse(Place(source), "the file is not text in a known encoding", SAVE_AS)
    if not text.isascii():
        # Excel shows UTF-8 that has no byte-order mark as Î², and saves it so.
        with contextlib.suppress(UnicodeError):
            text = text.lstrip("\ufeff").encode("cp1252").decode("utf-8")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if not encodings and max(even, odd) > len(data[:400]) / 4:
        encodings = ["utf-16-be" if even > odd else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return None
