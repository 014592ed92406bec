"""Read the values of parameters and initial values: numbers, formulas, nested lists and files."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uq.errors import Place, Problems, listing
from uq.expr.graph import (
    NAN,
    TIME,
    ZERO,
    Expr,
    input_symbol,
    labels,
    number,
    rewrite,
    state_symbol,
)
from uq.formats.language.document import Field
from uq.formats.language.names import ascii_name, initial_name
from uq.formats.language.parser import parse_expression
from uq.formats.tables.grid import locate
from uq.formats.tables.labels import Dimension
from uq.formats.tables.matrix import read_matrix
from uq.formats.tables.source import KEYS, TableFile
from uq.formats.tables.times import Calendar
from uq.model.axes import MAX_AXES, Axis, Slot, along, element, needed_axis, selected, signature
from uq.model.flattening import with_axis_names
from uq.model.model import Input
from uq.model.scope import Scope
from uq.model.solving import Equation
from uq.model.targets import read_equations

Formulas = dict[str, tuple[Expr, Place]]

_KEYS = ("value", "about", "unit", "bounds", "fixed", "axes", "file", "solve")
# These belong to a file. Where there is none, they may be the labels of an axis.
_WITH_FILE = tuple(key for key in KEYS if key != "file")


def read_values(name: str, slots: Sequence[Slot], field: Field, scope: Scope) -> Formulas:
    """A formula for each element. A list or a table runs along the first axis taken whole."""
    return _values(name, with_axis_names(slots), field, scope)


def _values(name: str, slots: list[Slot], field: Field, scope: Scope) -> Formulas:
    shape, place = tuple(slot.axis for slot in slots), field.place
    with field.problems.gather():
        if field.is_list or (field.is_table and any(slot.whole for slot in slots)):
            return _listed(name, slots, field, scope)
        if not field.is_text:
            return dict.fromkeys(selected(name, slots), (number(field.number()), place))
        node = parse_expression(field.text())
        values = scope.expand(slots, place, lambda: scope.lower(node), framed=True)
        return {element(name, shape, at): (value, place) for at, value in values.items()}
    return dict.fromkeys(selected(name, slots), (NAN, place))


def _listed(name: str, slots: list[Slot], field: Field, scope: Scope) -> Formulas:
    k = next((k for k, slot in enumerate(slots) if slot.whole), None)
    whole = signature(name, tuple(slot.axis for slot in slots))
    if k is None:
        remedy = f"It is {whole}: take out the inner brackets."
        if not slots:
            remedy = 'For an array, write { axes = ["age"], value = [...] } under [parameters].'
            if name.endswith("(0)"):
                remedy = f"For an array, give its equation an index: d{name[:-3]}[age]/dt = ..."
        raise field.error(f"{field.label} must be a number, not a list", remedy)
    axis = slots[k].axis
    entries = _by_label(axis, field) if field.is_table else field.elements()
    if len(entries) != len(axis.labels):
        raise field.error(
            f"this list has {len(entries)} entries, but '{axis.name}' has {len(axis.labels)}",
            f"Give one for each of {listing(axis.labels, 12)}."
            + f" The outer list runs along the first axis of {whole}." * (len(slots) > 1),
        )
    found: Formulas = {}
    for i, entry in enumerate(entries):
        one = replace(slots[k], positions=[i], whole=False)
        found |= _values(name, [*slots[:k], one, *slots[k + 1 :]], entry, scope)
    return found


def _by_label(axis: Axis, field: Field) -> list[Field]:
    entries = field.entries()
    for label, entry in entries.items():
        axis.position(label, entry.key_place)
    if missing := [label for label in axis.labels if label not in entries]:
        raise field.error(
            f"there is no value for {listing(missing, 5)}", "Give one for each label."
        )
    return [entries[label] for label in axis.labels]


def as_inputs(formulas: Formulas, states: Sequence[str], problems: Problems) -> Formulas:
    """In the formula of an initial value, states and time are those at t = 0."""
    found, reported = dict(formulas), set()
    moving = [name for name, (formula, _) in formulas.items() if formula.varies]
    start = {state_symbol(s): input_symbol(initial_name(s)) for s in states if moving}
    frozen = rewrite((formulas[name][0] for name in moving), start | {TIME: ZERO})
    for name, value in zip(moving, frozen, strict=True):
        formula, place = formulas[name]
        found[name] = (value if name.endswith("(0)") else NAN, place)
        if not name.endswith("(0)") and place not in reported:
            reported.add(place)
            used = listing(labels([formula], "state") or ["t"], 5)
            problems.add(
                place,
                f"the parameter '{name}' depends on {used}",
                "A parameter is constant in time. Define this one in the equations instead.",
            )
    return found


def declared_slots(field: Field, symbols: Mapping[str, Expr]) -> list[Slot]:
    """The `axes` of an entry. Of two that are the same, one may have a name: "b in age"."""
    if not field.is_table or not (listed := field.entries().get("axes")):
        return []
    entries = [listed] if listed.is_text else listed.elements()
    if len(entries) > MAX_AXES:
        raise listed.error(f"an array is over the limit of {MAX_AXES} axes", "List fewer.")
    slots = []
    for entry in entries:
        index, _, name = ascii_name(entry.string()).rpartition(" in ")
        axis = needed_axis(symbols, name.strip(), entry.place)
        slots.append(along(axis, index.strip(), whole=True))
    return slots


class InputReader:
    """Reads the entries of [parameters] and [initial]."""

    def __init__(self, scope: Scope, states: Sequence[str], calendar: Calendar) -> None:
        self.scope, self.states, self.calendar = scope, states, calendar
        self.files: list[TableFile] = []
        self.loaded: dict[tuple[str | int, ...], dict[str, Any]] = {}
        """For the path of each table that names a file, the keys that can stand in its place."""

    def read(self, name: str, slots: Sequence[Slot], field: Field) -> dict[str, Input]:
        problems = field.problems
        labels = next((set(slot.axis.labels) for slot in slots if slot.whole), set())
        detailed = field.is_table and not labels.difference(_KEYS).intersection(field.entries())
        has_file = detailed and "file" in field.entries()
        allowed = (*_KEYS, *_WITH_FILE) if has_file else _KEYS
        keys = field.table(allowed) if detailed else {"value": field}
        formulas: Formulas = dict.fromkeys(selected(name, slots), (NAN, field.place))
        details = _details(keys, problems)
        equations: dict[str, Equation] = {}
        with problems.gather():
            if "solve" in keys:
                equations = read_equations(name, slots, keys["solve"], self.scope.symbols)
        with problems.gather():
            if "file" in keys and "value" in keys:
                raise keys["file"].error(f"'{name}' has a value and a file", "Keep one of the two.")
            if "file" in keys:
                formulas = self.from_file(name, slots, field, keys)
            elif "value" in keys:
                formulas = read_values(name, slots, keys["value"], self.scope)
            elif "solve" in keys:
                low, high = details.get("bounds", (-math.inf, math.inf))
                guess = (low + high) / 2 if math.isfinite(high - low) else 1
                formulas = dict.fromkeys(formulas, (number(guess), field.place))
            elif len(keys) == len(field.entries()):
                raise field.error(f"'{name}' has no value", "Add value = ... to it.")
        formulas = as_inputs(formulas, self.states, problems)
        inputs = {each: Input(*formula, **details) for each, formula in formulas.items()}
        for each, equation in equations.items():
            inputs[each] = replace(inputs[each], place=keys["solve"].place, equation=equation)
        return inputs

    def from_file(
        self, name: str, slots: Sequence[Slot], table: Field, keys: Mapping[str, Field]
    ) -> Formulas:
        axes = [Dimension(s.axis.labels, s.axis.name, s.name) for s in slots if s.whole]
        if not axes:
            remedy = 'Add axes = ["age", "age"].'
            raise keys["file"].error("a file gives the values of an array", remedy)
        self.files.append(file := existing(keys))
        values = read_matrix(file, axes, name.removesuffix("(0)"), self.calendar.unit)
        self.loaded[table.path] = {"value": values.tolist()}
        place = keys["file"].place
        flat = zip(selected(name, slots), values.ravel(), strict=True)
        return {each: (number(value), place) for each, value in flat}


def existing(keys: Mapping[str, Field]) -> TableFile:
    file = TableFile.named_by(keys)
    # Unlike Path's methods, this does not raise for a name that the system cannot hold.
    if not os.path.isfile(locate(file.path)[0]):  # noqa: PTH113
        remedy = "Give its path from the folder of the model file."
        raise file.keys["file"].error(f"there is no file '{str(file.path)[:200]}'", remedy)
    return file


def _details(keys: Mapping[str, Field], problems: Problems) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, detail in keys.items():
        with problems.gather():
            if key == "bounds":
                found[key] = detail.interval(infinite=True)
            elif key == "fixed":
                found[key] = detail.boolean()
            elif key in ("about", "unit"):
                found[key] = detail.string()
    return found


def as_data(field: Field, loaded: Mapping[tuple[str | int, ...], dict[str, Any]]) -> Any:
    """A sound document as JSON can hold it, with the values of its files in place."""
    if field.is_table:
        own = loaded.get(field.path, {})
        replaced = ("file", "column", *_WITH_FILE) if own else ()
        entries = field.entries().items()
        return {k: as_data(e, loaded) for k, e in entries if k not in replaced} | own
    if field.is_list:
        return [as_data(entry, loaded) for entry in field.elements()]
    value = field.value.item() if isinstance(field.value, np.generic) else field.value
    return str(value) if isinstance(value, float) and math.isinf(value) else value
