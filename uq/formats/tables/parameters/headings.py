"""Find the header of a parameter table, and give each column a role such as "low" or "unit".

A role comes from the user's `columns`, or else from the heading, or else from the cells.
"""

import re
from dataclasses import dataclass, replace

from uq.errors import listing, refuse
from uq.formats.synonyms import key_matching
from uq.formats.tables.cells import CellGrid, Row
from uq.formats.tables.notation.distributions import family_or_empty
from uq.formats.tables.notation.numbers import is_missing, looks_numeric
from uq.formats.tables.notation.words import before_brackets, log_in, time_units, words
from uq.formats.tables.source import TableFile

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
# The roles that name the row, that a header must have one of, that hold one number, and all that
# are read for numbers.
NAMING = ("symbol", "name")
VALUES = ("baseline", "mean", "range", "low", "high", "distribution")
NUMERIC = (
    *("low", "high", "mean", "mode", "sd", "variance", "meanlog", "sdlog"),
    *("shape", "scale", "rate", "alpha", "beta", "first", "second", "third"),
)
READ = (*VALUES, *NUMERIC, "arguments")
_KINDS = "name, baseline, min, max, range, distribution, sd, log, group, unit, description"
FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "x", "✓", "wahr", "vrai", "ja"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "nein"), False)
# The headings of columns that say yes or no for each row.
_SWITCHES = {"log": "log", "fixed": "(?:is )?(?:fixed|constant)", "varied": "(?:is )?var(?:y|ied)"}
# What the numbers of a column may be: exponents of a base, percentages, or what they seem.
_SCALE = re.compile(r"\b(?:log10|log2|ln|loguniform|percent|plain)\b")
_LOG_SCALES = {"log10": "powers of ten", "ln": "powers of e", "loguniform": "log-uniform ends"}
_LOGARITHM = re.compile(r"\b(?:log10|log2|ln|loguniform|log)\b")
# Words that say that a column's numbers, or the ends of its range, are not the parameter's values.
_OTHER_MEANING = "logit|logscale|logarithm\\w*|log|sqrt|squared?|exponents?|inverse|reciprocal"
_OTHER_ENDS = "multipliers?|factors?|fold|ratios?|relative|change|errors?|triangular|pert|lognormal"
# The words that a heading may have without a note that they were passed over.
_ORDINARY = re.compile(
    rf"{_LOW}|{_HIGH}|{_BASELINE}|{_CI}|{_SCALE.pattern}|ranges?|intervals?|bounds?|limits?|case"
    r"|mean|median|of|for|in|the|and|per|param(?:eter)?s?|sd|se|95|1|sensitivity|analysis|uniform"
)


@dataclass(frozen=True)
class Heading:
    """One column of a parameter table: its index, its heading and its role."""

    column: int
    text: str
    role: str
    """Empty if the heading is not known."""
    key: str = ""
    """What `columns` calls it. This gives the role, but the text may still give a scale."""

    @property
    def reference(self) -> str | int:
        """How `columns` names it: by its text, or else by its number."""
        return self.text or self.column + 1

    @property
    def is_interval(self) -> bool:
        """Whether its ends are those of a confidence interval."""
        phrase = words(f"{self.key} {self.text}")
        return bool(re.search(rf"{_CI}|\b(?:95|2\.5|97\.5|q0?25|q975)", phrase))

    @property
    def has_sd(self) -> bool:
        return bool(re.search(r"\b(?:sd|se)\b", words(self.text)))

    @property
    def other_level(self) -> bool:
        """Whether it speaks of an interval that is neither a range nor one of 95%."""
        levels = re.findall(r"(?<![\d.±])\d+(?:\.\d+)?(?= ?%|th)", self.text)
        levels += re.findall(
            r"\b(?:[qp]|ci ?|(?:lower|upper) (?=\d\d\b(?!\.)))(\d+)\b", words(self.text)
        )
        usual = {"95", "2.5", "97.5", "025", "975"}
        if self.role in ("baseline", "mean"):
            usual.add("50")
        return bool(set(levels) - usual or re.search("(?i)iqr|quartile", self.text))

    @property
    def scale(self) -> str:
        """One of the words of _SCALE, or an empty string. Only a key says percent or plain."""
        found = _SCALE.search(words(self.key)) or _LOGARITHM.search(words(self.text))
        is_log_argument = self.role in ("meanlog", "sdlog")
        return found[0] if found and found[0] != "log" and not is_log_argument else ""

    @property
    def is_logarithmic(self) -> bool:
        return bool(log_in(self.scale))

    @property
    def other_meaning(self) -> str:
        """A word which says that the numbers are not the parameter's own."""
        if _SCALE.search(words(self.key)) or self.role in ("meanlog", "sdlog", "distribution"):
            return ""
        phrase = re.sub(
            r"\b(?:relative (?:risk|\w+(?:ity|ness))|least square)\b", "", words(self.text)
        )
        phrase = re.sub(r"\blog\b", "", phrase) if self.scale else phrase
        is_range = self.role in ("range", "low", "high")
        pattern = f"{_OTHER_MEANING}|{_OTHER_ENDS}" if is_range else _OTHER_MEANING
        if found := re.search(rf"\b(?:{pattern})\b", phrase):
            return found[0]
        found = re.search(r"(?i)^1 ?/|[×*] ?(?:base|value)|\((?:×|±)\)", self.text)
        return found[0] if found else ""

    @property
    def ignored_words(self) -> list[str]:
        """The words of the heading that play no part in how its cells are read."""
        if self.key or self.role not in ("baseline", "range", "low", "high"):
            return []
        found = (word.rstrip(".") for word in words(self.text).split())
        return [word for word in found if not (_ORDINARY.fullmatch(word) or time_units(word))]


def role_of(text: str) -> str:
    """The key of `_ROLES` that a heading matches, or an empty string."""
    for written in (before_brackets(text), text):
        phrase = " ".join(_LOGARITHM.sub("", words(written)).split())
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, phrase) or re.fullmatch(pattern, phrase.rstrip(".")):
                return role
    return ""


def is_header(row: Row) -> bool:
    roles = [role_of(cell) for cell in row.cells[:100]]
    has_numbers = any(looks_numeric(c) and not r for c, r in zip(row.cells, roles, strict=False))
    valued = set(roles) & set(VALUES)
    unnamed = (len(valued) > 1 or not row[0]) and not has_numbers
    return bool(valued and (set(roles) & set(NAMING) or unnamed))


def find_header(grid: CellGrid) -> int | None:
    """The index of the best header: first one with a column of names, then the most roles."""
    found: dict[int, tuple[bool, int]] = {}
    for i, row in enumerate(grid.rows[:50]):
        if is_header(row):
            roles = list(filter(None, map(role_of, row.cells[:100])))
            found[i] = (any(role in NAMING for role in roles), len(roles))
        elif found and any(map(looks_numeric, row.cells)):
            break
    return max(found, key=found.__getitem__, default=None)


def join_header_rows(header: Row, below: Row) -> Row | None:
    """One header from two rows, where the second has Min and Max under Range."""
    roles = [role_of(cell) for cell in below.cells[:100]]
    if not {"low", "high"} <= set(roles) or below.cells == header.cells:
        return None
    cells, above = [], ""
    for i in range(max(len(header.cells), len(below.cells))):
        above = header[i] or above
        # The words of both rows count, and those in brackets do not decide the role.
        upper = above if role_of(below[i]) in ("low", "high") else header[i]
        main, other = (below[i], upper) if role_of(below[i]) else (upper, below[i])
        cells.append(f"{main} ({other})" if main and other else main or other)
    return header.with_cells(cells)


def read_headings(
    header: Row, body: list[Row], file: TableFile, tested: list[int]
) -> list[Heading]:
    """The role of every column. `tested` are the columns by which `where` chose the rows."""
    file.check_kinds(_role_of_key, _KINDS)
    keys = file.columns(header)
    given = {column: _role_of_key(key) for column, key in keys.items()}
    headings = []
    for i, text in enumerate(header.cells):
        role = given.get(i) or _role_by_cells(text, [row[i] for row in body], header)
        is_displaced = role in given.values() or (role == "symbol" and "name" in given.values())
        if i not in given and (
            is_displaced or (i in tested and role in ("", *NUMERIC, "baseline"))
        ):
            role = "ignored"
        headings.append(Heading(i, text, role, keys.get(i, "")))
    for i, heading in enumerate(headings):
        # A heading merged over two columns of numbers.
        paired = heading.role == "range" and not header[i + 1] and i + 1 not in keys
        if paired and any(looks_numeric(row[i + 1]) for row in body):
            ends = replace(heading, role="low"), replace(heading, column=i + 1, role="high")
            headings[i : i + 2] = ends  # The second column may lie past the header's end.
    _check_roles(header, headings, file)
    _check_meanings(header, headings, file)
    return headings


def _role_of_key(key: str) -> str:
    return key_matching(_SWITCHES, key) or role_of(_SCALE.sub("", words(key)))


def _role_by_cells(text: str, cells: list[str], header: Row) -> str:
    """The heading's role, unless the cells show a column of flags or of distributions."""
    role, phrases = role_of(text), [words(cell) for cell in cells[:200] if not is_missing(cell)]
    if role not in ("", "scale") or not phrases:
        return role
    if all(cell.lower() in FLAGS for cell in cells if not is_missing(cell)):
        name = "log" if log_in(text) or words(text) == "islog" else words(text)
        return key_matching(_SWITCHES, name) or role
    is_log = any(log_in(cell) == cell.removesuffix(" scale") for cell in phrases if cell)
    if all(map(family_or_empty, phrases)) and any(len(c) > 5 and c != "constant" for c in phrases):
        roles = set(map(role_of, header.cells))
        if "distribution" not in roles and roles & {"range", *NUMERIC}:
            return "distribution"
    return "log" if is_log else role


def key_for(heading: Heading, scale: str = "") -> str:
    """The key of `columns` for a heading's role."""
    key = {"low": "min", "high": "max"}.get(heading.role, heading.role)
    return f"{scale}_{key}" if scale else key


def advise_scale(file: TableFile, headings: list[Heading], scale: str = "") -> str:
    """What to write in `columns` to name some columns, and to give them a scale."""
    has_duplicates = len({heading.text for heading in headings}) < len(headings)
    entries = {
        key_for(h, scale and (h.scale or scale)): h.column + 1 if has_duplicates else h.reference
        for h in headings
    }
    return file.advice("columns", entries)


def _check_roles(header: Row, headings: list[Heading], file: TableFile) -> None:
    """Refuse two columns with one role, and an interval at a level other than 95%."""
    seen: dict[str, Heading] = {}
    for heading in (h for h in headings if h.role in (*VALUES, *NUMERIC, *_SWITCHES, "group")):
        place = header.place(heading.column)
        if (first := seen.setdefault(heading.role, heading)) is not heading:
            choice = file.advice("columns", {key_for(first): first.column + 1})
            if first.text != heading.text:
                choice = advise_scale(file, [first])
            cause = f"the columns '{first.text}' and '{heading.text}' give the same thing"
            raise refuse(place, cause, f"To read the first and pass over the other, {choice}")
        if heading.role in VALUES and heading.other_level and (not heading.key or file.is_ci95):
            alike = [h for h in headings if h.role in VALUES and h.other_level]
            remedy = "Give min and max, or a 95% CI and a distribution."
            if not file.is_ci95:
                remedy += f"\nTo take it as a range, {advise_scale(file, alike)}"
            raise refuse(place, f"'{heading.text}' is neither a range nor a 95% interval", remedy)


def _check_meanings(header: Row, headings: list[Heading], file: TableFile) -> None:
    """Refuse a heading such as "log min" or "fold change", whose numbers may be transformed."""
    # Beside a column "Factor", "Factor range" is a plain range. Beside a column of distributions,
    # so is "Range (PERT)".
    harmless = {"", *(words(h.text) for h in headings if h.role in NAMING)}
    if any(h.role == "distribution" for h in headings):
        harmless |= {"triangular", "pert", "lognormal"}
    if unclear := [h for h in headings if h.role in READ and h.other_meaning not in harmless]:
        first = unclear[0]
        lines = [f"If they are the parameter's own values, {advise_scale(file, unclear, 'plain')}"]
        if log_in(first.text) and any(h.role == "sd" for h in unclear):
            advice = file.advice("columns", {f"{h.role}log": h.text for h in unclear})
            lines.append(f"If they are those of a lognormal's logarithm, {advice}")
        elif log_in(first.text) and first.other_meaning != "logit":
            for scale, meaning in _LOG_SCALES.items():
                lines.append(f"If they are {meaning}, {advise_scale(file, unclear, scale)}")
        raise refuse(
            header.place(first.column),
            f"'{first.other_meaning}' in {listing(repr(h.text) for h in unclear)} changes what "
            "the numbers mean, and uq cannot tell how",
            "\n".join(lines),
        )
