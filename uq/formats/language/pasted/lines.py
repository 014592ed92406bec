"""Cut equations into tokens and lines, with the marks and comments of other languages."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from uq.formats.language.names import FUNCTION_NAMES, KEYWORDS
from uq.formats.language.precedence import BINARY_LEVELS
from uq.formats.language.tokens import Token, tokenize

_FOREIGN = re.compile(r"\.\.\.|\.[*/^]|&&|\|\||[~!]=|%%|%/%|//|\\\s*$|[%&|!~;$#]")
_SAME = {".*": "*", "./": "/", ".^": "^", "~=": "!=", "!": "not", "\\": "..."}
_SAME |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
SIGNS_OF_MATLAB = re.compile(r"\.[*/^]|\.\.\.|;\s*(%|$)|^\s*(%|\w+\(\d+\)\s*=)", re.MULTILINE)
_DEFINED = re.compile(r"^[ \t]*(\w+)[ \t]*(?:=|<-)", re.MULTILINE)
_JOINING = (*BINARY_LEVELS, *KEYWORDS, "=", "<-")


@dataclass(frozen=True)
class Line:
    """A line with those that continue it. It covers the characters `start` to `end`."""

    tokens: list[Token]
    comment: str
    start: int
    end: int

    def statements(self) -> Iterator[tuple[list[Token], list[Token]]]:
        """The two sides of each statement. A left side is empty if nothing is assigned."""
        ends = [i for i, token in enumerate(self.tokens) if token.is_mark(";")]
        for start, end in zip([-1, *ends], [*ends, len(self.tokens)], strict=True):
            if tokens := self.tokens[start + 1 : end]:
                sign = next((i for i, t in enumerate(tokens) if t.is_mark("=", "<-")), 0)
                is_closed = tokens[-1].value in (",", ".")  # As a paper closes an equation.
                yield tokens[:sign], tokens[sign + 1 : -1 if is_closed else None]


def split_lines(text: str, constants: Collection[str]) -> list[Line]:
    """`constants` are the names that may follow a % that means a remainder."""
    lines: list[Line] = []
    divisors = {*constants, *_DEFINED.findall(text), *FUNCTION_NAMES, "t", "pi", "np", "math"}
    is_matlab = bool(SIGNS_OF_MATLAB.search(text))
    is_open, depth = False, 0
    for physical in re.finditer(r".+", text):
        # In MATLAB, only a statement ends with a semicolon, and a comment does not.
        may_divide = not is_matlab or physical[0].rstrip().endswith(";")
        tokens, comment = _tokens(text, *physical.span(), divisors if may_divide else ())
        starts = _with_arrow(tokens)
        is_fresh = any(token.is_mark("=", "<-") for token in starts) and starts[0].kind == "name"
        if lines and not is_fresh and (is_open or (tokens and tokens[0].is_mark(*_JOINING))):
            lines[-1] = replace(lines[-1], comment=lines[-1].comment or comment, end=physical.end())
        else:
            lines.append(Line([], comment, *physical.span()))
            depth, tokens = 0, starts
        lines[-1].tokens.extend(token for token in tokens if token.value != "...")
        depth += sum(t.is_mark("(", "[") - t.is_mark(")", "]") for t in tokens)
        is_open = (depth > 0 or tokens[-1].is_mark("...", *_JOINING)) if tokens else is_open
    return lines


def _tokens(text: str, start: int, end: int, divisors: Collection[str]) -> tuple[list[Token], str]:
    """The tokens of one line, and its comment."""
    tokens: list[Token] = []
    for mark in _FOREIGN.finditer(text, start, end):
        tokens += _ordinary(text, start, mark.start())
        start, value, rest = mark.end(), mark[0].strip(), text[mark.end() : end][:300]
        may_comment = value[0] == "%" or value == "//"
        if value == "#" or (may_comment and _is_comment(tokens, mark, rest, divisors)):
            return _with_dotted_names(tokens), rest.strip()
        tokens.append(Token("mark", _SAME.get(value, value), *mark.span()))
        if tokens[-1].value == "...":
            return _with_dotted_names(tokens), rest.strip(" %")
    return _with_dotted_names(tokens + _ordinary(text, start, end)), ""


def _ordinary(text: str, start: int, end: int) -> list[Token]:
    found = (token for line in tokenize(text[start:end]) for token in line)
    return [replace(t, start=t.start + start, end=t.end + start) for t in found]


def _is_comment(
    before: list[Token], mark: re.Match[str], rest: str, divisors: Collection[str]
) -> bool:
    """Whether % or // begins a comment, as in MATLAB or C, and is no division or percentage."""
    if not before or before[-1].is_mark(";", ","):
        return True
    if mark[0] not in ("%", "//") or (
        before[-1].kind == "number" and before[-1].end == mark.start()
    ):
        return False
    after = _ordinary(rest, 0, len(rest))
    is_prose = any(a.kind == b.kind == "name" for a, b in pairwise(after))
    return is_prose or bool(after and after[0].kind == "name" and after[0].value not in divisors)


def _with_arrow(tokens: list[Token]) -> list[Token]:
    """Join R's <- into one token where it assigns. Elsewhere, x<-1 is a comparison."""
    joined: list[Token] = []
    may_assign, depth = True, 0
    for token in tokens:
        last = joined[-1] if joined else token
        depth += token.is_mark("(", "[") - token.is_mark(")", "]")
        is_arrow = last.is_mark("<") and token.is_mark("-") and last.end == token.start
        if is_arrow and may_assign and not depth:
            joined[-1] = Token("mark", "<-", last.start, token.end)
        else:
            joined.append(token)
        may_assign = token.is_mark(";") or (may_assign and not joined[-1].is_mark("=", "<-"))
    return joined


def _with_dotted_names(tokens: list[Token]) -> list[Token]:
    """Join np.exp, beta.h and p$beta into one name each, with a point between its parts."""
    joined: list[Token] = []
    for token in tokens:
        is_part = token.kind == "name" and len(joined) > 1 and joined[-1].value in (".", "$")
        if is_part and joined[-2].kind == "name" and joined[-2].end + 1 == token.start:
            joined.pop()
            joined[-1] = replace(
                joined[-1], value=f"{joined[-1].value}.{token.value}", end=token.end
            )
        else:
            joined.append(token)
    return joined
