"""Cut text into tokens, and the tokens of a block of equations into statements."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from uq.formats.language.names import KEYWORDS, spell

Kind = Literal["number", "name", "label", "mark", "unknown", "end"]

_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?")
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SKIPPED = re.compile(r"(?:[^\S\n]|[\u200b\u2060\u2061\ufeff])+|#[^\n]*")
_MARK = re.compile(r"\*\*|[<>=!]=|[-+*/^(),<>='\[\]:]")
_LABEL = re.compile(r"""["“”][^"“”\n]*["“”]|['‘’][^'‘’\n]*['‘’]""")
# Operators as papers print them, and their ASCII.
_PRINTED = {"**": "^", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="} | {
    printed: mark
    for mark, group in {"-": "−–‐‑", "*": "×·⋅∙∗", "/": "÷∕⁄", "'": "′’"}.items()
    for printed in group
}
_JOINING = KEYWORDS | {"+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "="}


@dataclass(frozen=True)
class Token:
    """A "mark" is an operator, a bracket or a keyword. A "label" is text in quotes."""

    kind: Kind
    value: str
    start: int
    end: int

    def is_mark(self, *marks: str) -> bool:
        return self.kind == "mark" and self.value in marks


def tokenize(text: str) -> list[list[Token]]:
    """The tokens of each line that has any. Names and operators come out in ASCII."""
    lines: list[list[Token]] = [[]]
    at = 0
    while at < len(text):
        if text[at] == "\n":
            lines.append([])
            at += 1
        elif skipped := _SKIPPED.match(text, at):
            at = skipped.end()
        elif (quoted := _LABEL.match(text, at)) and not _is_prime(text[at], lines[-1]):
            lines[-1].append(Token("label", quoted[0][1:-1].strip(), *quoted.span()))
            at = quoted.end()
        else:
            lines[-1] += _tokens_at(text, at)
            at = lines[-1][-1].end
    return [line for line in lines if line]


def _is_prime(quote: str, before: list[Token]) -> bool:
    """Whether a quote marks a derivative, as in S', and does not open a label."""
    follows_value = before and (before[-1].kind == "name" or before[-1].is_mark("]", ")"))
    return quote in "'’" and bool(follows_value)


def _tokens_at(text: str, at: int) -> list[Token]:
    if match := _NUMBER.match(text, at):
        return [Token("number", re.sub("[−–]", "-", match[0]), at, match.end())]
    if match := _SUPERSCRIPT.match(text, at):
        power = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
        return [Token("mark", "^", at, match.end()), Token("number", power, at, match.end())]
    if match := _MARK.match(text, at):
        return [Token("mark", _PRINTED.get(match[0], match[0]), at, match.end())]
    if text[at] in _PRINTED:
        return [Token("mark", _PRINTED[text[at]], at, at + 1)]
    letters: list[str] = []
    while at + len(letters) < len(text) and (letter := spell(text[at + len(letters)])):
        letters.append(letter)
    name = "".join(letters)
    if not name or name[0].isdigit():
        return [Token("unknown", text[at], at, at + 1)]
    return [Token("mark" if name in KEYWORDS else "name", name, at, at + len(letters))]


def split_statements(lines: list[list[Token]]) -> list[list[Token]]:
    """Join lines while a bracket is open, or where one ends or begins with an operator."""
    statements: list[list[Token]] = []
    open_brackets = 0
    for line in lines:
        # A line with its own equals sign starts afresh, so that one unclosed bracket does not
        # hide the errors of every line below it.
        starts = line[0].kind == "name" and any(token.is_mark("=") for token in line)
        joins = statements and (
            open_brackets > 0 or statements[-1][-1].is_mark(*_JOINING) or line[0].is_mark(*_JOINING)
        )
        if starts or not joins:
            statements.append([])
            open_brackets = 0
        statements[-1] += line
        open_brackets += sum(token.is_mark("(", "[") for token in line)
        open_brackets -= sum(token.is_mark(")", "]") for token in line)
    return statements
