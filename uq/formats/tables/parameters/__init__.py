"""Read a table of parameters, with their baselines and ranges.

`reader` finds the header and the rows, `headings` gives each column a role, and `row` reads one row
with the help of `row_names` and `context`. `salib` handles a table that has no header.
"""

from uq.formats.tables.parameters.reader import read_parameter_table

__all__ = ["read_parameter_table"]
