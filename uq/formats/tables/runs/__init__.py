"""Read the runs that another program has made: a row for each, with its inputs and outputs."""

from uq.formats.tables.runs.reader import (
    RunsTable,
    read_runs,
    why_no_input,
    with_all_times,
    without_failed,
)

__all__ = ["RunsTable", "read_runs", "why_no_input", "with_all_times", "without_failed"]
