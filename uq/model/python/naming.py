"""Give Python's names and keys names that the model language accepts."""

import re
import unicodedata

import numpy as np

from uq.formats.language.names import KEYWORDS, MAX_NAME_LENGTH, ascii_name, element_name

_RESERVED = frozenset({"t", "ngm_R0", *KEYWORDS})
_ROOM_FOR_SUFFIX = 10


def legal_name(text: str) -> str:
    """The nearest name that a model may have: β is beta, "half life" half_life, and t is t_."""
    plain = unicodedata.normalize("NFKD", ascii_name(text)).replace("ß", "ss")
    letters = (
        f"u{ord(c):x}" if c.isalpha() and not c.isascii() else c
        for c in plain
        if not unicodedata.combining(c)
    )
    name = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters))
    name = name[: MAX_NAME_LENGTH - _ROOM_FOR_SUFFIX]
    if not name or name[0].isdigit():
        name = f"_{name}"
    return f"{name}_" if name in _RESERVED else name


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The elements of an array in NumPy's order, counted from 0. A scalar has its own name."""
    return [element_name(name, list(map(str, index))) for index in np.ndindex(shape)]


class Namespace:
    """The names that are taken in one model."""

    def __init__(self, taken: set[str] | None = None) -> None:
        self.taken = taken or set()
        self._counts: dict[str, int] = {}

    def claim(self, text: str) -> str:
        """A legal name that was free. A second x is x_2."""
        name = stem = legal_name(text)
        while name in self.taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem.rstrip('_')}_{self._counts[stem]}"
        self.taken.add(name)
        return name
