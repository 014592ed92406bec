"""Names in a model: their ASCII spelling, their parts, and how they are typeset.

A user may write β or beta, and γ₁ or gamma1. Inside uq every name is in ASCII. An element of an
array is called C[child,old], and the initial value of a state is called I(0).
"""

import re
import unicodedata
from collections.abc import Sequence

from uq.formats.language.escapes import with_backslash

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_LOWER.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
_SPELLED = {letter: name for name, letter in GREEK.items()} | {"ς": "sigma", "∆": "Delta"}
# Text taken from a PDF often has these look-alikes in place of the Greek letters.
_SPELLED |= {"ɛ": "epsilon", "ɣ": "gamma", "ɑ": "alpha", "ɸ": "phi"}

# LaTeX has no command for the Greek letters that look like Latin ones.
_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
LATEX_LETTERS = {letter: _LATIN.get(letter, "\\" + name) for name, letter in GREEK.items()}

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
YIELDING_FUNCTIONS = frozenset({"ceil", "lgamma"})
"""If a state has one of these names, ceil(0) and ceil(t) mean the state and not the function."""
FUNCTION_NAMES = YIELDING_FUNCTIONS | (
    {"exp", "log", "log10", "sqrt", "abs", "floor", "min", "max", "mod", "sum"}
    | {"sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"}
)
"""The functions that equations may call. `uq.model.operators` gives them their meanings."""
BASELINE = "baseline"
"""The scenario that changes nothing, and the function that gives a value in that scenario."""
MAX_NAME_LENGTH = 100
UNFILLED = "?"
"""What `uq import` writes for a value that the user must give."""
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_INITIAL = re.compile(r"(.+?)\s*\(\s*0\s*\)")
_ELEMENT = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]([\s(0)]*)")
_LETTERS = "|".join(sorted(GREEK, key=len, reverse=True))
_SYMBOL = re.compile(
    rf"(?:({_LETTERS})(\d+|[A-Za-z0-9]{{0,2}}|_[A-Za-z0-9]{{1,8}})"
    r"|([A-Za-z])(\d*|_[A-Za-z0-9]{1,8}))(\(0\))?"
)
# Words that only happen to begin with the name of a Greek letter.
_WORDS = {"child", "much", "mult", "must", "mut", "null", "num", "pick", "pig", "pigs", "pill"}


def spell(character: str) -> str | None:
    """The ASCII that one character of a name stands for, or None if no name may hold it."""
    if unicodedata.decomposition(character).startswith(("<super>", "<fraction>", "<circle>")):
        return None  # Normalising would turn the square in x² into the name x2.
    plain = unicodedata.normalize("NFKC", character)
    if plain in _SPELLED:
        return _SPELLED[plain]
    return plain if len(plain) == 1 and _NAME.fullmatch("_" + plain) else None


def ascii_name(text: str) -> str:
    """Spell a name in ASCII: γ₁ is gamma1. Characters with no spelling are kept."""
    return "".join(spell(c) or c for c in with_backslash(text).strip())


def is_name(text: str) -> bool:
    """Whether ASCII text can name a state, a parameter or a definition."""
    return bool(_NAME.fullmatch(text)) and text not in KEYWORDS and len(text) <= MAX_NAME_LENGTH


def initial_name(state: str) -> str:
    """What a state's initial value is called as an input."""
    return f"{state}(0)"


def element_name(name: str, labels: Sequence[str]) -> str:
    """What one element of an array is called: C[child,old], or I[old](0) of I(0)."""
    if not labels:
        return name
    base = name.removesuffix("(0)")
    return f"{base}[{','.join(labels)}]{name[len(base) :]}"


def disease_free_name(state: str) -> str:
    """What a formula calls a state's disease-free value: S_dfe, or S_dfe[old]."""
    array, labels = split_element(state)
    return element_name(f"{array}_dfe", labels)


def split_element(name: str) -> tuple[str, list[str]]:
    """Split C[child,old] into C and its labels. A name that is not an element has no labels."""
    if not (match := _ELEMENT.fullmatch(name)):
        return name, []
    labels = [label.strip().strip("\"'“”‘’").strip() for label in match[2].split(",")]
    return match[1].strip() + match[3].strip(), labels


def input_name(text: str) -> str:
    """The standard spelling of an input's name: "β [ old ]" is beta[old]."""
    array, labels = split_element(with_backslash(text))
    if labels:
        return element_name(input_name(array), labels)
    name = ascii_name(text)
    match = _INITIAL.fullmatch(name[: 2 * MAX_NAME_LENGTH])
    return initial_name(match[1]) if match else name


def typeset_parts(name: str) -> tuple[str, str, str] | None:
    """A symbol's letter, its subscript and any "(0)". None for a name that reads as a word."""
    match = _SYMBOL.fullmatch(name)
    if not match or name in _WORDS:
        return None
    return match[1] or match[3], (match[2] or match[4] or "").lstrip("_"), match[5] or ""


def latex_symbol(name: str) -> str | None:
    """A name in LaTeX's mathematics, or None for a name that reads as a word."""
    if not (parts := typeset_parts(name)):
        return None
    letter, below, after = parts
    subscript = f"_{{{below}}}" if below else ""
    return LATEX_LETTERS.get(GREEK.get(letter, ""), letter) + subscript + after
