"""Cut a region into equations, and tell from each left side whether it gives a rate."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from uq.formats.latex.layout import COLUMN, GAP, ROW
from uq.formats.latex.regions import Region
from uq.formats.latex.symbols import TIME, Symbol, whole_symbol
from uq.formats.latex.tokens import CLOSINGS, OPENINGS, Token, Tokens, flattened, joined

RELATIONS = ("<", "<=", ">", ">=", "!=", "\\in", "\\approx", "\\forall")
_OPERATORS = ("+", "-", "*", "/")
_NUMBERING = re.compile(r"\((?:[A-Z]\.?)?[1-9][\d.]*[a-z]?\)")
_DERIVATIVE = re.compile(r"\\d?dot|\\partial|'|(\}\{|/)d(t|tau)|^(\^\{\w+\})?(_\{\w+\})?D[_^]")


@dataclass(frozen=True)
class Left:
    """What a left side says.

    Attributes:
        kind: A "start" is S(0). A "derivative" is one that gives no rate of a state, such as x''.
        arguments: Those of a function.
        variable: What a rate is taken by, if it says.
        coefficient: What multiplies a rate, as C does in C dV/dt.
    """

    kind: Literal["rate", "definition", "start", "derivative", "other"]
    symbol: Symbol = TIME
    arguments: tuple[Symbol, ...] = ()
    variable: Symbol | None = None
    coefficient: Tokens = ()


@dataclass(frozen=True, eq=False)
class Statement:
    """`head = right`. `rest` is what follows, such as `= 0` or `, t > 0`."""

    region: Region
    head: Tokens
    left: Left
    right: Tokens
    rest: Tokens

    @property
    def start(self) -> int:
        return self.head[0].start

    @property
    def is_reversed(self) -> bool:
        """Whether the paper has its sides the other way round, as in S + I = N."""
        return bool(self.right) and self.right[0].start < self.start


def is_space(token: Token) -> bool:
    return token.is_mark(ROW, COLUMN, GAP)


def is_caption(tokens: Tokens) -> bool:
    """Whether they are only words, such as (susceptible)."""
    words = [token for token in tokens if not token.is_mark("(", ")", ",", ".")]
    return all(t.kind == "prose" or (t.kind == "word" and len(t.value) > 2) for t in words)


def _is_separator(token: Token) -> bool:
    return is_space(token) or token.kind == "prose" or token.is_mark(",", ";", ":")


def split_statements(region: Region) -> Iterator[Statement]:
    tokens = _without_numbering(region.tokens)
    signs = [i for i, token in enumerate(tokens) if token.is_mark("=")]
    starts = {}
    for previous, sign in itertools.pairwise([-1, *signs]):
        if (start := _start_of_left(tokens, previous, sign)) is not None:
            starts[start] = sign
    before = [token for token in tokens[: min(starts, default=0)] if not is_space(token)]
    if _DERIVATIVE.search(joined(before)):  # It is a bound on a rate, or it lacks its sign.
        yield Statement(region, before, Left("other"), (), ())
    for (start, sign), end in zip(starts.items(), [*starts, len(tokens)][1:], strict=True):
        head = [token for token in tokens[start:sign] if not is_space(token)]
        left, (right, rest) = _left(head), _cut(tokens[sign + 1 : end])
        if rest and rest[0].is_mark("=") and left.kind == "rate" and _is_alias(right, left):
            right, rest = _cut(rest[1:])
        is_sum = left.kind == "other" and any(token.is_mark("+") for token in head)
        if is_sum and (total := _left(right)).kind == "definition" and total.symbol.base == "N":
            yield Statement(region, right, total, head, rest)
        else:
            yield Statement(region, head, left, right, rest)


def _is_alias(side: Tokens, rate: Left) -> bool:
    r"""Whether it only names the rate again, as in \dot S = dS/dt = ... or dS/dt = f(S, I) = ..."""
    left = _left(side)
    is_named = left.kind == "definition" and left.symbol.base in ("f", "g", "F", "G")
    return is_named or (left.kind == "rate" and left.symbol == rate.symbol and not left.coefficient)


def _without_numbering(tokens: Tokens) -> list[Token]:
    """Drop the numbers such as (2a) that were typed at either end of a row."""
    kept: list[Token] = []
    for token in [*tokens, Token("mark", ROW, 0, 0)]:
        if token.is_mark(ROW):
            while kept and kept[-1].is_mark(GAP, COLUMN):
                kept.pop()
            at = max(
                (i for i in range(max(1, len(kept) - 9), len(kept)) if kept[i].is_mark("(")),
                default=0,
            )
            if at and _NUMBERING.fullmatch(joined(kept[at:])):
                before = kept[at - 1]
                is_apart = _is_separator(before) or before.is_mark(".")
                is_operand = before.is_mark("=", *_OPERATORS) or before.value.startswith("\\")
                is_whole = "." not in joined(kept[at:])
                if is_apart or (kept[at].is_spaced and is_whole and not is_operand):
                    del kept[at:]
        elif token.is_mark(GAP, COLUMN):
            row = list(itertools.takewhile(lambda t: not t.is_mark(ROW), kept[:-12:-1]))[::-1]
            if _NUMBERING.fullmatch(joined([t for t in row if not is_space(t)])):
                del kept[-len(row) :]
        kept.append(token)
    return kept


def _start_of_left(tokens: Tokens, previous: int, sign: int) -> int | None:
    """Where the left side of an equals sign begins. None if the sign continues a = b = c."""
    end = sign
    while end > previous + 1 and is_space(tokens[end - 1]):
        end -= 1
    start, depth = end, 0
    while start > previous + 1 and (depth > 0 or not _is_separator(tokens[start - 1])):
        start -= 1
        depth += tokens[start].is_mark(*CLOSINGS) - tokens[start].is_mark(*OPENINGS)
    if start == end:
        return None
    if previous < 0:
        return start + (tokens[start].is_mark("\\{") and start + 1 < end)
    before = [token for token in tokens[previous + 1 : start] if not is_space(token)]
    is_continued = (
        not before or before[-1].is_mark(*_OPERATORS) or tokens[start].is_mark(*_OPERATORS)
    )
    return None if is_continued else start


def _cut(tokens: Tokens) -> tuple[Tokens, Tokens]:
    """A right side, and what follows it. Any gap after a whole value is kept as a break."""
    right: list[Token] = []
    depth = 0
    for i, token in enumerate(tokens):
        depth += token.is_mark(*OPENINGS) - token.is_mark(*CLOSINGS)
        is_complete = depth <= 0 and bool(right) and not right[-1].is_mark(*_OPERATORS, ROW)
        following = tokens[i + 1] if i + 1 < len(tokens) else token
        if token.is_mark("."):
            ends = is_complete and (following is token or _is_separator(following))
        elif is_space(token):
            ends = is_complete and not is_space(tokens[i - 1]) and _is_remark(tokens[i : i + 200])
        else:
            ends = token.is_mark("=") or (depth <= 0 and _is_separator(token))
        if ends:
            return _trimmed(right), [token for token in tokens[i:] if not is_space(token)]
        if not is_space(token):
            right.append(token._replace(is_spaced=token.is_spaced or is_space(tokens[i - 1])))
        elif is_complete:
            right.append(token._replace(value=ROW))
    return _trimmed(right), []


def _trimmed(tokens: Tokens) -> Tokens:
    return tokens[:-1] if tokens and tokens[-1].is_mark(ROW) else tokens


def _is_remark(tokens: Tokens) -> bool:
    """Whether what follows a gap is a condition or a caption, and no more of the expression."""
    after = list(itertools.dropwhile(is_space, tokens))
    row = [t for t in itertools.takewhile(lambda t: not t.is_mark(ROW), after) if not is_space(t)]
    if not row or row[0].is_mark(*_OPERATORS):
        return False
    return is_caption(row) or any(token.is_mark(*RELATIONS, "\\dots") for token in row)


def _left(tokens: Tokens) -> Left:
    tokens = [part for token in tokens for part in _unfused(token)]
    if rate := _rate(tokens):
        return rate
    body, arguments = _applied(tokens)
    symbol = whole_symbol(body)
    if _DERIVATIVE.search(joined(tokens)):
        return Left("derivative")
    if symbol and arguments in ("0", "t_{0}"):
        return Left("start", symbol)
    if symbol and arguments in ("", "t"):
        return Left("definition", symbol)
    groups = itertools.groupby(tokens[len(body) + 1 : -1], lambda token: token.is_mark(","))
    names = [whole_symbol(list(group)) for is_comma, group in groups if not is_comma]
    if symbol and names and None not in names and len(set(names)) == len(names):
        return Left("definition", symbol, tuple(filter(None, names)))
    return Left("other")


def _unfused(token: Token) -> Tokens:
    r"""\mathrm{dS} is d and S, but \mathrm{dose} is a word."""
    if token.kind != "word" or not re.fullmatch(r"d(\w|[A-Z]\w*)", token.value):
        return [token]
    return [token._replace(value="d"), token._replace(value=token.value[1:], is_spaced=False)]


def _applied(tokens: Tokens) -> tuple[Tokens, str]:
    """Split S(t) into S and "t"."""
    opening = next((i for i, token in enumerate(tokens) if token.is_mark("(")), 0)
    if opening and tokens[-1].is_mark(")") and opening < len(tokens) - 2:
        return tokens[:opening], joined(tokens[opening + 1 : -1])
    return tokens, ""


def _differential(tokens: Tokens) -> Tokens | None:
    """What follows the d of dS."""
    tokens = [*_unfused(tokens[0]), *tokens[1:]] if tokens else []
    return tokens[1:] if tokens and tokens[0].value in ("d", "\\partial") else None


def _state(tokens: Tokens, variable: Symbol | None) -> Symbol | None:
    """The symbol in S, S(t) or (S)."""
    if len(tokens) > 2 and tokens[0].is_mark("(") and tokens[-1].is_mark(")"):
        tokens = tokens[1:-1]
    body, arguments = _applied(tokens)
    return whole_symbol(body) if arguments in ("", (variable or TIME).base) else None


def _rate(tokens: Tokens) -> Left | None:
    """Read a first derivative in any notation, with any coefficient before it."""
    if len(tokens) > 50:
        return None
    for at, token in enumerate(tokens):
        above = below = None
        after = tokens[at + 1 :]
        if token.is_mark("\\frac"):
            above, below = map(_differential, token.parts)
        elif token.is_mark("/"):
            above, below, at, after = _differential(tokens[:at]), _differential(after), 0, []
        elif token.value in ("\\partial", "D") and after and joined(after[:1]) == "_{t}":
            above, below, after = [], after[0].parts[0], after[1:]
        elif token.is_mark("\\dot"):
            state = _state([*token.parts[0], *after], None)
            return _checked(Left("rate", state, coefficient=tokens[:at])) if state else None
        if above is not None and below and (variable := whole_symbol(below)):
            is_alone = not above or joined(after) in ("", "(t)")
            state = _state(above or after, variable) if is_alone else None
            return _checked(Left("rate", state, (), variable, tokens[:at])) if state else None
    if (state := _state(tokens, None)) and state.primes == 1:
        return _checked(Left("rate", replace(state, primes=0)))
    return None


def _checked(left: Left) -> Left | None:
    """None if it is a higher derivative, or a sum with one."""
    is_higher = left.symbol.primes or "dot" in left.symbol.accent
    has_sum = left.coefficient and left.coefficient[-1].is_mark("+", "-", "/")
    has_order = any(t.is_mark("\\dot", "\\partial") for t in flattened(left.coefficient))
    return None if is_higher or has_sum or has_order or left.symbol == TIME else left
