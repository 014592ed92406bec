"""The indices that are in force while an expression is read, and the elements that they pick."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence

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
    wrong_count,
)

MAX_WORK = 2_000_000
GATHERING = ("sum", "min", "max")

Index = tuple[Axis, int]


class Indexing(ABC):
    """A fault in an index raises InputError."""

    def __init__(self, symbols: Mapping[str, Expr]) -> None:
        self.symbols = symbols
        self.bound: dict[str, Index] = {}
        # What an array with no index follows: the slots taken whole, or else all of them.
        self.frames: tuple[tuple[Index, ...], ...] = ()
        self.work = self.faults = self.past_ends = 0
        self.in_subscript = False
        # Each sum, its indices past an end, and its node, kept so that no other takes its id.
        self.sums: dict[tuple[object, ...], tuple[Expr, int, Call]] = {}

    @abstractmethod
    def lower(self, node: Node) -> Expr: ...

    def expand(
        self,
        slots: Sequence[Slot],
        place: Place,
        value: Callable[[], Expr],
        keep: Callable[[Positions], bool] = lambda _: True,
        framed: bool = False,
    ) -> dict[Positions, Expr]:
        """The value at each position. After a fault the rest are NaN, so it is reported once.

        If `framed`, an array with no index follows the slots even where none is taken whole.
        """
        outer, frames, faults, start = self.bound, self.frames, self.faults, self.work
        count = math.prod(len(slot.positions) for slot in slots)
        self._afford(count, place)
        names, whole = [slot.name for slot in slots], [slot.whole for slot in slots]
        found: dict[Positions, Expr] = {}
        try:
            for at in filter(keep, covered(slots)):
                indices = tuple((slot.axis, i) for slot, i in zip(slots, at, strict=True))
                self.bound = outer | {n: i for n, i in zip(names, indices, strict=True) if n}
                if framed or any(whole):
                    taken = tuple(i for i, is_whole in zip(indices, whole, strict=True) if is_whole)
                    self.frames = (taken, indices)
                before = self.work
                found[at] = value() if self.faults == faults else NAN
                # The first element may have filled the store of sums that the others draw on.
                if len(found) == 2:
                    self._afford((self.work - before) * (count - 2), place)
                elif self.work > start:
                    self._afford(0, place)
        finally:
            self.bound, self.frames = outer, frames
            if not outer and not frames:
                self.sums.clear()
        return found

    def _afford(self, work: int, place: Place) -> None:
        if self.work + work > MAX_WORK:
            raise refuse(
                place,
                f"written out for each element, this is over the limit of {MAX_WORK:,} terms",
                "Give inner sums names, on lines of their own, or use fewer strata.",
            )

    def free_axes(self, node: Node, bound: Collection[str]) -> Shape:
        """The axes along which an expression has many values: those of I, I[:] or I[age]."""
        if isinstance(node, Name):
            axis = axis_named(self.symbols, node.name)
            return () if node.name in bound else (axis,) if axis else self.shape(node.name)
        if isinstance(node, Element):
            found: list[Axis] = []
            named: set[str] = set(bound)
            for part, axis in zip(node.operands, self.shape(node.array.name), strict=False):
                found += [axis] * isinstance(part, Whole)
                for name in (n.name for n in part.walk() if isinstance(n, Name)):
                    if name not in named and (other := axis_named(self.symbols, name)):
                        found.append(other)
                        named.add(name)
            return tuple(found)
        if isinstance(node, Over):
            bound = {*bound, *(index.name for index, _ in node.loops)}
        if isinstance(node, Call) and len(node.operands) == 1:
            if node.function.name in GATHERING and not isinstance(node.operands[0], Over):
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

    def shape(self, name: str) -> Shape:
        return shape_of(self.symbols, name)

    def followed(self, axes: Sequence[Axis]) -> list[int] | None:
        """The positions of an array or slice that stands for its elements, one by one."""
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
        return (axis, at[0]) if axis and (at := self.followed([axis])) else None

    def whole_array(self, name: str, node: Node) -> Expr:
        shape = self.shape(name)
        if (at := self.followed(shape)) is None:
            first = element(name, shape, [0] * len(shape))
            raise refuse(
                node.place,
                f"'{name}' is an array, where one value belongs",
                f"Write {signature(name, shape)} or {first} for one element, or sum({name}).",
            )
        return self.symbols[element(name, shape, at)]

    def pick(self, node: Element) -> Expr:
        name, parts = node.array.name, node.operands
        if len(parts) != len(shape := self.shape(name)) or not parts:
            raise wrong_count(name, shape, len(parts), node.place)
        sliced = [axis for part, axis in zip(parts, shape, strict=True) if isinstance(part, Whole)]
        if (taken := self.followed(sliced) if sliced else []) is None:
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
            return _moved(index, axis, node)
        if isinstance(node, Label):
            return axis.position(node.label, node.place)
        if (written := node.written) in axis.positions:
            return axis.positions[written]
        if isinstance(node, Name) and node.name not in self.symbols:
            if not self.bound:
                raise axis.lacks(written, node.place)
            cause = f"'{written}' is neither an index here nor a label of '{axis.name}'"
            remedy = f"Sum over it, as in sum(... for {written} in {axis.name}), or correct it."
            raise refuse(node.place, cause, remedy)
        if isinstance(node, Conditional):
            a, test, b = node.operands
            return self.position(a if self._constant(test) else b, axis)
        if isinstance(node, Chain) and node.operators[0] in "+-":
            signs = [1, *(1 if mark == "+" else -1 for mark in node.operators)]
            for k, part in enumerate(node.operands):
                if signs[k] > 0 and (index := self.index(part)):
                    others = (j for j in range(len(signs)) if j != k)
                    step = sum(signs[j] * self._constant(node.operands[j]) for j in others)
                    if not float(step).is_integer():
                        raise refuse(node.place, "an index moves by whole steps", "Use floor().")
                    return _moved(index, axis, part) + int(step)
        value = self._constant(node)
        if value in axis.values:
            return axis.values.index(value)
        beyond = not min(axis.values) <= value <= max(axis.values)
        if beyond and any(map(self.index, node.walk())):
            return -1
        raise axis.lacks(written if beyond else f"{value:g}", node.place)

    def _constant(self, node: Node) -> float:
        before, self.in_subscript = self.in_subscript, True
        try:
            faults, value = self.faults, self.lower(node)
        finally:
            self.in_subscript = before
        if self.faults > faults:
            raise InputError
        if value.op != "number" or not math.isfinite(value.value):
            raise refuse(
                node.place,
                "an index cannot depend on parameters, states or time",
                "Test the index instead, as in sum(I[a] for a in age if a == k).",
            )
        return value.value


def _moved(index: Index, axis: Axis, node: Node) -> int:
    own, at = index
    if own.name == axis.name:
        return at
    if own.lies_on(axis):
        return axis.positions[own.labels[at]]
    cause = f"'{node.written}' runs over '{own.name}', but this place is for '{axis.name}'"
    raise refuse(node.place, cause, "Check the order of the indices.")
