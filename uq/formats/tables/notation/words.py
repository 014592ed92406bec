"""Find the words in a heading that change what a number means: logarithms, factors and units."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

from uq.formats.language.names import ascii_name
from uq.formats.synonyms import key_matching

_LOG = re.compile(r"\b(?:log(?:10|2|it|arithm\w*|scaled?|uniform)?|ln)\b")
# A factor by which numbers are scaled: %, per 1000, ×10³ or "thousands".
FACTOR = re.compile(
    r"(?i)(?<!\d)(?<!\d )%|percent|(?<![a-z])pct(?![a-z])|‰|per[ _-]?(?:cent|mil(?:le)?\b|hundred)"
    r"|per[ _-]?1[, .]?0|/ ?1[, ]?00|[×x] ?1,?0|10[\^⁻²³⁴-⁹]|\b1e[-+]?\d|[('’]000"
    r"|thousand|[mb]illion"
)
# From a number on each scale to the quantity itself. Whole powers of ten and percentages go
# through decimal text, so that they round as the written number would.
SCALES: dict[str, Callable[[float], float]] = {
    "log10": lambda x: float(f"1e{x:.0f}") if x.is_integer() and abs(x) < 300 else 10**x,
    "log2": lambda x: 2**x,
    "ln": math.exp,
    "percent": lambda x: float(Decimal(repr(x)) / 100),
}
_TIME_UNITS = {
    "second": "seconds?|secs?",
    "minute": "minutes?",
    "hour": "hours?|hrs?|hourly|stunden?|heures?|horas?",
    "day": "days?|daily|tagen?|tag|jours?|d[ií]as?",
    "week": "(?:epi|iso)?weeks?|wks?|(?:bi)?weekly|wochen?|semaines?|semanas?",
    "fortnight": "fortnights?|biweeks?",
    "month": "months?|mo|monthly|monate?|mois|mes|meses",
    "quarter": "quarters?|quarterly",
    "year": "years?|yrs?|annum|annual|yearly|jahre?|années?|años?",
}
# A single letter is a unit only where nothing else would stand, and so is min.
_LETTER = re.compile(r"(?:[(\[/]|\bper |\b[Tt]ime[ _]|\bt_)([hdwy])(?![a-z])")
_SHORT = re.compile(r"(?:/|\bper |\b(?:[Tt]ime|t) ?[ _(\[])(s|min)s?\b|^\((s|min)\b(?![-–])")
_LETTERS = {"s": "second", "min": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}
# "Week 4" and "second dose" say which one is meant, and give no unit.
_ORDINAL = re.compile(r"(?i)(?<!per )(?:hour|day|week|month|year)[ _]\d+\b|second(?=[ _][a-z])")
_PER = re.compile(r"/|(?<![a-zA-Z])(?i:per|pro|par|por|an?(?= )|each|every|inverse)(?![a-z])")
# What makes a unit a multiple of itself, as in "2 weeks", "half-day" and "days x 7".
_MULTIPLE = re.compile(
    r"\b(?:(?!1 )\d+|two|three|four|five|six|ten|half) (\w+)|(\w+) x \d|(biweekly)"
)
# What turns a unit into its inverse, as in day⁻¹ and daily.
INVERSE = re.compile(r" ?(?:⁻¹|\^?\(?[-−–]1\b)|(?i:ly\b|annual)")
# Where a word ends without a space: in camelCase, at R's points, and at a footnote mark.
_BREAK = r"(?<=[a-z])(?=[A-Z][a-z])|(?<![\d.])\.(?=[a-z]{2})|[⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉ]|(?<=[a-z]er)(?=\d\d)"
_BASES = {"log10": "log (?:base )?10|lg", "log2": "log (?:base )?2", "ln": "natural log|log ?e"}


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """The text in lower case, with one space between words: lowerBound is "lower bound"."""
    spaced = ascii_name(re.sub(_BREAK, " ", text[:200])).lower()
    spaced = re.sub(r"(log10|\blog(?=min|max|low|high|upp))\.?", r" \1 ", spaced)
    plain = " ".join(re.sub(r"[^\w.#]|_", " ", spaced).split())
    for base, spellings in _BASES.items():
        plain = re.sub(rf"\b(?:{spellings})(?![\w.])", base, plain)
    return plain.replace("log uniform", "loguniform").replace("log normal", "lognormal")


def before_brackets(text: str) -> str:
    return re.sub(r"[(\[].*", "", text)


def log_in(text: str) -> str:
    """The word of a text that speaks of a logarithm, or an empty string."""
    found = _LOG.search(words(text))
    return found[0] if found else ""


def rescales(text: str) -> bool:
    """Whether a text speaks of a logarithm, or of a factor such as % or per 1000."""
    return bool(log_in(text) or FACTOR.search(text[:200]))


def time_units(text: str) -> list[str]:
    """The units of time that a text names, each by its English singular."""
    text = _ORDINAL.sub(" ", text[:200])
    short = [*_LETTER.findall(text), *map("".join, _SHORT.findall(text))]
    found = [_LETTERS[letter] for letter in short]
    for word in words(text).replace(".", " ").split():
        if unit := key_matching(_TIME_UNITS, word):
            found.append(unit)
    return list(dict.fromkeys(found))


def time_unit(text: str) -> str:
    """The one unit of time in a text that is known to be a unit, or an empty string."""
    found = time_units(f"({text})")
    return found[0] if len(found) == 1 else ""


def is_multiple_of_unit(text: str) -> bool:
    """Whether a text names a multiple of a unit of time, as "2 weeks" does."""
    return any(time_units("".join(found)) for found in _MULTIPLE.findall(words(text)))


def is_per_time(text: str) -> bool:
    """Whether a unit is that of a rate, as 1/day is, and not a duration, as days per case is."""
    above = INVERSE.sub("⁻", _PER.split(text)[0])
    return not any(time_unit(word) and "⁻" not in word for word in above.split())


def is_per_other_time(text: str, unit: str) -> bool:
    """Whether a heading gives a rate in another unit of time than the model's."""
    return bool(unit and set(time_units(text)) - {unit} and is_per_time(text))
