"""Axes, and the arrays that lie along them.

An array is flattened into one scalar for each element. Among a model's symbols, the names of axes
and arrays stand for nodes that describe them, and that never enter an expression.
"""

import itertools
import json
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from uq.errors import InputError, Place, listing, refuse, suggest
from uq.expr.graph import Expr, make
from uq.expr.printing import format_number
from uq.formats.language.document import Field
from uq.formats.language.names import element_name, split_element

MAX_LABELS = 1000
MAX_LABEL_LENGTH = 60
MAX_AXES = 8
MAX_ELEMENTS = 50_000


@dataclass(frozen=True)
class Axis:
    """A dimension along which a model is stratified, such as age."""

    name: str
    labels: tuple[str, ...]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.labels)}

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        """The labels, if they are all numbers."""
        try:
            numbers = tuple(map(float, self.labels))
        except ValueError:
            return ()
        return numbers if all(map(math.isfinite, numbers)) else ()

    @cached_property
    def values(self) -> Sequence[float]:
        """What an index is in arithmetic: its label, or else its place counted from 1."""
        return self.numbers or range(1, len(self.labels) + 1)

    def position(self, label: str, place: Place) -> int:
        if label not in self.positions:
            raise self.no_such_label(label, place)
        return self.positions[label]

    def no_such_label(self, label: str, place: Place) -> InputError:
        """The error for a label that is not on this axis."""
        remedy = f"Its labels are {listing(self.labels, 12)}."
        remedy = f"{suggest(label, () if self.numbers else self.labels)} {remedy}".strip()
        return refuse(place, f"the axis '{self.name}' has no label '{label[:100]}'", remedy)

    def is_part_of(self, other: "Axis") -> bool:
        """Whether an index of this axis can stand for one of the other, as adults among ages."""
        is_subset = not self.numbers and all(label in other.positions for label in self.labels)
        return self.name == other.name or is_subset


Shape = tuple[Axis, ...]
Positions = tuple[int, ...]


@dataclass(frozen=True)
class Slot:
    """The positions along one axis that an equation or a key covers, and the index's name."""

    axis: Axis
    positions: Sequence[int]
    name: str = ""
    whole: bool = False
    """Whether the axis is taken whole, as by `:` or no subscript. Bare arrays broadcast over it."""


def along(axis: Axis, name: str = "", whole: bool = False) -> Slot:
    """The slot that covers all of an axis."""
    return Slot(axis, range(len(axis.labels)), name, whole)


def covered(slots: Sequence[Slot]) -> Iterable[Positions]:
    """The positions of each element that the slots cover, the last axis running fastest."""
    return itertools.product(*(slot.positions for slot in slots))


def axis_symbol(axis: Axis) -> Expr:
    return make("axis", label=json.dumps([axis.name, *axis.labels]))


def array_symbol(name: str, shape: Shape) -> Expr:
    return make("array", *map(axis_symbol, shape), label=name)


@lru_cache(maxsize=1024)
def _axes_of(symbol: Expr | None) -> Shape:
    """The axes of an array's or an axis's symbol. Any other has none."""
    if symbol is None or symbol.op not in ("axis", "array"):
        return ()
    if symbol.op == "array":
        return tuple(_axes_of(arg)[0] for arg in symbol.args)
    name, *labels = json.loads(symbol.label)
    return (Axis(name, tuple(labels)),)


def shape_of(symbols: Mapping[str, Expr], name: str) -> Shape:
    symbol = symbols.get(name)
    return _axes_of(symbol) if symbol is not None and symbol.op == "array" else ()


def axis_named(symbols: Mapping[str, Expr], name: str) -> Axis | None:
    symbol = symbols.get(name)
    return _axes_of(symbol)[0] if symbol is not None and symbol.op == "axis" else None


def require_axis(symbols: Mapping[str, Expr], name: str, place: Place) -> Axis:
    """The axis of this name. Raises InputError if there is none."""
    if axis := axis_named(symbols, name):
        return axis
    known = [other for other, symbol in symbols.items() if symbol.op == "axis"]
    remedy = suggest(name, known, f'Declare it under [axes]: {name} = ["a", "b"], or a count.')
    raise refuse(place, f"'{name}' is not an axis", remedy)


def element(name: str, shape: Shape, positions: Sequence[int]) -> str:
    return element_name(name, [axis.labels[i] for axis, i in zip(shape, positions, strict=True)])


def elements(name: str, shape: Shape) -> list[str]:
    """The names of an array's elements, the last axis running fastest. A scalar is its own."""
    return [element_name(name, at) for at in itertools.product(*(axis.labels for axis in shape))]


def signature(name: str, shape: Shape) -> str:
    """The array with its axes: C[age, age]."""
    return element_name(name, [axis.name for axis in shape]).replace(",", ", ")


def select(symbols: Mapping[str, Expr], key: str, place: Place) -> tuple[str, list[Slot]]:
    """The name in a key, and the part of it that is meant: all of C, C[child,old] or C[child,:]."""
    name, labels = split_element(key)
    shape = shape_of(symbols, name)
    if not labels or (labels in (["*"], [":"]) and shape):
        return name, [along(axis, whole=True) for axis in shape]
    if name not in symbols:
        return name, []
    if len(labels) != len(shape):
        raise wrong_index_count(name, shape, len(labels), place)
    return name, [
        along(axis, whole=True)
        if label in ("*", ":", axis.name) and label not in axis.positions
        else Slot(axis, [axis.position(label, place)])
        for axis, label in zip(shape, labels, strict=True)
    ]


def selected(name: str, slots: Sequence[Slot]) -> list[str]:
    """The names of the elements that the slots cover."""
    shape = tuple(slot.axis for slot in slots)
    return [element(name, shape, at) for at in covered(slots)]


def wrong_index_count(name: str, shape: Shape, count: int, place: Place) -> InputError:
    """The error for the wrong number of indices."""
    if not shape:
        remedy = (
            f"Write {name} alone, and group terms with round brackets. An array has an index on "
            'the left of its equation, or axes = ["age"] under [parameters].'
        )
        return refuse(place, f"'{name}' is not an array", remedy)
    cause = f"'{name}' takes {len(shape)} {'index' if len(shape) == 1 else 'indices'}, not {count}"
    return refuse(place, cause, f"It is {signature(name, shape)}.")


def read_axis(name: str, field: Field) -> Axis:
    if not field.is_list:
        if field.is_text or field.is_table:
            remedy = f'Write {name} = ["young", "old"], or {name} = 16.'
            raise field.error("an axis is a list of labels, or a count", remedy)
        return Axis(name, tuple(map(str, range(1, field.integer(1, MAX_LABELS) + 1))))
    if not 0 < len(entries := field.elements()) <= MAX_LABELS:
        raise field.error(f"an axis has from 1 to {MAX_LABELS:,} labels", "Change the list.")
    labels: dict[str, None] = {}
    for entry in entries:
        label = entry.string().strip() if entry.is_text else format_number(entry.number())
        if label in labels:
            raise entry.error(f"duplicate label '{label}'", "List it once.")
        has_bad_character = any(
            c in ",[]\"'“”‘’" or unicodedata.category(c)[0] == "C" for c in label
        )
        if has_bad_character or label in ("", "*", ":") or len(label) > MAX_LABEL_LENGTH:
            raise entry.error(
                "this cannot be a label",
                f"Use up to {MAX_LABEL_LENGTH} characters, with no comma, quote or square "
                'bracket: "0-4", "65+".',
            )
        labels[label] = None
    return Axis(name, tuple(labels))
