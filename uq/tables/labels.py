"""Match the labels in a file with those of an axis."""

import re
from collections.abc import Sequence

from uq.language.names import ascii_name
from uq.tables.layout import counts_up

_NUMBERED = re.compile(r"(?:V|X|X\.|Var|Column ?|col_?|\.\.\.|\[,?)?(\d+)(?:,?\])?")


def _loosely(label: str) -> str:
    """What is left of a label whatever its case and dashes, and after R has made 0-4 into X0.4."""
    label = re.sub(r"^X(?=[\d.])", "", ascii_name(label)).casefold()
    return re.sub(r"[\W_]+", ".", re.sub(r"^(\d+)\.0$", r"\1", label))


def positions(written: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Where on the axis each written label stands."""
    exact = {label: i for i, label in enumerate(labels)}
    loose = {_loosely(label): i for i, label in enumerate(labels)}
    if len(loose) < len(labels):
        loose = {}
    return [exact.get(label, loose.get(_loosely(label))) for label in written]


def only_number(written: Sequence[str]) -> bool:
    """Whether a program made these up, as V1, V2, V3 or 0, 1, 2."""
    matches = [_NUMBERED.fullmatch(label) for label in written]
    return counts_up([match[1] if match else "" for match in matches])


def is_count(labels: Sequence[str]) -> bool:
    """Whether the axis was given as a count, so that it has no names to match."""
    return list(labels) == [str(i + 1) for i in range(len(labels))]


def ascend(written: Sequence[str]) -> bool:
    """Whether labels such as 0-4, 5-9, 10-14 are in order, as far as they hold numbers."""
    found = [re.search(r"\d{1,9}(?:\.\d+)?", label) for label in written]
    numbers = [float(match[0]) for match in found if match]
    return len(numbers) < len(written) or numbers == sorted(numbers)
