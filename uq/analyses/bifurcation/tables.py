"""The tables of [bifurcation.NAME], and its record in the manifest."""

from dataclasses import dataclass

import pandas as pd
from msgspec import Struct

from uq.output.manifest import RecordType
from uq.output.tables import TableType

BRANCHES = TableType("bifurcation", {"scenario": str, "branch": int, "R0": float, "stable": bool})
"""The parameter stands before R0, and the states after it."""
SPECIAL_POINTS = TableType(
    "special_points",
    {"scenario": str, "kind": str, "value": float, "R0": float}
    | {"a": float, "b": float, "direction": str},
)
"""The states stand after R0."""


class BifurcationRecord(Struct, frozen=True):
    parameter: str
    show: list[str]
    direction: str | None


BIFURCATIONS = RecordType[dict[str, BifurcationRecord]](
    "bifurcations", dict[str, BifurcationRecord], empty={}
)


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The equilibria of a model over a range of one parameter, from `uq.bifurcation`."""

    parameter: str
    points: pd.DataFrame
    """kind (transcritical, fold or hopf), value, R0, the states, a, b and direction."""
    branches: pd.DataFrame
    """branch, the parameter, R0, the states and stable, in order along each branch."""
    direction: str | None
    """"forward" or "backward" where R0 crosses 1. None if it does not."""


def parameter_column(parameter: str, in_study: bool = False) -> str:
    """The parameter's column among the branches. It gets a `_` if another column has its name."""
    is_taken = parameter in BRANCHES.columns and (in_study or parameter != "scenario")
    return f"{parameter}_" if is_taken else parameter
