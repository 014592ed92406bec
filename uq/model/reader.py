"""Read a model file. Each pass reports what it finds and goes on, so all errors come at once."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from uq.errors import Place, refuse, suggest
from uq.expr.graph import NAN, Expr, input_symbol, state_symbol
from uq.formats.language.document import Field, given
from uq.formats.language.equations import parse_equations
from uq.formats.language.names import MAX_NAME_LENGTH, initial_name, input_name, is_name
from uq.formats.language.syntax import Statement
from uq.formats.tables.times import Calendar
from uq.model.axes import (
    MAX_ELEMENTS,
    Axis,
    Shape,
    Slot,
    array_symbol,
    axis_symbol,
    elements,
    read_axis,
    select,
    selected,
    signature,
)
from uq.model.checks import check_baseline, check_derivation
from uq.model.compartments import Compartments
from uq.model.events import check_events, read_events
from uq.model.flattening import define, flatten_all, narrowest
from uq.model.model import Event, Input, Model, Series
from uq.model.scope import Scope
from uq.model.series import read_one_series
from uq.model.shapes import find_shapes
from uq.model.values import InputReader, as_data, declared_slots

MAX_STATES = 1000

_LABELS = ("name", "source", "time_unit")
_SECTIONS = ("axes", "parameters", "initial", "series", "events", "new_infections", "disease_free")
KEYS = (*_LABELS, "start_date", "infected", "show", "equations", *_SECTIONS)
_RESERVED = {"t": "time", "ngm_R0": "the computed R0"}


def read_model(root: Field, start_date: datetime.date | None = None) -> Model:
    """`start_date` is a study's, which replaces the model's own."""
    return _Reader(root, start_date).read()


def starting_on(model: Model, start_date: datetime.date) -> Model:
    """A model that is already read, with another date for t = 0."""
    if not any(series.is_dated for series in model.series.values()):
        written = model.written and {**model.written, "start_date": start_date.isoformat()}
        return replace(model, start_date=start_date, written=written)
    moved = read_model(given(model.written, model.name), start_date)
    notes, warnings = model.file_notes, model.file_warnings
    return replace(
        moved, place=model.place, text=model.text, file_notes=notes, file_warnings=warnings
    )


class _Reader:
    def __init__(self, root: Field, start_date: datetime.date | None) -> None:
        self.root, self.problems = root, root.problems
        if "model" in root.entries() and "equations" not in root.entries():
            remedy = "Give the model that it names, or run the study with `uq run`."
            raise refuse(Place(root.document.source.name), "this is a study, not a model", remedy)
        self.fields = root.table(KEYS)
        self.declared: dict[str, Place] = {}
        self.symbols: dict[str, Expr] = {}
        self.shapes: dict[str, Shape] = {}
        self.scope = Scope(self.symbols, self.problems)
        self.states: list[str] = []
        if "start_date" in self.fields:
            own = self.fields[
                "start_date"
            ].date()  # Without it, every date would be one more error.
            start_date = start_date or own
        self.calendar = Calendar(self.label("time_unit"), start_date)
        self.values = InputReader(self.scope, self.states, self.calendar)

    def read(self) -> Model:
        statements = self.statements()
        axes = self.axes()
        parameters = self.declare_parameters()
        series = self.series()
        groups, spare = self.declare_equations(statements, axes)
        moving = {name: group for name, group in groups.items() if group[0].is_rate}
        defined = {name: group for name, group in groups.items() if name not in moving}

        definitions = {name: self.symbols[name] for name in series}
        definitions |= define(defined, self.scope, self.symbols)
        rates = {
            e: r for group in moving.values() for e, r in flatten_all(group, self.scope).items()
        }
        for statement in spare:
            if statement.value and not statement.subscripts:
                self.scope.lower(statement.value)
        inputs: dict[str, Input] = {}
        for name, (slots, field) in parameters.items():
            inputs |= self.values.read(name, slots, field)
        targets = [*self.states, *inputs]
        compartments = Compartments(self.scope, self.states, KEYS)
        inputs |= self.initial_values(compartments, moving)
        check_derivation(inputs, self.problems)

        source = self.root.document.source
        texts = {key: self.label(key) for key in _LABELS}
        infected = compartments.infected(self.fields.get("infected"))
        model = Model(
            name=texts["name"] or Path(source.name).stem,
            place=Place(source.name),
            text=source.content,
            rates=rates,
            definitions=definitions,
            inputs=inputs,
            source=texts["source"],
            time_unit=texts["time_unit"],
            start_date=self.calendar.start,
            infected=infected,
            new_infections=compartments.new_infections(self.section("new_infections"), infected),
            disease_free=compartments.disease_free(self.section("disease_free"), infected),
            events=self.events(targets),
            show=self.shown(),
            axes=tuple(axes.values()),
            shapes=self.shapes,
            series=series,
            file_notes=tuple(note for file in self.values.files for note in file.notes),
            file_warnings=tuple(line for file in self.values.files for line in file.warnings),
        )
        self.problems.check()
        written = as_data(self.root, self.values.loaded) | {"name": model.name}
        if model.start_date:
            written["start_date"] = model.start_date.isoformat()
        model = replace(model, written=written)
        check_baseline(model, self.problems)
        self.problems.check()
        check_events(model, self.problems)
        self.problems.check()
        return model

    def events(self, targets: list[str]) -> tuple[Event, ...]:
        with self.problems.gather():
            if "events" in self.fields:
                symbols = {name: self.symbols[name] for name in targets}
                return read_events(self.fields["events"], self.scope, symbols)
        return ()

    def shown(self) -> tuple[str, ...]:
        names: list[str] = []
        with self.problems.gather():
            for entry in self.fields["show"].elements() if "show" in self.fields else []:
                name, slots = select(self.symbols, input_name(entry.string()), entry.place)
                if name not in self.symbols or self.symbols[name].op == "axis":
                    remedy = suggest(name, self.declared, "List states, definitions or parameters.")
                    self.problems.add(entry.place, f"unknown name '{name}'", remedy)
                names += selected(name, slots)
        return tuple(dict.fromkeys(names))

    def label(self, key: str) -> str:
        with self.problems.gather():
            return self.fields[key].string() if key in self.fields else ""
        return ""

    def section(self, key: str) -> dict[str, Field]:
        with self.problems.gather():
            return self.fields[key].entries(input_name) if key in self.fields else {}
        return {}

    def statements(self) -> list[Statement]:
        statements: list[Statement] = []
        field = self.fields.get("equations")
        with self.problems.gather():
            if field is not None:
                statements = parse_equations(field.text(), self.problems)
        if not statements:
            self.problems.add(
                (field or self.root).key_place,
                "the model has no equations",
                'Write equations = """ ... """ above the first [section].',
            )
            self.problems.check()
        return statements

    def declare(self, name: str, place: Place, symbol: Expr) -> bool:
        if name in _RESERVED:
            self.problems.add(place, f"'{name}' stands for {_RESERVED[name]}", "Use another name.")
        elif not is_name(name):
            self.problems.add(
                place,
                f"'{name[:MAX_NAME_LENGTH]}' cannot be a name",
                f"Use up to {MAX_NAME_LENGTH} letters, digits and underscores, a letter first. "
                "and, or, not, if and else are taken.",
            )
        elif name in self.declared:
            first, second = sorted([self.declared[name], place], key=lambda p: p.line or 0)
            self.problems.add(
                second,
                f"duplicate name '{name}': it is already defined"
                + (f" on line {first.line}" if first.line else ""),
                "Keep one of the two, or rename one.",
            )
        else:
            self.declared[name], self.symbols[name] = place, symbol
            return True
        return False

    def axes(self) -> dict[str, Axis]:
        axes, entries = {}, self.section("axes")
        for name, field in entries.items():
            with self.problems.gather():
                if name in KEYS and name not in ("name", "source", "show"):
                    remedy = "Move it above the first [section]."
                    raise refuse(field.key_place, f"'{name}' stands under [axes]", remedy)
                axis = read_axis(name, field)
                if self.declare(name, field.key_place, axis_symbol(axis)):
                    axes[name] = axis
        if len(axes) < len(entries):
            self.problems.check()  # Every use of a missing axis would be one more error.
        return axes

    def spread(self, name: str, shape: Shape, symbol: Callable[[str], Expr], place: Place) -> None:
        """Enter a name among the symbols, with its elements if it is an array."""
        if shape:
            if len(self.symbols) + math.prod(len(axis.labels) for axis in shape) > MAX_ELEMENTS:
                cause = f"the model is over the limit of {MAX_ELEMENTS:,} elements in all"
                self.problems.add(place, cause, "Use fewer strata, or arrays with fewer axes.")
                self.problems.check()
            self.shapes[name], self.symbols[name] = shape, array_symbol(name, shape)
        self.symbols |= {each: symbol(each) for each in elements(name, shape)}

    def declare_parameters(self) -> dict[str, tuple[list[Slot], Field]]:
        parameters, entries = {}, self.section("parameters")
        sound = True
        for name, field in entries.items():
            is_misplaced = {
                "infected": field.is_list,
                "time_unit": field.is_text,
                "start_date": isinstance(field.value, datetime.date),
            }
            if is_misplaced.get(name):
                cause = f"'{name}' stands under [parameters]"
                self.problems.add(field.key_place, cause, "Move it above the first [section].")
            elif "[" in name:
                remedy = 'Give the whole array: c = { axes = ["age"], value = [...] }.'
                self.problems.add(field.key_place, "a parameter's name has no index", remedy)
            elif self.declare(name, field.key_place, input_symbol(name)):
                slots = None
                with self.problems.gather():
                    slots = declared_slots(field, self.symbols)
                if slots is not None:
                    self.spread(name, tuple(s.axis for s in slots), input_symbol, field.key_place)
                    parameters[name] = (slots, field)
                sound &= slots is not None
        if not sound:
            self.problems.check()
        return parameters

    def series(self) -> dict[str, Series]:
        found = {}
        for name, field in self.section("series").items():
            if self.declare(name, field.key_place, NAN):
                with self.problems.gather():
                    self.symbols[name], found[name], points = read_one_series(
                        name, field, self.calendar, self.values.files
                    )
                    self.values.loaded[field.path] = points
        return found

    def declare_equations(
        self, statements: list[Statement], axes: Mapping[str, Axis]
    ) -> tuple[dict[str, list[Statement]], list[Statement]]:
        """The statements for each name, and those that could not be declared."""
        groups: dict[str, list[Statement]] = {}
        spare = []
        for statement in statements:
            name, place = statement.target.name, statement.target.place
            first = groups[name][0] if name in groups else None
            if (
                first
                and first.subscripts
                and statement.subscripts
                and first.is_rate == statement.is_rate
            ):
                groups[name].append(statement)
            elif self.declare(name, place, NAN):
                groups[name] = [statement]
            else:
                spare.append(statement)
        shapes = find_shapes(groups, axes, self.shapes, self.problems)
        for name, (first, *_) in groups.items():
            shape, place = shapes[name], first.target.place
            if not first.is_rate:
                self.spread(name, shape, lambda _: NAN, place)
                continue
            if len(self.states) + math.prod(len(axis.labels) for axis in shape) > MAX_STATES:
                cause = f"the model is over the limit of {MAX_STATES:,} states"
                self.problems.add(place, cause, "Use fewer states or strata.")
                self.problems.check()
            self.spread(name, shape, state_symbol, place)
            self.spread(initial_name(name), shape, input_symbol, place)
            self.states += elements(name, shape)
        return groups, spare

    def initial_values(
        self, compartments: Compartments, equations: Mapping[str, list[Statement]]
    ) -> dict[str, Input]:
        parts = []
        for key, field in self.section("initial").items():
            with self.problems.gather():
                state, slots = compartments.part(key.removesuffix("(0)"), field.key_place)
                listed = declared_slots(field, self.symbols)
                if listed and [s.axis for s in listed] != [s.axis for s in slots if s.whole]:
                    remedy = f"Leave them out. It is {signature(state, self.scope.shape(state))}."
                    self.problems.add(field.place, f"these are not the axes of '{state}'", remedy)
                elif len(listed) == len(slots):
                    slots = listed
                parts.append((field.key_place, self.values.read(initial_name(state), slots, field)))
        found = narrowest(parts, self.problems)
        for name, (first, *_) in equations.items():
            own = elements(name, self.scope.shape(name))
            if missing := [state for state in own if initial_name(state) not in found]:
                self.problems.add(
                    first.target.place,
                    f"missing initial value for '{name if missing == own else missing[0]}'",
                    f"Add a line such as {name} = 0 under [initial].",
                )
        return {name: found[name] for name in map(initial_name, self.states) if name in found}
