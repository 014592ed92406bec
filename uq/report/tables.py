"""Tables as people read them: a few digits, Greek names, and no column that says nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uq.figures.labels import digits, readable
from uq.formats.language.names import split_element

_MOST_ROWS = 200
_NAMED = ("parameter", "other", "output", "name")


@dataclass(frozen=True)
class Shown:
    headings: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    total: int
    """The rows of the whole table."""


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        is_p = column.startswith("p_")
        return "< 0.0001" if is_p and value < 1e-4 else digits(value, 2 if is_p else 4)
    return readable(value) if column in _NAMED else str(value)


def shown(table: pd.DataFrame, without: tuple[str, ...] = ()) -> Shown:
    """Columns in `without` are left out if they hold one value. A long table is thinned evenly."""
    idle = [c for c in table if table[c].isna().all() or (c in without and table[c].nunique() == 1)]
    total, table = len(table), table.drop(columns=idle)
    if total > _MOST_ROWS:
        table = table.iloc[np.linspace(0, total - 1, _MOST_ROWS // 4).astype(int)]
    names = list(map(str, table.columns))
    rows = [list(map(_cell, row, names)) for row in table.itertuples(index=False)]
    return Shown(names, rows, [kind.kind in "iuf" for kind in table.dtypes], total)


def parameter_table(manifest: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each input. An array has one row, and one more for each element that is varied."""
    varied, arrays = manifest["study"].get("vary", {}), dict[str, list[Any]]()
    for name, details in manifest["model"]["inputs"].items():
        arrays.setdefault(split_element(name)[0], []).append((name, details))
    rows = []
    for array, elements in arrays.items():
        first, values = elements[0][1], [details["value"] for _, details in elements]
        labels = (first.get("about", ""), first.get("unit", ""))
        if elements[0][0] != array:
            ends = dict.fromkeys(digits(end, 6) for end in (min(values), max(values)))
            factor = f"× {varied[array]}" if array in varied else ""
            rows.append((array, f"{' to '.join(ends)} ({len(values)} values)", factor, *labels))
            for name in (name for name in varied if split_element(name)[0] == array):
                if ":" in split_element(name)[1]:
                    rows.append((name, " to ".join(ends), varied[name], *labels))
        for name, details in elements:
            derived = details.get("formula") and f"= {details['formula']}"
            rule = (
                varied.get(name)
                or derived
                or (details.get("solve") and f"solves {details['solve']}")
            )
            if name == array or name in varied:
                rows.append((name, digits(details["value"], 6), rule or "", *labels))
    table = pd.DataFrame(rows, columns=["parameter", "baseline", "range", "meaning", "unit"])
    table["range"] = table["range"].str.replace(
        r"\d+\.\d{7,}", lambda match: f"{float(match[0]):.6g}", regex=True
    )
    return table.loc[:, (table != "").any()] if rows else table
