"""The columns of an output over time, which have names such as prevalence@2.5."""

import re
from collections.abc import Iterable

from uq.errors import Place, refuse

_COLUMN = re.compile(r"(.+)@([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)", re.ASCII)


def split_time(column: str) -> tuple[str, float | None]:
    """The output and the time of a column. A scalar output has no time."""
    match = _COLUMN.fullmatch(column)
    return (match[1], float(match[2])) if match else (column, None)


def group_by_output(
    columns: Iterable[str], place: Place | None
) -> dict[str, dict[float | None, str]]:
    """For each output, its column at each time, in the order of time. A scalar's time is None."""
    outputs: dict[str, dict[float | None, str]] = {}
    for column in columns:
        output, time = split_time(column)
        by_time = outputs.setdefault(output, {})
        if by_time and (time in by_time or time is None or None in by_time):
            other = by_time.get(time) or next(iter(by_time.values()))
            cause = f"the columns '{other}' and '{column}' both give the output '{output}'"
            raise refuse(place, cause, "Rename one of the two.")
        by_time[time] = column
    return {
        output: dict(sorted(by_time.items(), key=lambda item: item[0] or 0))
        for output, by_time in outputs.items()
    }
