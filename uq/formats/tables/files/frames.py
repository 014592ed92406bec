"""Read a pandas DataFrame or Series as a grid of cells, so that it can stand in for a file."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np

from uq.formats.tables.cells import CellGrid, Row, StoredNumber, check_size, tidy

_TIME_HEADING = re.compile(r"(?i)(?:t|time|date|day|week|month|year)s?\b.*")


def read_frame(frame: Any, source: str) -> CellGrid:
    """The header is line 1, and the index is the first column unless it only numbers the rows."""
    import pandas as pd

    has_index = frame.ndim == 1 or not _only_numbers_rows(frame)
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    check_size(source, 1, frame.shape[1], frame.size)
    headings = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
    columns = [column for _, column in frame.items()]
    if has_index:
        index = frame.index
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        headings[:0] = [name or _default_heading(index) for name in index.names]
        columns[:0] = [index.get_level_values(level) for level in range(index.nlevels)]
    cells = [["" if pd.isna(value) is True else _cell(value) for value in c] for c in columns]
    rows = [Row(source, 1, tuple(tidy(str(heading)) for heading in headings))]
    rows += [Row(source, line, row) for line, row in enumerate(zip(*cells, strict=True), start=2)]
    return CellGrid(source, tuple(row for row in rows if row.filled))


def _only_numbers_rows(frame: Any) -> bool:
    """Whether an index of integers with no name is of no use, since a column labels the rows."""
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        return False
    has_labels = any(dtype.kind not in "iufb" for dtype in frame.dtypes)
    return has_labels or any(_TIME_HEADING.fullmatch(str(name)) for name in frame.columns)


def _default_heading(index: Any) -> str:
    return "date" if index.dtype.kind == "M" else ""


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, Real) and not isinstance(value, bool):
        return StoredNumber(repr(float(value)).removesuffix(".0"))
    if isinstance(value, tuple | list | np.ndarray):  # A range, as (low, high).
        return f"[{', '.join(map(_cell, value))}]"
    return tidy(str(value))
