"""What a study gave."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

FORMAT = 1
_MAIN_TABLES = ("summary", "uncertainty", "prcc", "sobol", "morris", "efast", "elasticities")


class LazyTables(Mapping[str, pd.DataFrame]):
    """Runs can be large, so each design's are read when asked for."""

    def __init__(self, readers: Mapping[str, Callable[[], pd.DataFrame]]) -> None:
        self._readers = readers

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._readers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


class _Table:
    """The table of the attribute's name, or None if the study has none."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, results: "Results | None", _: type) -> pd.DataFrame | None:
        return results.tables.get(self.name) if results else None


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """The tables of a study, from `uq.run` or `uq.load_results`.

    `tables` holds each under the stem of its file. `runs` holds each design's draws and outputs.
    """

    manifest: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    runs: Mapping[str, pd.DataFrame]
    folder: Path | None = None

    prcc, uncertainty, differences, summary = _Table(), _Table(), _Table(), _Table()
    sobol, sobol_pairs, morris, efast = _Table(), _Table(), _Table(), _Table()
    elasticities, equilibria, published = _Table(), _Table(), _Table()

    def __repr__(self) -> str:
        contents = ", ".join(self.tables) if self.complete else "not finished"
        return f"<Results of {self.manifest['model']['name']!r}: {contents}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the warnings, and the start of the main tables."""
        remarks = "".join(f"<li>{escape(line)}</li>" for line in self.errors + self.warnings)
        parts = [f"<p><b>{escape(repr(self)[1:-1])}</b></p><ul>{remarks}</ul>"]
        for name in filter(self.tables.__contains__, _MAIN_TABLES):
            table = self.tables[name].dropna(axis=1, how="all")
            shown = table.to_html(index=False, max_rows=20, float_format="{:.4g}".format, na_rep="")
            parts.append(f"<p><b>{name}</b></p>{shown}")
        return "".join(parts)

    @property
    def complete(self) -> bool:
        """False for a study that was stopped, or of which only some shards have run."""
        return bool(self.manifest["complete"])

    @property
    def sweeps(self) -> dict[str, pd.DataFrame]:
        return self.named("sweep_")

    @property
    def trajectories(self) -> dict[str, pd.DataFrame]:
        return self.named("trajectories_")

    @property
    def warnings(self) -> list[str]:
        return list(self.manifest["warnings"])

    @property
    def errors(self) -> list[str]:
        """The analyses that could not be given, and why. With any, the command exits with 1."""
        return list(self.manifest["errors"])

    def named(self, prefix: str) -> dict[str, pd.DataFrame]:
        """The tables whose stem starts with a prefix, by the rest of it."""
        return {k.removeprefix(prefix): t for k, t in self.tables.items() if k.startswith(prefix)}
