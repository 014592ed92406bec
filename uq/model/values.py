"""Read the values of parameters and initial values: numbers, formulas, nested lists and files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uq.errors import Place, Problems, listing, warn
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
from uq.formats.tables.matrix import read_matrix
from uq.formats.tables.matrix.frames import in_order, is_wide
from uq.formats.tables.matrix.labels import Dimension
from uq.formats.tables.source import KEYS, TableFile
from uq.formats.tables.times import Calendar
from uq.model.axes import MAX_AXES, Axis, Slot, along, element, require_axis, selected, signature
from uq.model.data_files import DataFiles
from uq.model.flattening import with_axis_names
from uq.model.model import Input
from uq.model.scope import Scope
from uq.model.solve_key import read_equations
from uq.model.solving import Equation

Formulas = dict[str, tuple[Expr, Place]]
"""The formula of each element, and where it was written."""

_KEYS = ("value", "about", "unit", "bounds", "fixed", "axes", "file", "solve")
# These belong to a file. Where there is none, they may be the labels of an axis.
_WITH_FILE = tuple(key for key in KEYS if key != "file")


def read_values(name: str, slots: Sequence[Slot], field: Field, scope: Scope) -> Formulas:
    """A formula for each element. A list or a table runs along the first axis taken whole."""
    return _values(name, with_axis_names(slots), field, scope)


def _values(name: str, slots: list[Slot], field: Field, scope: Scope) -> Formulas:
    shape, place = tuple(slot.axis for slot in slots), field.place
    with field.problems.gather():
        if field.is_frame and (axes := _dimensions(slots)):
            file = TableFile.named_by({"file": field})
            field = field.standing_for(_array_in(file, axes, name, field.place))
            warn(file.warnings)
        elif field.is_frame:
            remedy = 'For an array, give {"axes": ["age"], "value": ...} among the parameters.'
            raise field.error(
                f"{field.label} must be a number, not a {type(field.value).__name__}", remedy
            )
        if field.is_list or (field.is_table and any(slot.whole for slot in slots)):
            return _listed(name, slots, field, scope)
        if not field.is_text:
            return dict.fromkeys(selected(name, slots), (number(field.number()), place))
        node = scope.parse(field)
        values = scope.expand(slots, place, lambda: scope.lower(node), broadcast=True)
        return {element(name, shape, at): (value, place) for at, value in values.items()}
    return dict.fromkeys(selected(name, slots), (NAN, place))


def _dimensions(slots: Sequence[Slot]) -> list[Dimension]:
    return [Dimension(s.axis.labels, s.axis.name, s.name) for s in slots if s.whole]


def _array_in(
    file: TableFile, axes: Sequence[Dimension], name: str, place: Place, time_unit: str = ""
) -> list[Any]:
    """The values in a file, a DataFrame or a Series, as nested lists in the order of the axes."""
    if file.frame is not None and file.keys.keys() == {"file"} and is_wide(file.frame, axes):
        return in_order(file.frame, axes, file, place)
    return list(read_matrix(file, axes, name.removesuffix("(0)"), time_unit).tolist())


def _listed(name: str, slots: list[Slot], field: Field, scope: Scope) -> Formulas:
    """Give each entry of a list or a table to one label, and read it along the remaining axes."""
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
        cause = f"this list has {len(entries)} entries, but '{axis.name}' has {len(axis.labels)}"
        remedy = f"Give one for each of {listing(axis.labels, 12)}."
        if len(slots) > 1:
            remedy += f" The outer list runs along the first axis of {whole}."
        raise field.error(cause, remedy)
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
    """The formulas in terms of inputs alone.

    In that of an initial value, a state means its own initial value, and t means 0. A parameter
    may use neither.
    """
    found, reported = dict(formulas), set()
    varying = [name for name, (formula, _) in formulas.items() if formula.varies]
    if not varying:
        return found
    start = {state_symbol(s): input_symbol(initial_name(s)) for s in states}
    frozen = rewrite((formulas[name][0] for name in varying), start | {TIME: ZERO})
    for name, value in zip(varying, frozen, strict=True):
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
        axis = require_axis(symbols, name.strip(), entry.place)
        slots.append(along(axis, index.strip(), whole=True))
    return slots


class InputReader:
    """Reads the entries of [parameters] and [initial]."""

    def __init__(
        self, scope: Scope, states: Sequence[str], calendar: Calendar, files: DataFiles
    ) -> None:
        self.scope, self.states, self.calendar, self.files = scope, states, calendar, files

    def read(self, name: str, slots: Sequence[Slot], field: Field) -> dict[str, Input]:
        """An input for each element that the slots cover. It is NaN if the entry is faulty."""
        problems, keys = field.problems, _entry_keys(field, slots)
        details = _details(keys, problems)
        equations: dict[str, Equation] = {}
        with problems.gather():
            if "solve" in keys:
                equations = read_equations(name, slots, keys["solve"], self.scope)
        formulas: Formulas = dict.fromkeys(selected(name, slots), (NAN, field.place))
        with problems.gather():
            if "file" in keys and "value" in keys:
                raise keys["file"].error(f"'{name}' has a value and a file", "Keep one of the two.")
            if "file" in keys:
                formulas = self._from_file(name, slots, field, keys)
            elif "value" in keys:
                formulas = read_values(name, slots, keys["value"], self.scope)
            elif "solve" in keys:
                low, high = details.get("bounds", (-math.inf, math.inf))
                guess = (low + high) / 2 if math.isfinite(high - low) else 1
                formulas = dict.fromkeys(formulas, (number(guess), field.place))
            elif len(keys) == len(field.entries()):  # Or else a misspelt key has been reported.
                raise field.error(f"'{name}' has no value", "Add value = ... to it.")
        formulas = as_inputs(formulas, self.states, problems)
        inputs = {each: Input(*formula, **details) for each, formula in formulas.items()}
        for each, equation in equations.items():
            inputs[each] = replace(inputs[each], place=keys["solve"].place, equation=equation)
        return inputs

    def _from_file(
        self, name: str, slots: Sequence[Slot], table: Field, keys: Mapping[str, Field]
    ) -> Formulas:
        if not (axes := _dimensions(slots)):
            remedy = 'Add axes = ["age", "age"].'
            raise keys["file"].error("a file gives the values of an array", remedy)
        place = keys["file"].place
        values = _array_in(self.files.open(keys), axes, name, place, self.calendar.unit)
        self.files.record(table, value=values)
        if keys["file"].is_frame:  # Its cells are not yet known to be numbers.
            return read_values(name, slots, replace(keys["file"], value=values), self.scope)
        flat = zip(selected(name, slots), np.ravel(values), strict=True)
        return {each: (number(value), place) for each, value in flat}


def _entry_keys(field: Field, slots: Sequence[Slot]) -> dict[str, Field]:
    """An entry is either a table of keys, such as value and bounds, or the value itself.

    A table is the value if it is keyed by the labels of the first axis: { young = 1, old = 2 }.
    """
    axis_labels = next((set(slot.axis.labels) for slot in slots if slot.whole), set())
    if not field.is_table or axis_labels.difference(_KEYS).intersection(field.entries()):
        return {"value": field}
    return field.table((*_KEYS, *_WITH_FILE) if "file" in field.entries() else _KEYS)


def _details(keys: Mapping[str, Field], problems: Problems) -> dict[str, Any]:
    """The keys that are passed on to `Input` as they are."""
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
