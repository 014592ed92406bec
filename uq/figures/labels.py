"""Names as a journal sets them: gamma1 as γ₁. Any other text is drawn as it stands."""

import textwrap
from collections.abc import Mapping
from typing import Any

from uq.errors import printable
from uq.language.names import GREEK, typeset_parts

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def plain(text: str, width: int = 70) -> str:
    """Text that Matplotlib will not read as mathematics."""
    text = printable(text)
    text = text if len(text) <= width else text[: width - 1] + "…"
    return text.replace("\\", "∖").replace("$", r"\$")


def symbol(name: str) -> str:
    if not (parts := typeset_parts(name)):
        return plain(name, 40)
    letter, below, after = GREEK.get(parts[0], parts[0]), *parts[1:]
    # Matplotlib's mathematics doubles the time of a figure, so only letters below the line use it.
    if below.isdigit() or not below:
        return letter + below.translate(_SUBSCRIPTS) + after
    return rf"$\mathregular{{{letter}_{{{below}}}}}${after}"


def described(name: str, details: Mapping[str, Any]) -> str:
    """An axis label such as "Contact rate β (1/year)", from an input's `about` and `unit`."""
    about, unit = plain(details.get("about", ""), 80), plain(details.get("unit", ""), 20)
    about = textwrap.fill(about[:1].upper() + about[1:], 42, break_long_words=False)
    return " ".join(filter(None, [about, symbol(name), unit and f"({unit})"]))


def wrapped(text: str) -> str:
    """A long expression on short lines, to fit beside a panel."""
    return "\n".join(map(plain, textwrap.wrap(text, 24, max_lines=3, placeholder="…")))
