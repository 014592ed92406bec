"""Read the rows of a piecewise value, each of which has a value and a condition."""

import itertools
import re
from collections.abc import Callable
from functools import reduce

from uq.formats.language.infix import Infix, binary
from uq.formats.language.source import Source
from uq.formats.latex.layout import COLUMN, GAP, ROW
from uq.formats.latex.statements import is_space
from uq.formats.latex.tokens import Token, Tokens, fault, joined, split_at

MAX_CASES = 30

Parse = Callable[[Tokens, Token], Infix]
Comparison = tuple[Infix, str, Infix]

_COMPARISONS = ("<", "<=", ">", ">=", "=", "!=")
_IF = re.compile(r"[,;:]?\s*(if|for|when|whenever|while)?", re.IGNORECASE)
_OTHERWISE = re.compile(r"\W*(otherwise|else|elsewhere|o\.?w)\W*", re.IGNORECASE)
_REMEDY = r"Write each row as: value & \text{if } t < 5, or: value & \text{otherwise}."


def piecewise(
    source: Source, cases: Token, parse: Parse
) -> tuple[list[tuple[Infix, Infix]], Infix, bool]:
    """The test and the value of each row but the last, the last value, and whether the conditions
    leave no gap.
    """
    rows = [row for row in split_at(cases.parts[0], lambda t: t.is_mark(ROW)) if _trimmed(row)]
    if not 0 < len(rows) <= MAX_CASES:
        raise fault(source, [cases], f"a piecewise value has from 1 to {MAX_CASES} rows", _REMEDY)
    branches: list[tuple[Infix, Infix]] = []
    comparisons: list[Comparison] = []
    for row in rows:
        row = list(itertools.dropwhile(is_space, row))
        cell = split_at(row, lambda t: t.is_mark(COLUMN, GAP, ",", ";") or t.kind == "prose")[0]
        value, condition = parse(cell, row[0]), _trimmed(row[len(cell) :])
        if _OTHERWISE.fullmatch(joined(condition)):
            if len(branches) < len(rows) - 1:
                raise fault(source, condition, "'otherwise' is not the last row", "Move it there.")
            return branches, value, True
        if not condition:
            raise fault(source, row, "this row has no condition", _REMEDY)
        options = []
        for option in split_at(condition, lambda t: t.kind == "prose" and t.value == "or"):
            clauses = split_at(option, lambda t: t.is_mark(",") or joined([t]) == "and")
            found = [each for part in clauses for each in _comparisons(source, part, parse, row[0])]
            options.append(reduce(_both, itertools.starmap(binary, found)))
            comparisons += found
        branches.append((reduce(lambda a, b: binary(a, "or", b), options), value))
    return branches[:-1], branches[-1][1], _leave_no_gap(comparisons)


def _both(a: Infix, b: Infix) -> Infix:
    return binary(a, "and", b)


def _trimmed(tokens: Tokens) -> list[Token]:
    """With no spacing, no "if" before it, and no punctuation at either end."""
    kept = [token for token in tokens if not is_space(token)]
    while kept and kept[0].kind in ("prose", "mark") and _IF.fullmatch(kept[0].value):
        del kept[0]
    while kept and kept[-1].is_mark(",", ".", ";"):
        kept.pop()
    return kept


def _comparisons(source: Source, tokens: Tokens, parse: Parse, row: Token) -> list[Comparison]:
    r"""Those in a < t <= b, or in t \in (a, b]."""
    tokens = _trimmed(tokens)
    member, *intervals = split_at(tokens, lambda token: token.is_mark("\\in"))
    if len(intervals) == 1 and len(interval := intervals[0]) > 2:
        ends = split_at(interval[1:-1], lambda token: token.is_mark(","))
        if len(ends) == 2 and interval[0].is_mark("(", "[") and interval[-1].is_mark(")", "]"):
            x = parse(member, row)
            low, high = (
                "<=" if end.is_mark("[", "]") else "<" for end in (interval[0], interval[-1])
            )
            found = [] if "\\infty" in joined(ends[0]) else [(parse(ends[0], row), low, x)]
            found += [] if "\\infty" in joined(ends[1]) else [(x, high, parse(ends[1], row))]
            if found:
                return found
    signs = [token.value for token in tokens if token.is_mark(*_COMPARISONS)]
    sides = split_at(tokens, lambda token: token.is_mark(*_COMPARISONS))
    if not signs or len(sides) != len(signs) + 1:
        raise fault(source, tokens or [row], "cannot read this condition", _REMEDY)
    values = [parse(side, row) for side in sides]
    return list(zip(values, ("==" if s == "=" else s for s in signs), values[1:], strict=False))


def _leave_no_gap(comparisons: list[Comparison]) -> bool:
    """Whether each bound is met from both sides. Nothing is needed below 0."""
    ordered = {(b.text, a.text) if ">" in sign else (a.text, b.text) for a, sign, b in comparisons}
    return all((low == "0" and high == "t") or (high, low) in ordered for low, high in ordered)
