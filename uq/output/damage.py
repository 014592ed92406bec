"""Say what is wrong with a table that was edited after uq wrote it."""

from pathlib import Path

import pandas as pd

from uq.errors import InputError, Place, refuse
from uq.files import retry_if_transient
from uq.output.tables import TableType

_REMEDY = (
    "Run the study, or `uq analyze`, into this folder again. That writes the tables and the "
    "manifest anew, and keeps the stored runs."
)


def damaged(place: Place, cause: str) -> InputError:
    return refuse(place, cause, _REMEDY)


def check_separator(path: Path) -> None:
    def first_line() -> str:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(1000).rstrip()

    line = retry_if_transient(first_line)
    for mark, name in ((";", "semicolons"), ("\t", "tabs")):
        if mark in line.partition(",")[0]:
            cause = f"this table was saved again with {name} for commas, as a spreadsheet may do"
            raise damaged(Place(str(path), 1, line, 0, len(line)), cause)


def check_columns(table: pd.DataFrame, table_type: TableType, path: Path) -> None:
    """Refuse a table that lacks one of its columns of numbers, or that has text in one."""
    for name, kind in table_type.columns.items():
        if kind not in (int, float):
            continue
        if list(table.columns).count(name) != 1:
            raise damaged(Place(str(path), 1), f"this table should have one column '{name}'")
        if table[name].dtype.kind not in "iuf":
            is_text = table[name].notna() & table[name].ne("")
            is_text &= pd.to_numeric(table[name], errors="coerce").isna()
            row = int(is_text.to_numpy().argmax())
            cause = f"'{table[name].iloc[row]}' in the column '{name}' is not a number"
            raise damaged(Place(str(path), row + 2), cause)
