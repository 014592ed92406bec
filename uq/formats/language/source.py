"""Text that knows its position in a file, so that an error can point at a line and a column."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from uq.errors import Place, refuse
from uq.formats.encoding import decode, read_bytes

MAX_FILE_BYTES = 1_000_000


@dataclass(frozen=True)
class Source:
    """A whole file, or one string given through Python, which has no line numbers."""

    name: str
    content: str
    numbered: bool = True

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.content))]

    def place(self, start: int, end: int) -> Place:
        """The place of the characters start to end, as far as they lie on one line."""
        line = bisect.bisect_right(self._line_starts, start)
        first = self._line_starts[line - 1]
        last = self.content.find("\n", first)
        text = self.content[first : last if last >= 0 else None]
        return Place(self.name, line if self.numbered else None, text, start - first, end - first)


@dataclass(frozen=True)
class Text:
    """A string, and the offset in its source of each character and of its end."""

    value: str
    source: Source
    offsets: Sequence[int]

    @classmethod
    def given(cls, value: str, label: str) -> "Text":
        """Text that came from an argument, which `label` names in errors."""
        if len(value) > MAX_FILE_BYTES:
            raise refuse(
                Place(label), f"the text is over the limit of {MAX_FILE_BYTES:,} characters"
            )
        return cls(value, Source(label, value, numbered=False), range(len(value) + 1))

    def place(self, start: int = 0, end: int | None = None) -> Place:
        last = len(self.offsets) - 1
        end = last if end is None else min(end, last)
        return self.source.place(self.offsets[min(start, last)], self.offsets[end])


def is_latex(path: Path) -> bool:
    return path.suffix.lower() in (".tex", ".latex", ".ltx")


def read_source(path: Path) -> Source:
    """Read a text file in any encoding and line ending that an editor is likely to save."""
    data = read_bytes(path, MAX_FILE_BYTES, "Check that this is the model or study file.")
    content = decode(data, str(path), "Save it as UTF-8 text.")
    return Source(str(path), re.sub("\r\n?", "\n", content))
