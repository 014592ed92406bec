"""The table of a sweep, and the manifest's record of a grid."""

from msgspec import Struct

from uq.output.manifest import RecordType
from uq.output.tables import TableType

SWEEP = TableType("sweep", {"scenario": str, "status": str})
"""Between these two columns stand the swept inputs, and then the scalar outputs."""


class GridRecord(Struct, frozen=True, omit_defaults=True):
    inputs: list[str]
    logarithmic: list[str]
    together: bool | None = None
    """For trajectories, whether the expressions share one panel."""


GRIDS = RecordType[dict[str, GridRecord]]("grids", dict[str, GridRecord], empty={})
"""By the stem of the grid's table."""
