"""What the columns of a parameter table hold, going by their headings."""

import re
from dataclasses import dataclass

from uq.errors import refuse
from uq.language.names import ascii_name
from uq.tables.cells import Grid, Row
from uq.tables.numbers import looks_numeric

_CI = r"\b(?:ci|cri|ui|confidence|credible|uncertainty interval|hpd|lcl|ucl|lci|uci|ci95)\b"
_LOW = r"min|minimum|minimal|low|lower|lowest|lo|lb|lwr|lcl|lci|ll|from|2\.5(?:th)?|q0?25"
_LOW += "|untergrenze|mínimo"
_HIGH = r"max|maximum|maximal|high|higher|upper|highest|hi|ub|upr|ucl|uci|ul|to|97\.5(?:th)?|q975"
_HIGH += "|obergrenze|máximo"
_BASELINE = r"base|baseline|basecase|values?|val|estimates?|default|nominal|central|best|point"
_BASELINE += "|wert|basiswert|valeur|valor"
# The first that matches a heading, with its brackets taken off, gives its role.
_ROLES = {
    "ignored": r".*\b(?:sources?|references?|refs?|citations?|comments?|notes?|remarks?)\b.*"
    r"|no\.?|nr|#|id|index|row|page|year|unnamed \d+|\.\.\.\d",
    "symbol": r"(?:\w+ )?(?:symbols?|notation|abbreviation)",
    "about": r"(?:\w+ )?(?:descriptions?|meaning|definitions?|interpretation|about|explanation)",
    "unit": r"units?|dimensions?",
    "group": r"(?:\w+ )?groups?",
    "first": r"(?:param|parameter|par|arg|p) ?1|a",
    "second": r"(?:param|parameter|par|arg|p) ?2|b",
    "third": r"(?:param|parameter|par|arg|p) ?3|c",
    "arguments": r"(?:distribution|dist) (?:parameters|params|arguments)|arguments|args",
    "name": r"(?:model |input )?(?:names?|param(?:eter)?s?|pars?|parms?|variables?|inputs?"
    r"|factors?)(?: names?)?|paramètres?|parámetros?",
    "distribution": r"(?:\w+ ){0,2}(?:distributions?|dists?|distr|pdf|priors?)(?: \w+)?",
    **{word: word for word in ("meanlog", "sdlog", "shape", "scale", "rate", "alpha", "beta")},
    "sd": r"sd|s\.d\.|se|std|stdev|std\.? dev\.?|standard (?:deviation|error)",
    "variance": r"variance",
    "mode": r"mode|peak|most likely(?: value)?|likeliest",
    "low": rf"(?!.*\b(?:{_HIGH})\b)(?:.* )?(?:{_LOW})(?: .*)?",
    "high": rf"(?!.*\b(?:{_LOW})\b)(?:.* )?(?:{_HIGH})(?: .*)?",
    "mean": r"mean(?: value| sd| se)?",
    "baseline": rf"(?!ranges? of)(?:.* )?(?:{_BASELINE}|median)(?: (?!ranges?$).*)?",
    "range": rf".*(?:\b(?:ranges?|intervals?|bounds|limits|variation|uncertainty|iqr)\b|{_CI}).*"
    rf"|(?:{_LOW}) (?:to )?(?:{_HIGH})",
}
NAMING = ("symbol", "name")
VALUES = ("baseline", "mean", "range", "low", "high", "distribution")
NUMERIC = (
    *("low", "high", "mean", "mode", "sd", "variance", "meanlog", "sdlog"),
    *("shape", "scale", "rate", "alpha", "beta", "first", "second", "third"),
)


@dataclass(frozen=True)
class Heading:
    column: int
    text: str
    role: str
    """Empty if the heading is not known."""

    @property
    def is_interval(self) -> bool:
        """Whether its ends are those of a confidence interval."""
        return bool(re.search(rf"{_CI}|\b(?:95|2\.5|97\.5|q0?25|q975)", _words(self.text)))

    @property
    def has_sd(self) -> bool:
        return bool(re.search(r"\b(?:sd|se)\b", _words(self.text)))

    @property
    def other_level(self) -> bool:
        """Whether it speaks of an interval that is neither a range nor one of 95%."""
        levels = set(re.findall(r"(?<![\d.±])\d+(?:\.\d+)?(?= ?%|th)", self.text))
        return bool(levels - {"95", "2.5", "97.5"} or re.search("(?i)iqr|quartile", self.text))


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<![\d.])\.(?=[a-z]{2})", " ", text[:200])
    return " ".join(re.sub(r"[^\w.#]|_", " ", ascii_name(spaced).lower()).split())


def role_of(text: str) -> str:
    for written in (re.sub(r"[(\[].*", "", text), text):
        words = _words(written)
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, words) or re.fullmatch(pattern, words.rstrip(".")):
                return role
    return ""


def is_header(row: Row) -> bool:
    roles = [role_of(cell) for cell in row.cells[:100]]
    has_numbers = any(looks_numeric(c) and not r for c, r in zip(row.cells, roles, strict=False))
    valued = set(roles) & set(VALUES)
    unnamed = (len(valued) > 1 or not row[0]) and not has_numbers
    return bool(valued and (set(roles) & set(NAMING) or unnamed))


def find_header(grid: Grid) -> int | None:
    """Of the rows above the first numbers, the one that names the most columns."""
    found: dict[int, int] = {}
    for i, row in enumerate(grid.rows[:50]):
        if is_header(row):
            found[i] = sum(bool(role_of(cell)) for cell in row.cells[:100])
            found[i] += 100 * any(role_of(cell) in NAMING for cell in row.cells[:100])
        elif found and any(map(looks_numeric, row.cells)):
            break
    return max(found, key=found.__getitem__, default=None)


def joined(header: Row, below: Row) -> Row | None:
    """One header from two rows, where the second has Min and Max under Range."""
    roles = [role_of(cell) for cell in below.cells[:100]]
    if not {"low", "high"} <= set(roles) or below.cells == header.cells:
        return None
    cells, above = [], ""
    for i in range(max(len(header.cells), len(below.cells))):
        above = header[i] or above
        ends = role_of(below[i]) in ("low", "high") and Heading(i, above, "").is_interval
        cells.append(f"{below[i]} {above}" if ends else below[i] or header[i])
    return header.having(cells)


def read_headings(header: Row, body: list[Row]) -> list[Heading]:
    headings = [Heading(i, text, role_of(text)) for i, text in enumerate(header.cells)]
    for i, heading in enumerate(headings):
        # A heading merged over two columns of numbers.
        paired = heading.role == "range" and not header[i + 1]
        if paired and any(looks_numeric(row[i + 1]) for row in body):
            headings[i : i + 2] = [Heading(i + j, heading.text, NUMERIC[j]) for j in (0, 1)]
    seen: dict[str, Heading] = {}
    for heading in headings:
        if heading.role in (*VALUES, *NUMERIC, "group"):
            if (first := seen.setdefault(heading.role, heading)) is not heading:
                raise refuse(
                    header.place(heading.column),
                    f"the columns '{first.text}' and '{heading.text}' give the same thing",
                    "Remove one, or call it 'note'.",
                )
            if heading.other_level and heading.role in VALUES:
                raise refuse(
                    header.place(heading.column),
                    f"'{heading.text}' is neither a range nor a 95% interval",
                    "Give min and max, or a 95% CI and a distribution.",
                )
    return headings
