"""What the parts of the parser share: a position among the tokens, and what has been found."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from uq.errors import InputError, clipped
from uq.formats.language.infix import Infix
from uq.formats.language.source import Source
from uq.formats.latex.readings import Doubt, Evidence
from uq.formats.latex.symbols import (
    Symbol,
)
from uq.formats.latex.tokens import MAX_NESTING, Token, Tokens, fault, too_deep


class Cursor(ABC):
    """The state of the parser of one equation.

    Attributes:
        arguments: Those of the function that the equation defines.
        used: Each use of a symbol so far, in order.
        doubts: What could be read in two ways.
        calls: The functions whose arguments are being read.
    """

    def __init__(self, source: Source, evidence: Evidence, arguments: Sequence[Symbol]) -> None:
        self.source, self.evidence, self.arguments = source, evidence, arguments
        self.used: list[Symbol] = []
        self.doubts: list[Doubt] = []
        self.tokens: list[Token] = []
        self.at = self.depth = 0
        self.calls: list[str] = []
        self.is_in_bars = False

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def since(self, start: int) -> Tokens:
        return self.tokens[start : max(self.at, start + 1)]

    def take(self, *marks: str) -> bool:
        found = self.next.is_mark(*marks)
        self.at += found
        return found

    def error(self, tokens: Tokens, cause: str, remedy: str) -> InputError:
        return fault(self.source, tokens, cause, remedy)

    def doubt(self, tokens: Tokens, reading: str, other: str) -> None:
        message = f"This is read as {clipped(reading, 80)}, but it could be {clipped(other, 80)}."
        self.doubts.append(Doubt(tokens[0].start, tokens[-1].end, message))

    @contextmanager
    def deeper(self, token: Token) -> Iterator[None]:
        if self.depth >= MAX_NESTING:
            raise too_deep(self.source, token)
        self.depth += 1
        yield
        self.depth -= 1

    @contextmanager
    def within(self, function: str) -> Iterator[None]:
        self.calls.append(function)
        yield
        self.calls.pop()

    def touching(self, start: int, kinds: Sequence[str], marks: str = "") -> Tokens:
        """The tokens from `start` on that have no space between them."""
        end = start + 1
        while end - start < 400 and not (token := self.tokens[end]).is_spaced:
            if token.kind not in kinds and not token.is_mark(*marks):
                break
            end += 1
        return self.tokens[start:end]

    @abstractmethod
    def whole(self, tokens: Tokens, owner: Token) -> Infix:
        """An expression that uses up the tokens. If there are none, an error points at `owner`."""

    @abstractmethod
    def bracketed(self) -> list[Infix]:
        """The values in the brackets that come next, which commas separate."""
