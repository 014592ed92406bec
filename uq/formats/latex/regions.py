"""Find the mathematics among a file's prose."""

import bisect
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from uq.formats.language.source import Source
from uq.formats.latex.layout import ENVIRONMENTS, ROW, laid_out
from uq.formats.latex.tokens import Stack, Token, Tokens, fault

MAX_REGION_TOKENS, MAX_TOKENS = 20_000, 150_000

_CLOSINGS = {"$": "$", "\\(": "\\)", "$$": "$$", "\\[": "\\]"}
_CLOSINGS |= {f"\\begin {name}": f"\\end {name}" for name in ENVIRONMENTS}
_DOCUMENT = re.compile(r"^[^%\n]*?\\begin\s*\{document\}", re.MULTILINE)
_HEADING = re.compile(r"\\(?:chapter|(?:sub)*section|appendix)\b|^#+ ", re.MULTILINE)
_SUPPOSITION = re.compile(r"\b(if|when|whenever|for|case|suppose|at|unless)\W*\Z", re.IGNORECASE)
_ANALYSIS = re.compile(
    r"equilibri|steady|stationary|eigenvalue|characteristic|jacobian|bifurcat|asymptotic|limit\b"
    r"|converge|threshold|critical|solving|obtain|yields|implies|\b(?:hence|thus|therefore|get)\b",
    re.IGNORECASE,
)
_SEQUEL = re.compile(
    r"(?:\$|\\\))[ ~]*(?:\$(?!\$)|,?\s*(?:"
    r"(?:if|when|whenever|unless|before|after|until|during|otherwise)\b"
    r"|for\s+\$(?!t\s*(?:>|\\geq?)\s*0)|in\s+(?:Fig\w*|Table|Scenario|scenario)))"
)
_SENTENCE_END = re.compile(r"\.\$?\s|\n\s*\n|\\end\{|\bwhere\b")
_PROSE = re.compile(
    r"[A-Za-z][a-z]+\b(?![_^(])|\\(?:document|use|item|(?:sub)*section|\w+\{document)"
)
_NO_PROSE = re.compile(r"(?:[\s$]|\\[][()\\]|%[^\n]*\n){0,200}")
_OPERATORS = ("+", "-", "*", "/")

Kind = Literal["display", "inline", "bare"]
Piece = tuple[Kind, list[Token]]


@dataclass(frozen=True)
class Region:
    """One piece of mathematics, laid out.

    Attributes:
        kind: "bare" is text outside any mathematics, which may yet be equations pasted as they are.
        section: How many headings come before it.
        is_supposed: Whether the prose puts it as a special case, as in "if $a = b$".
        is_derived: Whether its sentence speaks of a result, as in "at equilibrium, $a = b$".
        has_sequel: Whether what follows may belong to it, as in "$a = b$ before the lockdown".
    """

    kind: Kind
    tokens: Tokens
    start: int
    end: int
    section: int
    is_supposed: bool
    is_derived: bool
    has_sequel: bool


def find_regions(source: Source, tokens: Iterator[Token]) -> list[Region]:
    text, pieces = source.content, _joined_up(source, _pieces(source, Stack(tokens)))
    headings = [match.start() for match in _HEADING.finditer(text)]
    regions = []
    for kind, part in pieces:
        start, seen = part[0].start, laid_out(source, part, is_bare=kind == "bare")
        is_supposed = kind == "inline" and _SUPPOSITION.search(text, max(0, start - 20), start)
        section = bisect.bisect(headings, start)
        sentence = _SENTENCE_END.split(text[max(0, start - 200) : start])[-1]
        is_derived = bool(_ANALYSIS.search(sentence))
        end = part[-1].end
        has_sequel = kind == "inline" and bool(_SEQUEL.match(text[end : end + 60].lstrip()))
        regions.append(
            Region(kind, seen, start, end, section, bool(is_supposed), is_derived, has_sequel)
        )
    return regions


def _joined_up(source: Source, pieces: Iterable[Piece]) -> list[Piece]:
    """Join a piece to the one just before it, if an operator shows that it continues that one.

    The limits on size are checked as each piece comes.
    """
    found: list[Piece] = []
    size = 0
    for kind, part in pieces:
        last = found[-1][1] if found else []
        is_next = last and _NO_PROSE.fullmatch(source.content, last[-1].end, part[0].start)
        if is_next and (_edge(part) in _OPERATORS or _edge(reversed(last)) in _OPERATORS):
            last += [part[0]._replace(kind="mark", value=ROW), *part]
        else:
            found.append((kind, part))
        if len(whole := found[-1][1]) > MAX_REGION_TOKENS:
            cause = f"this mathematics is over the limit of {MAX_REGION_TOKENS:,} tokens"
            raise fault(source, whole[:1], cause, "Divide it among several environments.")
        if (size := size + len(part)) > MAX_TOKENS:
            cause = f"the file is over the limit of {MAX_TOKENS:,} tokens of mathematics"
            raise fault(source, part[:1], cause, "Put the model in a file of its own.")
    return found


def _edge(tokens: Iterable[Token]) -> str:
    """The first of the tokens that is printed, roughly."""
    unseen = ("\\begin ", "\\end ", "\\quad", "\\qquad", "\\nonumber", "&", "\n", "{", "}")
    return next((token.value for token in tokens if not token.value.startswith(unseen)), "")


def _pieces(source: Source, tokens: Stack) -> Iterator[Piece]:
    # In a whole document, what stands outside mathematics is prose, tables and drawings.
    is_fragment = not _DOCUMENT.search(source.content)
    outside: list[Token] = []
    for token in tokens.popped():
        if token.value not in _CLOSINGS or _is_within_bare_line(token, outside):
            if is_fragment:
                outside.append(token)
                if len(outside) == 2 * MAX_REGION_TOKENS:  # It may be over a limit already.
                    _joined_up(source, _bare_lines(source, outside))
            continue
        yield from _bare_lines(source, outside)
        outside = []
        if part := _take_mathematics(source, token, tokens):
            yield "inline" if token.is_mark("$", "\\(") else "display", part
    yield from _bare_lines(source, outside)


def _is_within_bare_line(token: Token, before: list[Token]) -> bool:
    r"""Whether an environment is a part of an equation, as in b = 2 \begin{cases} ..."""
    if not token.is_mark("\\begin cases", "\\begin dcases", "\\begin array"):
        return False
    for earlier in reversed(before[-200:]):
        if earlier.is_mark("="):
            return True
        if earlier.is_mark("\n") and earlier is not before[-1]:
            break
    return False


def _take_mathematics(source: Source, opening: Token, tokens: Stack) -> list[Token]:
    """Take what `opening` opens, or enough of it to be over the limit."""
    closing, depth, braces = _CLOSINGS[opening.value], 0, 0
    is_inline, is_environment = opening.is_mark("$", "\\("), opening.value.startswith("\\begin")
    taken = [opening] if is_environment else []
    for token in tokens.popped():
        value = token.value
        braces += (value == "{") - (value == "}")
        if is_inline:
            # Prose may have a stray dollar sign, which must not hide the displays after it.
            is_paragraph = value == "\n" and taken and taken[-1].value == "\n"
            if is_paragraph or (value in (closing, "$$") and braces <= 0):
                if opening.is_mark("$") and value == "$$":  # In $a$$b$, it also opens the next.
                    tokens.append(token._replace(value="$"))
                return taken
            if value in ("\\[", "\\begin equation", "\\begin align", "\\begin eqnarray"):
                tokens.append(token)
                return taken
        elif value == closing and not depth:
            return [*taken, token] if is_environment else taken
        else:
            depth += (value == opening.value) - (value == closing)
        taken.append(token)
        if len(taken) > MAX_REGION_TOKENS:
            return taken
    if is_inline:
        return taken
    raise fault(source, [opening], "this mathematics is never closed", "Add the end that it needs.")


def _bare_lines(source: Source, tokens: list[Token]) -> Iterator[Piece]:
    """The runs of lines that have an equals sign among them, and are not sentences."""
    ends = [i for i, token in enumerate(tokens) if token.value == "\n"]
    runs: list[list[Token]] = [[]]
    for start, end in zip([-1, *ends], [*ends, len(tokens)], strict=True):
        if not (line := tokens[start + 1 : end]):
            continue
        text = source.content[line[0].start : line[-1].end][:300]
        is_continued = bool(runs[-1]) and runs[-1][-2].is_mark(*_OPERATORS, "=")
        if not is_continued and "=" not in text and _PROSE.match(text):
            runs.append([])
            continue
        runs[-1] += [*line, line[-1]._replace(kind="mark", value="\n")]
    for run in runs:
        if any(token.is_mark("=") for token in run):
            yield "bare", run
