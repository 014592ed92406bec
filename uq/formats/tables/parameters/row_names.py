"""Read the cell that names a row of a parameter table: β, 1/σ or "Contact rate (β)"."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from uq.formats.language.names import ascii_name, input_name, split_element, typeset_parts

_NAME = re.compile(r"[A-Za-z_]\w*(?:\[[^\[\]]+\])?(?:\(0\))?", re.ASCII)
_INVERSE = re.compile(r"1 ?[/⁄∕] ?\((.+)\)|1 ?[/⁄∕] ?(.+)|(.+?) ?(?:⁻¹|\^\(?[-−–]1\)?|−1)")
# A symbol beside its description: "β (per day)", "Contact rate (β)" and "Contact rate, β".
_BESIDE = (r"(\S+) \([^()]*\)", r".+ \((\S+)\)", r".+, (\S+)", r"(\S+)[:,] .+")


class RowName(NamedTuple):
    name: str
    """The input, as the model spells it."""
    is_inverted: bool
    """Whether the row gives its inverse, as 1/σ does."""
    written: str
    """The name before it was matched with one of the model's."""


class NameMatcher:
    """Reads names, and matches one that the model lacks with the only one spelled like it."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self.known = set(known)
        self.alike: dict[str, list[str]] = {}
        for name in self.known:
            self.alike.setdefault(_normalised(name), []).append(name)

    def read(self, cell: str) -> RowName | None:
        """The input that a cell names, or None if the cell holds no single name."""
        # Excel's plain CSV saves β as ß. The marks of LaTeX and Markdown are dropped.
        text = re.sub(r"[$\\{}`†‡]", "", cell[:300].replace("ß", "β").replace("\\var", "")).strip()
        text = re.sub(r"^(\*\*?)(.+)\1$", r"\2", text)
        if found := self.symbol(text):
            return found
        parts = [match[1] for pattern in _BESIDE if (match := re.fullmatch(pattern, text))]
        parts = [part for part in parts if self.symbol(part)]
        if len(parts) > 1:
            parts = [part for part in parts if ascii_name(part) != part or part in self.known]
        return self.symbol(parts[0]) if len(parts) == 1 else None

    def symbol(self, text: str) -> RowName | None:
        if inverse := _INVERSE.fullmatch(text):
            text = inverse[1] or inverse[2] or inverse[3]
        name = written = input_name(re.sub(r"(?<=[\[,]) | (?=[\[\],])|\"", "", text))
        array = split_element(name)[0]
        if array not in self.known:
            for loose in (_normalised(array), _normalised(array.rstrip("ᵃᵇᶜᵈᵉ"))):
                if len(alike := self.alike.get(loose, [])) == 1:
                    stems = array.removesuffix("(0)"), alike[0].removesuffix("(0)")
                    name = written.replace(*stems, 1)
        return RowName(name, bool(inverse), written) if _NAME.fullmatch(name) else None


def _normalised(name: str) -> str:
    """Without the marks between words. Case counts only in a symbol: Pi is not pi, nor N n."""
    plain = re.sub(r"[-._ ]|\^\((\w+)\)", r"\1", unicodedata.normalize("NFKC", name))
    return plain if len(plain) < 4 or typeset_parts(plain) else plain.lower()
