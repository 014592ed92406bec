"""The indices that are in force while an expression is read, and the elements that they pick.

An expression over arrays is read once for each element, by `Indexing.expand`. An array in it finds
its element in one of two ways: by a named index, as in I[a], or by broadcasting, where a bare I or
I[:] takes the position that the element being read has on the same axis. Subscripts are therefore
constants, and a subscript that steps past the end of its axis gives 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from uq.errors import InputError, Place, refuse
from uq.expr.graph import NAN, ZERO, Expr
from uq.formats.language.names import initial_name
from uq.formats.language.parser import MEMBERSHIP
from uq.formats.language.syntax import (
    Call,
    Chain,
    Conditional,
    Element,
    Label,
    Name,
    Node,
    Over,
    Whole,
)
from uq.model.axes import (
    Axis,
    Positions,
    Shape,
    Slot,
    axis_named,
    covered,
    element,
    shape_of,
    signature,
    wrong_index_count,
)

MAX_TERMS = 2_000_000
AGGREGATES = ("sum", "min", "max")


class Index(NamedTuple):
    """The position that an index has reached on its axis."""

    axis: Axis
    position: int

    @property
    def label(self) -> str:
        return self.axis.labels[self.position]

    @property
    def value(self) -> float:
        """What it stands for in arithmetic."""
        return self.axis.values[self.position]


class CachedAggregate(NamedTuple):
    value: Expr
    past_ends: int
    call: Call
    """The key holds the id of this node. Keeping it alive stops that id from being reused."""


class Indexing(ABC):
    """The part of `Scope` that deals with arrays. A fault in a subscript raises InputError.

    Attributes:
        bound: The named indices that are in force.
        frames: The indices that a bare array may broadcast over, in order of preference: those of
            the axes that are taken whole, and then all of them.
        terms: How many nodes of syntax have been read, which limits the size of a model.
        faults: How many errors have been reported.
        past_ends: How many subscripts have stepped past the end of an axis.
        aggregates: The sums and extremes already read, for the other elements that share them.
    """

    def __init__(self, symbols: Mapping[str, Expr]) -> None:
        self.symbols = symbols
        self.bound: dict[str, Index] = {}
        self.frames: tuple[tuple[Index, ...], ...] = ()
        self.terms = self.faults = self.past_ends = 0
        self.in_subscript = False
        self.aggregates: dict[tuple[object, ...], CachedAggregate] = {}

    @abstractmethod
    def lower(self, node: Node) -> Expr:
        """The graph of a parsed expression."""

    def expand(
        self,
        slots: Sequence[Slot],
        place: Place,
        value: Callable[[], Expr],
        keep: Callable[[Positions], bool] = lambda _: True,
        broadcast: bool = False,
    ) -> dict[Positions, Expr]:
        """Call `value` at each position that the slots cover, with their indices in force.

        After a fault the remaining values are NaN, so that it is reported only once.

        Args:
            slots: The part of each axis to run over.
            place: Where to report an expression that is too large.
            value: Reads the expression.
            keep: Which positions are wanted.
            broadcast: Whether bare arrays broadcast over the slots even if none is taken whole.
        """
        outer, frames, faults, start = self.bound, self.frames, self.faults, self.terms
        count = math.prod(len(slot.positions) for slot in slots)
        self._check_size(count, place)
        names, whole = [slot.name for slot in slots], [slot.whole for slot in slots]
        found: dict[Positions, Expr] = {}
        try:
            for at in filter(keep, covered(slots)):
                indices = tuple(Index(slot.axis, i) for slot, i in zip(slots, at, strict=True))
                self.bound = outer | {n: i for n, i in zip(names, indices, strict=True) if n}
                if broadcast or any(whole):
                    taken = tuple(i for i, is_whole in zip(indices, whole, strict=True) if is_whole)
                    self.frames = (taken, indices)
                before = self.terms
                found[at] = value() if self.faults == faults else NAN
                # The cost of the rest is estimated from the second element, since the first also
                # pays for the sums that they all share.
                if len(found) == 2:
                    self._check_size((self.terms - before) * (count - 2), place)
                elif self.terms > start:
                    self._check_size(0, place)
        finally:
            self.bound, self.frames = outer, frames
            if not outer and not frames:
                self.aggregates.clear()
        return found

    def _check_size(self, terms_to_come: int, place: Place) -> None:
        if self.terms + terms_to_come > MAX_TERMS:
            raise refuse(
                place,
                f"written out for each element, this is over the limit of {MAX_TERMS:,} terms",
                "Give inner sums names, on lines of their own, or use fewer strata.",
            )

    def free_axes(self, node: Node, bound: Collection[str]) -> Shape:
        """The axes along which an expression has many values: those of I, I[:] or I[age]."""
        if isinstance(node, Name):
            axis = axis_named(self.symbols, node.name)
            if node.name in bound:
                return ()
            return (axis,) if axis else self.shape(node.name)
        if isinstance(node, Element):
            return self._free_axes_of_element(node, bound)
        if isinstance(node, Over):
            bound = {*bound, *(index.name for index, _ in node.loops)}
        if isinstance(node, Call) and len(node.operands) == 1:
            if node.function.name in AGGREGATES and not isinstance(node.operands[0], Over):
                return ()
            if shape := self.shape(initial_name(node.function.name)):
                return shape
        parts = node.children
        if isinstance(node, Chain) and node.operators[0] in MEMBERSHIP:
            parts = parts[:1]
        merged: list[Axis] = []
        for shape in sorted((self.free_axes(part, bound) for part in parts), key=len, reverse=True):
            merged += [axis for axis in shape if axis not in merged]
        return tuple(merged)

    def _free_axes_of_element(self, node: Element, bound: Collection[str]) -> Shape:
        found: list[Axis] = []
        named = set(bound)
        for part, axis in zip(node.operands, self.shape(node.array.name), strict=False):
            if isinstance(part, Whole):
                found.append(axis)
            for name in (n.name for n in part.walk() if isinstance(n, Name)):
                if name not in named and (other := axis_named(self.symbols, name)):
                    found.append(other)
                    named.add(name)
        return tuple(found)

    def shape(self, name: str) -> Shape:
        return shape_of(self.symbols, name)

    def broadcast_positions(self, axes: Sequence[Axis]) -> list[int] | None:
        """The element that a bare array with these axes stands for. None if it matches no frame."""
        for frame in self.frames:
            matches = {a.name: [i for b, i in frame if b.name == a.name] for a in axes}
            if sum(map(len, matches.values())) == len(axes) and all(matches.values()):
                return [matches[axis.name].pop(0) for axis in axes]
        return None

    def index(self, node: Node) -> Index | None:
        """The index that a bare name is, if it is one."""
        if not isinstance(node, Name):
            return None
        if node.name in self.bound:
            return self.bound[node.name]
        axis = axis_named(self.symbols, node.name)
        return Index(axis, at[0]) if axis and (at := self.broadcast_positions([axis])) else None

    def whole_array(self, name: str, node: Node) -> Expr:
        """The element that an array with no subscript stands for here."""
        shape = self.shape(name)
        if (at := self.broadcast_positions(shape)) is None:
            first = element(name, shape, [0] * len(shape))
            raise refuse(
                node.place,
                f"'{name}' is an array, where one value belongs",
                f"Write {signature(name, shape)} or {first} for one element, or sum({name}).",
            )
        return self.symbols[element(name, shape, at)]

    def pick(self, node: Element) -> Expr:
        """The element that an array with subscripts stands for here."""
        name, parts = node.array.name, node.operands
        if len(parts) != len(shape := self.shape(name)) or not parts:
            raise wrong_index_count(name, shape, len(parts), node.place)
        sliced = [axis for part, axis in zip(parts, shape, strict=True) if isinstance(part, Whole)]
        if (taken := self.broadcast_positions(sliced) if sliced else []) is None:
            cause = "this slice has many values, where one belongs"
            raise refuse(node.place, cause, f"Add them up with sum({node.written[:60]}).")
        at = []
        for part, axis in zip(parts, shape, strict=True):
            at.append(taken.pop(0) if isinstance(part, Whole) else self.position(part, axis))
        if all(0 <= i < len(axis.labels) for i, axis in zip(at, shape, strict=True)):
            return self.symbols[element(name, shape, at)]
        self.past_ends += 1
        return ZERO

    def position(self, node: Node, axis: Axis) -> int:
        """Where a subscript points along an axis. It may be past either end."""
        if index := self.index(node):
            return _position_on(index, axis, node)
        if isinstance(node, Label):
            return axis.position(node.label, node.place)
        if (written := node.written) in axis.positions:
            return axis.positions[written]
        if isinstance(node, Name) and node.name not in self.symbols:
            if not self.bound:
                raise axis.no_such_label(written, node.place)
            cause = f"'{written}' is neither an index here nor a label of '{axis.name}'"
            remedy = f"Sum over it, as in sum(... for {written} in {axis.name}), or correct it."
            raise refuse(node.place, cause, remedy)
        if isinstance(node, Conditional):
            a, test, b = node.operands
            return self.position(a if self._constant(test) else b, axis)
        if isinstance(node, Chain) and node.operators[0] in "+-":
            shifted = self._shifted_position(node, axis)
            if shifted is not None:
                return shifted
        value = self._constant(node)
        if value in axis.values:
            return axis.values.index(value)
        beyond = not min(axis.values) <= value <= max(axis.values)
        if beyond and any(map(self.index, node.walk())):
            return -1  # Any position that is off the axis will do.
        raise axis.no_such_label(written if beyond else f"{value:g}", node.place)

    def _shifted_position(self, node: Chain, axis: Axis) -> int | None:
        """Where an index plus or minus constants points, as age - 1 does. None for other sums."""
        signs = [1, *(1 if operator == "+" else -1 for operator in node.operators)]
        for k, part in enumerate(node.operands):
            if signs[k] > 0 and (index := self.index(part)):
                others = (j for j in range(len(signs)) if j != k)
                step = sum(signs[j] * self._constant(node.operands[j]) for j in others)
                if not float(step).is_integer():
                    raise refuse(node.place, "an index moves by whole steps", "Use floor().")
                return _position_on(index, axis, part) + int(step)
        return None

    def _constant(self, node: Node) -> float:
        """The value of a part of a subscript."""
        before, self.in_subscript = self.in_subscript, True
        try:
            faults, value = self.faults, self.lower(node)
        finally:
            self.in_subscript = before
        if self.faults > faults:
            raise InputError  # It is empty, since the fault has been reported.
        if value.op != "number" or not math.isfinite(value.value):
            raise refuse(
                node.place,
                "an index cannot depend on parameters, states or time",
                "Test the index instead, as in sum(I[a] for a in age if a == k).",
            )
        return value.value


def _position_on(index: Index, axis: Axis, node: Node) -> int:
    """The index's position on an axis, which is its own or one that its own is a part of."""
    if index.axis.name == axis.name:
        return index.position
    if index.axis.is_part_of(axis):
        return axis.positions[index.label]
    cause = f"'{node.written}' runs over '{index.axis.name}', but this place is for '{axis.name}'"
    raise refuse(node.place, cause, "Check the order of the indices.")
