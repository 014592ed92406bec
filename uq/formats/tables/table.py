"""A table of numbers, from which the readers of arrays, series and runs choose their columns."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from uq.errors import listing, refuse
from uq.formats.tables.cells import Row, counts_up, unit_shown
from uq.formats.tables.notation.numbers import NumberReader, is_text
from uq.formats.tables.notation.words import FACTOR, SCALES, is_per_other_time, log_in, words
from uq.formats.tables.source import TableFile


def is_value_key(key: str) -> bool:
    """Whether a key of `columns` names the values, as value and log10_value do."""
    return bool(re.fullmatch(rf"(?:(?:{'|'.join(SCALES)})_)?values?", key))


@dataclass(frozen=True)
class Table:
    """Rows of equally many cells, and the header above them."""

    file: TableFile
    header: Row
    """Its cells are all empty if the file has no header."""
    body: tuple[Row, ...]
    numbers: NumberReader
    keys: Mapping[int, str]
    """What `columns` calls each column that it names."""
    origins: Sequence[int]
    """Where each column stands in the file."""
    units: Row | None = None
    """A second row of the header, which may give each column's unit."""
    short: Row | None = None
    """The first row of a text file that had fewer cells than the header."""

    @property
    def width(self) -> int:
        return len(self.origins)

    @property
    def has_header(self) -> bool:
        return bool(self.header.filled)

    @property
    def value_columns(self) -> list[int]:
        """The columns that `columns` names as the values."""
        return [i for i, key in self.keys.items() if is_value_key(key)]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.body]

    def heading(self, index: int) -> str:
        """A column's heading, with the unit that stands under it or that its format shows."""
        shown = unit_shown(self.body[0][index])
        unit = (self.units[index] if self.units else "") or shown
        return f"{self.header[index]} ({unit})" if unit and shown != "%" else self.header[index]

    def could_hold_numbers(self, index: int) -> bool:
        return any(cell and not is_text(cell) for cell in self.column(index))

    def is_row_count(self, index: int) -> bool:
        return words(self.header[index]) in ("", "x", "#", "id") and counts_up(self.column(index))

    def keeping(self, columns: Sequence[int]) -> "Table":
        """The table with only these columns, in this order."""

        def cut(row: Row) -> Row:
            return row.with_cells(row[i] for i in columns)

        return replace(
            self,
            header=cut(self.header),
            body=tuple(map(cut, self.body)),
            keys={columns.index(i): key for i, key in self.keys.items() if i in columns},
            origins=[self.origins[i] for i in columns],
            units=self.units and cut(self.units),
        )

    def headed_by(self, header: Row) -> "Table":
        """With a header in place of the first row, which proved to hold labels."""
        return replace(self, header=header, body=self.body[1:])

    def use_only(self, used: Collection[int]) -> None:
        """Note every other column as passed over."""
        self.file.pass_over_columns(self.header, (i for i in range(self.width) if i not in used))

    def reference(self, index: int) -> str | int:
        """How `columns` names a column: by its heading, or else by its number in the file."""
        heading = self.header[index]
        is_unique = heading and self.header.cells.count(heading) == 1
        return heading if is_unique else self.origins[index] + 1

    def advice(self, kind: str, index: int) -> str:
        """What to write so that a column is read as this kind."""
        return self.file.advice("columns", {kind: self.reference(index)})

    def choice_of_rows(self, used: Collection[int]) -> str:
        """Advice for a file that stacks several tables, which an unused column tells apart."""
        counts = {i: len(set(self.column(i))) for i in range(self.width) if i not in used}
        splitting = [i for i in counts if self.header[i] and 1 < counts[i] <= len(self.body) / 2]
        if not splitting:
            return ""
        column = min(splitting, key=counts.__getitem__)
        advice = self.file.advice("where", {self.header[column]: self.body[0][column]})
        return f"\nTo choose rows by their '{self.header[column]}', {advice}"

    def only_column(self, found: Sequence[int], what: str, kind: str) -> int:
        """The one column that could be `what`, or else a refusal that says how to choose."""
        if len(found) == 1:
            return found[0]
        cause = f"several columns could be {what}: {listing(map(self.header.called, found))}"
        if not self.has_header:
            cause = f"the table has no header to show which column is {what}"
        advice = self.advice("value" if kind == "column" else kind, found[0])
        if kind == "column" and isinstance(heading := self.reference(found[0]), str):
            advice = self.file.advice(kind, heading)  # A series has this shorter key.
        raise refuse(self.header.place(), cause, f"To take the first, {advice}")

    def value_reader(self, column: int, name: str, unit: str) -> Callable[[Row, int], float]:
        """A function that reads a cell of the values `name`. `unit` is the model's unit of time.

        A column that `columns` names is read as it stands, unless its key gives a scale. For any
        other, a heading that mentions a logarithm is refused, and one that mentions a factor gets a
        warning.
        """
        key, heading = self.keys.get(column, ""), self.heading(column)
        scale = SCALES.get(key.partition("_")[0], float)

        def read(row: Row, column: int) -> float:
            try:
                return scale(self.numbers.at(row, column))
            except OverflowError:
                raise refuse(row.place(column), "this power is too large", "Check it.") from None

        if key or heading == name:
            return read
        plainly = self.advice("value", column)
        if (log := log_in(heading)) and not re.search(r"(?i)log|\bln", words(name)):
            bases = [log] if log in SCALES else ["log10", "ln"]
            if log == "logit":
                bases = []
            lines = [f"To undo {base}, {self.advice(f'{base}_value', column)}" for base in bases]
            raise refuse(
                self.header.place(column),
                f"'{heading}' holds logarithms, and nothing says that '{name}' is one",
                "\n".join([*lines, f"To read them as they stand, {plainly}"]),
            )
        is_percent = "%" in heading and all("%" in cell for cell in self.column(column))
        if (FACTOR.search(heading) and not is_percent) or is_per_other_time(heading, unit):
            cause = f"the numbers under '{heading}' are read as they stand, with no change of scale"
            self.file.warn(f"{cause}. If the equations allow for that, {plainly}")
        elif heading and words(heading) not in (words(name), "value", "values"):
            self.file.note(f"the column '{heading}' gives the values of {name}.")
        return read
