"""What the analyses of a study give, gathered as they run."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from uq.errors import listing
from uq.output.manifest import RecordType, TableRecord, as_json_data
from uq.output.tables import TableType

T = TypeVar("T")


@dataclass
class Findings:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By the stem of each one's file."""
    table_records: dict[str, TableRecord] = field(default_factory=dict)
    records: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The analyses' keys of the manifest, as plain data."""
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each section, the number of its runs with each status."""
    stiff: int = 0
    solvers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """A result was given, but needs a second look."""
    errors: list[str] = field(default_factory=list)
    """A result could not be given."""

    def add_rows(self, table_type: TableType, rows: Sequence[Sequence[Any]]) -> None:
        """Append rows to a table. No table is made of no rows."""
        if rows:
            self.add_table(table_type, table_type.frame(rows))

    def add_table(self, table_type: TableType, table: pd.DataFrame, section: str = "") -> None:
        """`section` is the NAME of [key.NAME]. A table that exists already is appended to."""
        self._append(table_type.stem(section), table_type.record(section), table)

    def _append(self, stem: str, record: TableRecord, table: pd.DataFrame) -> None:
        if stem in self.tables:
            table = pd.concat([self.tables[stem], table], ignore_index=True)
        self.tables[stem], self.table_records[stem] = table, record

    def add_record(self, record_type: RecordType[T], value: T) -> None:
        """Set a key of the manifest. If the value is a dict, its entries join the earlier ones."""
        self.records.setdefault(record_type.key, {}).update(as_json_data(value))

    def add_counts(self, section: str, counts: Iterable[Mapping[str, int]]) -> None:
        total = sum(map(Counter, counts), Counter[str]())
        self.counts[section] = {"ok": 0, **dict(sorted(total.items()))}

    def merge(self, other: "Findings") -> None:
        for stem, table in other.tables.items():
            self._append(stem, other.table_records[stem], table)
        for key, entries in other.records.items():
            self.records.setdefault(key, {}).update(entries)
        self.counts |= other.counts
        self.stiff += other.stiff
        self.solvers += other.solvers
        self.notes += other.notes
        self.warnings += other.warnings
        self.errors += other.errors


class GroupedMessages:
    """Says a thing once, however many outputs and scenarios it is true of."""

    def __init__(self) -> None:
        self._subjects: dict[tuple[str, str], list[str]] = {}

    def add(self, subject: object, predicate: str, before: str = "") -> None:
        """The message is `before`, then the subject, a space and the predicate."""
        self._subjects.setdefault((before, predicate), []).append(str(subject))

    def sentences(self) -> list[str]:
        sentences = []
        for (before, predicate), (first, *others) in self._subjects.items():
            also = f" The same holds for {listing(others, 6)}." if others else ""
            sentences.append(f"{before}{first} {predicate}{also}")
        return sentences
