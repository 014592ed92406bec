"""Read a file's bytes within a limit, and decode them as editors and spreadsheets save text."""

import codecs
import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from uq.errors import Place, refuse

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
USUAL_ENCODINGS = ("utf-8", "cp1252")
_FILES_READ: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextlib.contextmanager
def recording_reads() -> Iterator[list[Path]]:
    """Gives a list to which every model, study and table that the block reads is added."""
    paths: list[Path] = []
    token = _FILES_READ.set(paths)
    try:
        yield paths
    finally:
        _FILES_READ.reset(token)


def read_bytes(
    path: Path, limit: int, remedy: str = "Keep only the rows and columns that are needed."
) -> bytes:
    """The content of a file. One of more than `limit` bytes is refused with `remedy`."""
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            data = b"" if too_large else file.read(limit + 1)  # A pipe reports no size.
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise refuse(place, f"cannot read the file: {cause}", "Check the path.") from None
    if too_large or len(data) > limit:
        raise refuse(place, f"the file is over the limit of {limit:,} bytes", remedy)
    if (paths := _FILES_READ.get()) is not None:
        paths.append(path)
    return data


def decode(
    data: bytes, source: str, remedy: str, encodings: Sequence[str] = USUAL_ENCODINGS
) -> str:
    """Decode by the byte-order mark, or else by the first of `encodings` that fits.

    Bytes that are not text are refused with `remedy`, in the name of the file `source`.
    """
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or encodings:
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return text.lstrip("\ufeff")
    raise refuse(Place(source), "the file is not text in a known encoding", remedy)
