"""The tree that the parser builds. Every node keeps its position in the text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from uq.errors import Place
from uq.formats.language.source import Text

_COMMENT = re.compile(r"#[^\n]*(?=\n)")


@dataclass(frozen=True)
class Node:
    """The characters `start` to `end` of `text`."""

    text: Text
    start: int
    end: int

    @property
    def place(self) -> Place:
        return self.text.place(self.start, self.end)

    @property
    def written(self) -> str:
        """The node as the user wrote it, on one line and without comments."""
        written = self.text.value[self.start : self.end]
        return " ".join((_COMMENT.sub("", written) if "\n" in written else written).split())

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Compound(Node):
    """A node that has other nodes inside it."""

    operands: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands


@dataclass(frozen=True)
class Call(Compound):
    """`f(a, b)`, with the arguments as operands."""

    function: Name

    @property
    def is_of_time(self) -> bool:
        """Whether it has the form S(t)."""
        return [operand.written for operand in self.operands] == ["t"]


@dataclass(frozen=True)
class Prefix(Compound):
    """`-x`, `+x` or `not x`."""

    operator: str


@dataclass(frozen=True)
class Chain(Compound):
    """Operands joined by operators of one precedence, so that a long sum is not a deep tree."""

    operators: tuple[str, ...]


@dataclass(frozen=True)
class Conditional(Compound):
    """`a if test else b`, with the operands in that order."""


@dataclass(frozen=True)
class Keyword(Compound):
    """`name=value` among the arguments of a call. The value is the one operand."""

    name: Name


@dataclass(frozen=True)
class ListOf(Compound):
    """`[a, b]`. Where no list is wanted, `[a + b]` groups terms as round brackets do."""


@dataclass(frozen=True)
class Label(Node):
    """`"old"`: one label of an axis."""

    label: str


@dataclass(frozen=True)
class Whole(Node):
    """`:`, the subscript that takes all of an axis."""


@dataclass(frozen=True)
class Element(Compound):
    """`I[a, b]`, with the subscripts as operands. In `I[a](0)` the array is named I(0)."""

    array: Name


@dataclass(frozen=True)
class Over(Compound):
    """`x for a in age for r in risk if test`. The operands are x and any tests."""

    loops: tuple[tuple[Name, Name], ...]
    """Each index, and its axis."""


@dataclass(frozen=True)
class Statement:
    """`x = value`, `dx/dt = value` or `f(a, b) = value`. A value that does not parse is None."""

    target: Name
    is_rate: bool
    value: Node | None
    subscripts: tuple[Node, ...] = ()
    arguments: tuple[Name, ...] = ()
    """The names of its arguments, if it defines a function."""
