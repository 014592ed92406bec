r"""Expand the macros that a file defines with \newcommand, \def, \let or \DeclareMathOperator."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from uq.formats.language.source import Source
from uq.formats.latex.tokens import (
    Stack,
    Token,
    Tokens,
    fault,
    take_argument,
    take_option,
    tokenize,
)

MAX_EXPANDED_TOKENS = 200_000

_NEW_COMMANDS = ("\\newcommand", "\\renewcommand", "\\providecommand", "\\DeclareRobustCommand")
# What the usual packages offer for derivatives. A file's own definitions replace these.
_PACKAGES = r"""
\def\dv#1#2{\frac{d#1}{d#2}} \let\od\dv \let\odv\dv \let\diff\dv \def\dd{d} \def\dif{d}
\def\abs#1{\lvert#1\rvert} \def\ensuremath#1{#1}
"""


@dataclass(frozen=True)
class _Macro:
    body: Tokens
    count: int = 0
    default: Tokens | None = None
    """The value of the first argument, if that is optional."""


def expanded(source: Source) -> Iterator[Token]:
    """The file's tokens. Those that come from a macro's body have the place of its use."""
    macros: dict[str, _Macro] = {}
    pending = Stack(chain(tokenize(_PACKAGES.replace("\n", " ")), tokenize(source.content)))
    work = 0
    for token in pending.popped():
        if token.value[0] != "\\":
            yield token
        elif token.value in macros:
            body = list(_used(macros[token.value], token, pending, MAX_EXPANDED_TOKENS - work))
            if (work := work + len(body) + 1) > MAX_EXPANDED_TOKENS:
                cause = f"the macros expand to over the limit of {MAX_EXPANDED_TOKENS:,} tokens"
                raise fault(source, [token], cause, "Check that no macro uses itself.")
            pending += reversed(body)
        elif token.is_mark(*_NEW_COMMANDS, "\\DeclareMathOperator", "\\def", "\\gdef", "\\let"):
            _define(token, pending, macros)
        elif token.is_mark("\\newenvironment", "\\renewenvironment"):
            for take in (take_argument, take_option, take_option, take_argument, take_argument):
                take(pending)
        else:
            yield token


def _define(command: Token, pending: list[Token], macros: dict[str, _Macro]) -> None:
    if pending and pending[-1].is_mark("*"):
        pending.pop()
    name = "".join(token.value for token in take_argument(pending))
    if command.value in _NEW_COMMANDS:
        count = "".join(token.value for token in take_option(pending) or ())
        default = take_option(pending)
        macro = _Macro(
            take_argument(pending), int(count) if count in tuple("123456789") else 0, default
        )
    elif command.value == "\\let":
        if pending and pending[-1].is_mark("="):
            pending.pop()
        other = take_argument(pending)
        macro = macros.get(other[0].value, _Macro(other)) if other else _Macro(())
    elif command.value == "\\DeclareMathOperator":
        opening, closing = command._replace(value="{"), command._replace(value="}")
        macro = _Macro(
            [command._replace(value="\\mathrm"), opening, *take_argument(pending), closing]
        )
    else:
        count_of_def = 0
        while pending and not pending[-1].is_mark("{"):
            count_of_def += pending.pop().is_mark("#")
        macro = _Macro(take_argument(pending), min(count_of_def, 9))
    # After \let\old\phi, \renewcommand{\phi}{\old} seems to loop. The command is then left alone.
    inner = (macros[token.value].body for token in macro.body[:20] if token.value in macros)
    uses = {token.value for body in (macro.body, *inner) for token in body[:20]}
    is_wrapper = command.value == "\\renewcommand" and name in uses
    # A synonym such as \le has lost its backslash, and keeps its usual meaning.
    if name.startswith("\\") and name != "\\frac" and not is_wrapper:
        macros[name] = macro


def _used(macro: _Macro, use: Token, pending: list[Token], most: int) -> Iterable[Token]:
    """The body with the arguments that follow the use. It stops soon after `most` tokens."""
    arguments: list[Tokens] = []
    if macro.default is not None:
        given = take_option(pending)
        arguments.append(macro.default if given is None else given)
    arguments += [take_argument(pending) for _ in range(macro.count - len(arguments))]
    by_number = {str(k): argument for k, argument in enumerate(arguments, start=1)}
    found: list[Token] = []
    for before, token in zip([use, *macro.body], macro.body, strict=False):
        if before.is_mark("#") and token.value in by_number:
            found[-1:] = by_number[token.value]
        else:
            found.append(token._replace(start=use.start, end=use.end))
        if len(found) > most:
            break
    # A macro is a symbol apart, and does not spell a word with the letters around it.
    if pending:
        pending[-1] = pending[-1]._replace(is_spaced=True)
    return [token._replace(is_spaced=True) for token in found[:1]] + found[1:]
