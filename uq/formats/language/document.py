"""Read a TOML file or a dict field by field, so that every error points at its line.

`read_document` and `given` return the root `Field`, and `table`, `entries` and `elements` lead down
from it. A value of the wrong type raises InputError. Unknown and duplicate keys are added to the
document's `problems` instead, so the caller must finish with `problems.check()`.
"""

import contextlib
import datetime
import math
import re
import sys
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from uq.errors import InputError, Place, Problems, listing, refuse, suggest
from uq.files import user_path
from uq.formats.language.source import Source, Text, is_latex, read_source
from uq.formats.language.toml_map import REPEATED, KeyPath, TomlMap, map_toml, string_offsets

_JOINED_COMMENT = re.compile(r"^[^#\n]*#[^\n]*(?<!\\)(\\)[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Document:
    """What the fields of one file share: its text, their positions, and the problems so far."""

    source: Source
    positions: TomlMap = field(default_factory=TomlMap)
    problems: Problems = field(default_factory=Problems)
    substitutes: dict[KeyPath, object] = field(default_factory=dict)
    """Plain data that says the same as a Python object in the document, such as a DataFrame."""


@dataclass(frozen=True)
class Field:
    """A value, and the keys and indices that lead to it. Reading it as another type is refused."""

    document: Document
    path: KeyPath
    value: object

    @property
    def problems(self) -> Problems:
        return self.document.problems

    @property
    def label(self) -> str:
        """How a message names the field: by its last key, in quotes."""
        keys = [part for part in self.path if isinstance(part, str)]
        return f"'{keys[-1]}'" if keys else "the value"

    @property
    def key_place(self) -> Place:
        """Where its key stands, or else the nearest key above it."""
        source = self.document.source
        if not source.numbered:
            return Place(source.name + "".join(f"[{part!r}]" for part in self.path))
        for length in range(len(self.path), 0, -1):
            if span := self.document.positions.keys.get(self.path[:length]):
                return source.place(*span)
        return Place(source.name)

    @property
    def place(self) -> Place:
        """Where its value stands."""
        span = self.document.positions.values.get(self.path)
        return self.document.source.place(*span) if span else self.key_place

    def error(self, cause: str, remedy: str = "") -> InputError:
        """An error that points at the value, ready to raise."""
        return refuse(self.place, cause, remedy)

    def standing_for(self, value: object) -> "Field":
        """The field with a value that means the same, which a copy of the document should hold."""
        self.document.substitutes[self.path] = value
        return replace(self, value=value)

    @property
    def substituted(self) -> "Field":
        """The field as such a copy holds it."""
        return replace(self, value=self.document.substitutes.get(self.path, self.value))

    @property
    def is_frame(self) -> bool:
        """Whether it is a pandas DataFrame or Series."""
        return is_pandas(self.value, "DataFrame", "Series")

    @property
    def is_table(self) -> bool:
        return isinstance(self.value, Mapping)

    @property
    def is_list(self) -> bool:
        is_array = isinstance(self.value, np.ndarray) and self.value.ndim > 0
        is_column = is_pandas(self.value, "Series", "Index")
        return is_array or is_column or isinstance(self.value, list | tuple | range)

    @property
    def is_text(self) -> bool:
        return isinstance(self.value, str)

    def number(self, infinite: bool = False) -> float:
        """A float, which must be finite unless `infinite` allows ±inf. It is never NaN."""
        if infinite and self.is_text and self.value in ("inf", "-inf"):
            return float(self.string())  # JSON has no other way to write these.
        if isinstance(self.value, bool) or not isinstance(self.value, Real):
            remedy = "Write a plain number, such as 0.5, without quotes."
            raise self.error(f"{self.label} must be a number", remedy)
        try:
            number = float(self.value)
        except OverflowError:
            number = math.nan
        if math.isnan(number) or (math.isinf(number) and not infinite):
            raise self.error(f"{self.label} must be a finite number", "Write one, such as 0.5.")
        return number

    def integer(self, least: int, most: int) -> int:
        """A whole number from `least` to `most`. A float such as 1e6 counts."""
        remedy = f"Give a whole number from {least:,} to {most:,}."
        value = self.value
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not whole:
            raise self.error(f"{self.label} must be a whole number", remedy)
        number = int(value)  # type: ignore[call-overload]
        if not least <= number <= most:
            raise self.error(f"{self.label} is out of range", remedy)
        return int(number)

    def boolean(self) -> bool:
        if not isinstance(self.value, bool | np.bool_):
            raise self.error(f"{self.label} must be true or false", "Write it without quotes.")
        return bool(self.value)

    def string(self) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"{self.label} must be text", "Write it in quotes.")
        return self.value

    def date(self) -> datetime.date:
        """A day, as TOML writes it, or in quotes as JSON must."""
        value = self.value
        with contextlib.suppress(ValueError):
            value = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(value, datetime.datetime):
            is_nat = value != value  # pandas's missing time is a datetime too.
            value = None if is_nat or value.time() != datetime.time() else value.date()
        if not isinstance(value, datetime.date) or not 1000 <= value.year <= 9000:
            remedy = "Write the year, month and day, with no time of day, as in 2021-05-02."
            raise self.error(f"{self.label} must be a date", remedy)
        return value

    def file(self) -> Path:
        """A path. A relative one starts from the document's folder."""
        source = self.document.source
        folder = Path(source.name).parent if source.numbered else Path()
        return folder / user_path(self.string())

    def text(self) -> Text:
        """The string, with the position in the file of each character."""
        value, source = self.string(), self.document.source
        if span := self.document.positions.values.get(self.path):
            if source.content.startswith('"""', span[0]):
                for match in _JOINED_COMMENT.finditer(source.content, *span):
                    cause = "this backslash makes the next line a part of the comment"
                    self.problems.add(source.place(*match.span(1)), cause, "Remove it.")
            return Text(value, source, string_offsets(source.content, span))
        return Text.given(value, str(self.key_place))

    def elements(self) -> list["Field"]:
        if not self.is_list:
            raise self.error(f"{self.label} must be a list", "Write it in square brackets.")
        values: list[object] = list(self.value)  # type: ignore[call-overload]
        return [Field(self.document, (*self.path, i), value) for i, value in enumerate(values)]

    def interval(self, infinite: bool = False) -> tuple[float, float]:
        """Two numbers, the lower first."""
        if not self.is_list or len(ends := self.elements()) != 2:
            raise self.error(f"{self.label} must be two numbers", "Write [low, high].")
        low, high = (end.number(infinite) for end in ends)
        if low > high:
            raise self.error(
                f"the ends of {self.label} are reversed", f"Write [{high:g}, {low:g}]."
            )
        return low, high

    def entries(self, spelling: Callable[[str], str] = str) -> dict[str, "Field"]:
        """A table whose keys the user chooses. Two keys with the same `spelling` are a problem."""
        pairs: Any = self.value
        if is_pandas(pairs, "Series"):
            self.standing_for(dict(pairs.items()))
        elif not self.is_table:
            raise self.error(f"{self.label} must be a table", "Give it as name = value pairs.")
        found: dict[str, Field] = {}
        for key, value in pairs.items():
            if str(key).startswith(REPEATED) and self.document.source.numbered and self.problems:
                continue
            entry, name = Field(self.document, (*self.path, str(key)), value), spelling(str(key))
            if name in found:
                self.problems.add(
                    entry.key_place,
                    f"duplicate key: '{key}' and {found[name].label} are both '{name}'",
                    "Keep one of the two.",
                )
            found.setdefault(name, entry)
        return found

    def table(self, keys: Collection[str]) -> dict[str, "Field"]:
        """A table with fixed keys. Any other is reported."""
        found = self.entries()
        for key, entry in found.items():
            if key not in keys:
                remedy = suggest(key, keys, f"The keys here are {listing(keys)}.")
                self.problems.add(entry.key_place, f"unknown key '{key}'", remedy)
        return {key: entry for key, entry in found.items() if key in keys}


def is_pandas(value: object, *kinds: str) -> bool:
    """pandas is slow to import, and a value can be one of its objects only if it is loaded."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def given(value: object, label: str) -> Field:
    """A Python value as the root of a document. `label` names it in errors."""
    return Field(Document(Source(label, "", numbered=False)), (), value)


def read_document(path: Path) -> Field:
    if is_latex(path):
        remedy = f"Make one from it with `uq import {path} > model.toml`, and fill in its values."
        raise refuse(Place(str(path)), "this is LaTeX, not a model file", remedy)
    return parse_document(read_source(path))


def parse_document(source: Source) -> Field:
    problems = Problems()
    positions = map_toml(source, problems)
    data = {}
    try:
        data = tomllib.loads(positions.repaired)
    except (ValueError, RecursionError) as error:
        _report_syntax(source, str(error), problems)
        problems.check()
    return Field(Document(source, positions, problems), (), data)


# For a line that tomllib refuses, the first pattern that it matches gives the remedy.
_HINTS = (
    (
        r"^[^#]*\\[A-Za-z]{2}(?!.*\.[a-z]{3,7}\b)",
        "Write a name as gamma, not as LaTeX, and / in a path.",
    ),
    (r"[“”‘’]", 'Use straight quotes: "like this".'),
    (r"^\s*d\w+(\[.*\])?/dt|^\s*\w+'\s*=", 'Equations go inside equations = """ ... """.'),
    (r"=\s*[-+]?\d+,\d", "Use a point for decimals, and no comma between thousands."),
    (r"[=\[,]\s*[-+]?\.\d", "Write a digit before the point: 0.5, not .5."),
    (r"[=\[,]\s*[-+]?\d+\.(?!\d)", "Write a digit after the point: 5.0, not 5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'"[^"]*\\', "Write / in a path, or double the backslash."),
    (r"^[^=]*=\s*(#.*)?$", "Give a value after the equals sign."),
    (r"^[^=\[]*$", "Write name = value, or start a comment with #."),
    (r"^[^=]*=[^\"'{]*$", 'Put text and arithmetic in quotes, as in "1/10" or "±20%".'),
)


def _report_syntax(source: Source, message: str, problems: Problems) -> None:
    """Turn tomllib's message into a problem with a place and a likely remedy."""
    content = source.content
    lines = content.split("\n")
    where = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", message)
    cause = message[: where.start()] if where else message
    remedy = "Check the quotes, commas and brackets on this line and the one before."
    if where and where[1]:
        number = min(int(where[1]), len(lines))
        line = lines[number - 1]
        column = min(int(where[2]) - 1, len(line))
        place = Place(source.name, number, line, column, column + 1)
        remedy = next((h for pattern, h in _HINTS if re.search(pattern, line[:500])), remedy)
    elif content.count('"""') % 2:
        start = content.rfind('"""')
        place, remedy = source.place(start, start + 3), 'Close this text with """.'
    else:
        end = len(content.rstrip())
        place = source.place(max(0, end - 1), end)
    problems.add(place, f"not valid TOML: {cause[:1].lower()}{cause[1:]}", remedy)
