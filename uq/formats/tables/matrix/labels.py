"""Match the labels in a file with those of an axis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from uq.errors import InputError, Place, Problem, listing, refuse, suggest
from uq.formats.language.names import ascii_name
from uq.formats.tables.cells import counts_up
from uq.formats.tables.notation.numbers import is_date
from uq.formats.tables.notation.words import words
from uq.formats.tables.source import TableFile

_NUMBERED = re.compile(r"(?:V|X|X\.|Var|Column ?|col_?|\.\.\.|\[,?)?(\d+)(?:,?\])?")
_OPEN_END = re.compile(r"[ _]*(?:plus|and (?:over|older|above)|or (?:over|older|more))$")


@dataclass(frozen=True)
class Dimension:
    """One axis of an array. In "b in age", `name` is age and `index` is b."""

    labels: Sequence[str]
    name: str = ""
    index: str = ""

    def is_called(self, heading: str) -> bool:
        return bool(self.name) and words(heading) == words(self.name)

    def is_named_in(self, text: str) -> bool:
        """As age is in "Age group", "ages" and "age1"."""
        form = rf"\b{re.escape(words(self.name))}(?:s|group|grp|\d+)?\b"
        return bool(self.name and re.search(form, words(text)))


@lru_cache(maxsize=4096)
def _normalised(label: str) -> str:
    """A label without its case and punctuation, so that "0–4 years" and R's X0.4 match 0-4."""
    label = re.sub(r"^X(?=[\d.])", "", ascii_name(label)).casefold()
    label = re.sub(r"(?<=[\d+])[ _]?(?:years?|yrs?)\b", "", label)
    label = _OPEN_END.sub("+", re.sub(r"(?<=\d)[ _]?to[ _]?(?=\d)", "-", label))
    return re.sub(r"[\W_]+", ".", re.sub(r"^(\d+)\.0$", r"\1", label))


def positions(written: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Where on the axis each written label stands, or None if it is not there."""
    exact = {label: i for i, label in enumerate(labels)}
    loose = {_normalised(label): i for i, label in enumerate(labels)}
    if len(loose) < len(labels):
        loose = {}
    return [exact.get(label, loose.get(_normalised(label))) for label in written]


def is_axis(cells: Sequence[str], labels: Sequence[str]) -> bool:
    """Whether the cells hold each label once."""
    return len(cells) == len(labels) and set(positions(cells, labels)) == set(range(len(labels)))


def only_count(written: Sequence[str]) -> bool:
    """Whether the labels only count, as V1, V2, V3 or 0, 1, 2 do."""
    matches = [_NUMBERED.fullmatch(label) for label in written]
    return counts_up([match[1] if match else "" for match in matches])


def match_by_order(written: Sequence[str], labels: Sequence[str]) -> bool:
    """Whether labels must be matched by position, since the file's or the axis's only count."""
    if len(set(written)) != len(labels) or not all(written) or "total" in map(str.lower, written):
        return False
    # For an axis 1, 2, 3, the labels 1, 2, 4 are a typing error, but 0, 5, 10 are ages.
    is_mistyped = len({text.removesuffix(".0") for text in written} & set(labels)) > len(labels) / 2
    is_count = list(labels) == [str(i + 1) for i in range(len(labels))]
    return only_count(written) or (is_count and not is_mistyped)


def _ascend(written: Sequence[str]) -> bool:
    """Whether labels such as 0-4, 5-9, 10-14 are in order, as far as they hold numbers."""
    found = [re.search(r"\d{1,9}(?:\.\d+)?", label) for label in written]
    numbers = [(float(number[0]), not number.string.startswith("<")) for number in found if number]
    return len(numbers) < len(written) or numbers == sorted(numbers)


def match(
    written: Sequence[tuple[str, Place]], labels: Sequence[str], file: TableFile
) -> list[int]:
    """Where on the axis each label belongs. Whatever is not matched letter for letter is noted."""
    texts = [text for text, _ in written]
    found = positions(texts, labels)
    if not is_axis(texts, labels) and match_by_order(texts, labels):
        if not any(map(is_date, texts)) and not _ascend(texts):
            cause = f"the labels {listing(texts, 6)} are out of order, and the axis has no names"
            raise refuse(written[0][1], cause, "Sort them, or list them under [axes].")
        file.note(f"the labels {listing(texts, 6)} are taken in order, for {listing(labels, 6)}.")
        return list(range(len(labels)))
    problems = []
    for i, (text, place) in enumerate(written):
        if found[i] is None:
            remedy = suggest(text, labels, f"The axis has {listing(labels)}. Use these, or none.")
            if is_date(text):
                remedy = "A spreadsheet has turned it into a date. Type it again, as text."
            problems.append(Problem(place, f"'{text[:40]}' is not a label of the axis", remedy))
        elif found[i] in found[:i]:
            problems.append(Problem(place, f"the label '{text}' stands twice", "Give it once."))
        if len(problems) == 5:
            break
    if problems:
        raise InputError(*problems)
    order = [index for index in found if index is not None]
    pairs = zip(texts, (labels[index] for index in order), strict=True)
    if loose := [f"'{text}' with {label}" for text, label in pairs if text != label]:
        file.note(f"labels are matched though they are spelled otherwise: {listing(loose, 6)}.")
    return order
