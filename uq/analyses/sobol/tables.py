"""The tables of [sobol]. A column that ends in _conf is the half-width of a 95% interval."""

from uq.analyses.indices.analysis import index_table
from uq.output.tables import TableType

SOBOL = index_table("sobol", "S1", "S1_conf", "ST", "ST_conf")
PAIRS = TableType(
    "sobol_pairs",
    {"scenario": str, "output": str, "time": float, "parameter": str, "other": str}
    | {"S2": float, "S2_conf": float, "n": int},
)
