"""What a study gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """The tables of a study, from `uq.run` or `uq.load_results`.

    `tables` holds each under the stem of its file. `runs` holds each design's draws and outputs.
    """

    manifest: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    runs: Mapping[str, pd.DataFrame]
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['model']['name']!r}: {', '.join(self.tables)}>"

    @property
    def prcc(self) -> pd.DataFrame | None:
        return self.tables.get("prcc")

    @property
    def uncertainty(self) -> pd.DataFrame | None:
        return self.tables.get("uncertainty")

    @property
    def elasticities(self) -> pd.DataFrame | None:
        return self.tables.get("elasticities")

    @property
    def equilibria(self) -> pd.DataFrame | None:
        return self.tables.get("equilibria")

    @property
    def published(self) -> pd.DataFrame | None:
        return self.tables.get("published")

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
