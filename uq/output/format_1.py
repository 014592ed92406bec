"""Open the result folders of format 1, which uq 0.1 and 0.2 wrote.

Their manifest has no index of the tables, so it is worked out here from the names of the files.
This module describes a format that is fixed. A new analysis or table needs no entry in it.
"""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

CHECKPOINTS = ("baseline.zip", "audit_*.zip")
"""The files under runs/ in which that format kept finished work."""

# Each kind of table, with its columns of text besides `scenario`.
_TEXT_COLUMNS = {
    "prcc": ["output", "parameter"],
    "residuals": ["output", "parameter"],
    "sobol": ["output", "parameter"],
    "sobol_pairs": ["output", "parameter", "other"],
    "morris": ["output", "parameter"],
    "efast": ["output", "parameter"],
    "pawn": ["output", "parameter"],
    "delta": ["output", "parameter"],
    "convergence": ["method", "output", "parameter"],
    "sample_size": ["method", "output"],
    "uncertainty": ["output"],
    "differences": ["output"],
    "histograms": ["output"],
    "summary": ["name"],
    "failures": ["design", "cause", "output", "parameter"],
    "audit": ["design", "output"],
    "sweep": ["status"],
    "trajectories": ["status"],
    "one_at_a_time": ["parameter", "status"],
    "elasticities": ["output", "parameter"],
    "critical_values": ["parameter", "R0_below_1"],
    "checks": ["check", "subject", "verdict", "detail"],
    "equilibria": ["verdict", "kind", "eigenvalues", "characteristic", "hurwitz"],
    "bifurcation": [],
    "special_points": ["kind", "direction"],
    "published": ["quantity", "printed", "verdict", "note"],
}


def migrate(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The manifest of format 2 that describes the same folder. No file is changed."""
    paths = map(PurePosixPath, manifest["files"])
    tables = {path.stem: _table_record(path.stem) for path in paths if path.suffix == ".csv"}
    return {**manifest, "format": 2, "tables": tables}


def _table_record(stem: str) -> dict[str, Any]:
    """A file was named KIND.csv, or KIND_NAME.csv for the section [key.NAME]."""
    kinds = [kind for kind in _TEXT_COLUMNS if stem == kind or stem.startswith(f"{kind}_")]
    kind = max(kinds, key=len, default=stem)
    return {
        "kind": kind,
        "section": stem[len(kind) + 1 :],
        "text_columns": ["scenario", *_TEXT_COLUMNS.get(kind, [])],
    }
