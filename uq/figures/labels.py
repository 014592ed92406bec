"""Names as a journal sets them: gamma1 as γ₁. Any other text is drawn as it stands."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from uq.errors import printable
from uq.language.names import GREEK

_LETTERS = "|".join(sorted(GREEK, key=len, reverse=True))
_SYMBOL = re.compile(
    rf"(?:({_LETTERS})(\d+|[A-Za-z0-9]{{0,2}}|_[A-Za-z0-9]{{1,8}})"
    r"|([A-Za-z])(\d*|_[A-Za-z0-9]{1,8}))(\(0\))?"
)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# Words that only happen to begin with the name of a Greek letter.
_WORDS = {"child", "much", "mult", "must", "mut", "null", "num", "pick", "pig", "pigs", "pill"}


def plain(text: str, width: int = 70) -> str:
    """Text that Matplotlib will not read as mathematics."""
    text = printable(text)
    text = text if len(text) <= width else text[: width - 1] + "…"
    return text.replace("\\", "∖").replace("$", r"\$")


def symbol(name: str) -> str:
    match = _SYMBOL.fullmatch(name)
    if not match or name in _WORDS:
        return plain(name, 40)
    letter = GREEK[match[1]] if match[1] else match[3]
    below = (match[2] or match[4] or "").lstrip("_")
    # Matplotlib's mathematics doubles the time of a figure, so only letters below the line use it.
    if below.isdigit() or not below:
        return letter + below.translate(_SUBSCRIPTS) + (match[5] or "")
    return rf"$\mathregular{{{letter}_{{{below}}}}}${match[5] or ''}"


def described(name: str, details: Mapping[str, Any]) -> str:
    """An axis label such as "Contact rate β (1/year)", from an input's `about` and `unit`."""
    about, unit = plain(details.get("about", ""), 80), plain(details.get("unit", ""), 20)
    about = textwrap.fill(about[:1].upper() + about[1:], 42, break_long_words=False)
    return " ".join(filter(None, [about, symbol(name), unit and f"({unit})"]))
