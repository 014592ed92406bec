"""Decide which range an element of an array gets when several keys give it one.

[vary] overrides a SALib problem, which overrides the parameter table. Within one of these, a key
that covers a part of another wins over it, whatever their order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from uq.errors import listing


class Origin(IntEnum):
    """Where a range is written. A higher one overrides a lower."""

    TABLE = 1
    PROBLEM = 2
    VARY = 3


_PLACES = {Origin.TABLE: "the parameter table", Origin.PROBLEM: "[problem]", Origin.VARY: "[vary]"}


@dataclass(frozen=True, eq=False)
class RangeKey:
    """One key of the ranges, such as beta, c[old] or C[child,*]."""

    text: str
    origin: Origin
    columns: Sequence[str]
    """The columns of draws that it asks for."""
    elements: frozenset[str]
    """The inputs that it names. A factor on an array names none, since it gives them no values."""

    @property
    def is_shared(self) -> bool:
        """Whether it is one column for all its elements, as c[:] is."""
        return self.text in self.columns and self.text not in self.elements and bool(self.elements)

    def __str__(self) -> str:
        return f'"{self.text}" in {_PLACES[self.origin]}'


@dataclass(frozen=True)
class Assignment:
    owners: dict[str, RangeKey]
    """The key that gives each column its range, in the order in which the columns are drawn."""
    notes: list[str]
    warnings: list[str]


def assign_columns(keys: Sequence[RangeKey]) -> Assignment:
    """A column keeps the position of the key that names it alone, or else of the first pattern."""
    named = {key.text for key in keys if key.text in key.columns}
    order = [name for key in keys for name in key.columns if name == key.text or name not in named]
    candidates: dict[str, list[RangeKey]] = {name: [] for name in order}
    for key in keys:
        for name in key.columns:
            candidates[name].append(key)
    shared = [key for key in keys if key.is_shared]
    owners: dict[str, RangeKey] = {}
    overridden: dict[tuple[RangeKey, RangeKey], list[str]] = {}
    for name, rivals in candidates.items():
        # A shared column takes its elements only from lower origins. Any other part wins over it.
        highest = max(key.origin for key in rivals)
        above = [key for key in shared if name in key.elements and key.origin > highest]
        winner = above[-1] if above else _winner(name, rivals)
        if not above:
            owners[name] = winner
        for loser in rivals:
            if loser is not winner:
                overridden.setdefault((winner, loser), []).append(name)
    for loser in shared:
        taken = [
            n for n, key in owners.items() if n in loser.elements and key.origin > loser.origin
        ]
        for name in taken:
            overridden.setdefault((owners[name], loser), []).append(name)
        if len(taken) == len(loser.elements):
            del owners[loser.text]

    notes: list[str] = []
    warnings: list[str] = []
    for (winner, loser), names in overridden.items():
        sentence = f"{winner} overrides {loser}, for {listing(names, 6)}."
        is_narrower = winner.elements < loser.elements
        if winner.origin > loser.origin:
            (notes if is_narrower else warnings).append(sentence)
        elif not is_narrower:
            warnings.append(
                f"{sentence} They overlap, and neither is the narrower. To choose, give what they "
                "share a key of its own."
            )
    return Assignment(owners, notes, warnings)


def _winner(name: str, rivals: Sequence[RangeKey]) -> RangeKey:
    """The narrowest key of the highest origin. Of several, the element's own or else the last."""
    highest = max(key.origin for key in rivals)
    peers = [key for key in rivals if key.origin == highest]
    narrowest = [key for key in peers if not any(peer.elements < key.elements for peer in peers)]
    return next((key for key in narrowest if key.text == name), narrowest[-1])
