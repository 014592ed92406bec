"""Build a model from a document. This is the only place where models are made from scratch.

A document is the root `Field` of a TOML text (`parse_document`) or of a dict (`given`), and the two
are read alike. All the names are declared first, so that an expression may use a name from any
section. The expressions are then turned into graphs, and the model is checked at its baseline.

Each step records the problems that it finds and goes on, so that they are all reported at once.
Reading stops early only where one mistake would cause a flood of others.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from uq.errors import InputError, Place, listing, refuse, suggest
from uq.expr.graph import NAN, Expr, input_symbol, number, state_symbol
from uq.formats.language.document import Field, given
from uq.formats.language.equations import parse_equations
from uq.formats.language.functions import MAX_INLINED_TERMS, Inliner
from uq.formats.language.names import (
    MAX_NAME_LENGTH,
    UNFILLED,
    initial_name,
    input_name,
    is_name,
    split_element,
)
from uq.formats.language.pasted.advice import with_pasted_lines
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
from uq.model.checks import check_derivation, check_model
from uq.model.compartments import Compartments
from uq.model.data_files import DataFiles
from uq.model.definitions import read_definitions
from uq.model.events import read_events
from uq.model.flattening import flatten_all, merge_parts
from uq.model.functions import check_functions
from uq.model.model import Event, Input, Model, Series
from uq.model.scope import Scope
from uq.model.series import read_one_series
from uq.model.shapes import find_shapes
from uq.model.values import InputReader, declared_slots

MAX_STATES = 1000

_LABELS = ("name", "source", "time_unit")
_SECTIONS = ("axes", "parameters", "initial", "series", "events", "new_infections", "disease_free")
KEYS = (*_LABELS, "start_date", "infected", "show", "equations", *_SECTIONS)
_RESERVED = {"t": "time", "ngm_R0": "the computed R0"}


def read_model(root: Field, start_date: datetime.date | None = None) -> Model:
    """The checked model. Raises InputError with every problem that was found.

    Args:
        root: A table with the keys of a model file. It may be part of a study's document.
        start_date: A study's date for t = 0, which replaces the model's own.
    """
    if "model" in root.entries() and "equations" not in root.entries():
        remedy = "Give the model that it names, or run the study with `uq run`."
        raise refuse(Place(root.document.source.name), "this is a study, not a model", remedy)
    try:
        model = _Reader(root, start_date).read()
    except InputError as error:
        raise _with_advice(error, root) from None
    check_model(model, root.problems)
    root.problems.check()
    return model


def _with_advice(error: InputError, root: Field) -> InputError:
    """The error, with any line that was pasted from another language shown as uq would have it."""
    with suppress(InputError, KeyError):
        fields = root.entries()
        names = {
            key: [split_element(name)[0].removesuffix("(0)") for name in field.entries(input_name)]
            for key, field in fields.items()
            if field.is_table
        }
        others = [name for key in ("axes", "parameters", "series") for name in names.get(key, [])]
        return with_pasted_lines(
            error, fields["equations"].text(), names.get("initial", []), others
        )
    return error


def model_of_inputs(name: str, place: Place, baselines: Mapping[str, float]) -> Model:
    """A model with no equations, for runs that a Python function or another program makes.

    Its inputs may have any names, and a baseline may be NaN, so nothing is checked.
    """
    inputs = {key: Input(number(value), place) for key, value in baselines.items()}
    return Model(name, place, text="", rates={}, definitions={}, inputs=inputs)


def starting_on(model: Model, start_date: datetime.date) -> Model:
    """The model with another date for t = 0. It is built again if that moves a series."""
    if not any(series.is_dated for series in model.series.values()):
        written = model.written and {**model.written, "start_date": start_date.isoformat()}
        return replace(model, start_date=start_date, written=written)
    return replace(
        read_model(given(model.written, model.name), start_date),
        place=model.place,
        text=model.text,
        file_notes=model.file_notes,
        file_warnings=model.file_warnings,
        constants=model.constants,
    )


class _Equations(NamedTuple):
    """The statements of a model, grouped by the name on their left."""

    rates: dict[str, list[Statement]]
    definitions: dict[str, list[Statement]]
    rejected: list[Statement]
    """Those whose name could not be declared."""


class _Reader:
    def __init__(self, root: Field, start_date: datetime.date | None) -> None:
        self.root, self.problems = root, root.problems
        self.fields = root.table(KEYS)
        self.declared: dict[str, Place] = {}
        self.symbols: dict[str, Expr] = {}
        """What each name stands for. It is NaN until the name's expression has been read."""
        self.shapes: dict[str, Shape] = {}
        self.scope = Scope(self.symbols, self.problems)
        self.states: list[str] = []
        if "start_date" in self.fields:
            # A bad date raises at once, since every dated series would be one more error.
            in_document = self.fields["start_date"].date()
            start_date = start_date or in_document
        self.calendar = Calendar(self.label("time_unit"), start_date)
        self.files = DataFiles()

    def read(self) -> Model:
        statements = self.statements()
        self.check_filled()
        axes = self.axes()
        parameters = self.declare_parameters()
        series = self.series()
        equations = self.declare_equations(self.without_functions(statements, axes), axes)

        definitions = {name: self.symbols[name] for name in series}
        definitions |= read_definitions(equations.definitions, self.scope, self.symbols)
        rates = self.rates(equations)
        values = InputReader(self.scope, self.states, self.calendar, self.files)
        inputs: dict[str, Input] = {}
        for name, (slots, field) in parameters.items():
            inputs |= values.read(name, slots, field)
        event_targets = [*self.states, *inputs]
        compartments = Compartments(self.scope, self.states, KEYS)
        inputs |= self.initial_values(values, compartments, equations.rates)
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
            events=self.events(event_targets),
            show=self.shown(),
            axes=tuple(axes.values()),
            shapes=self.shapes,
            series=series,
            functions=self.scope.functions,
            file_notes=tuple(note for file in self.files.opened for note in file.notes),
            file_warnings=tuple(line for file in self.files.opened for line in file.warnings),
        )
        self.problems.check()
        written = self.files.inlined(self.root) | {"name": model.name}
        if model.start_date:
            written["start_date"] = model.start_date.isoformat()
        return replace(model, written=written)

    def rates(self, equations: _Equations) -> dict[str, Expr]:
        rates: dict[str, Expr] = {}
        for group in equations.rates.values():
            rates |= flatten_all(group, self.scope)
        for statement in equations.rejected:  # They are read only for any further errors.
            if statement.value and not statement.subscripts:
                self.scope.lower(statement.value)
        return rates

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

    def check_filled(self) -> None:
        """Refuse a file that still has the placeholders of `uq import`, and name them all."""
        has_unfilled = False
        for key, kind in (("parameters", "parameters"), ("initial", "initial values")):
            unfilled = {
                name: field
                for name, field in self.section(key).items()
                if _is_unfilled(field.value)
            }
            if unfilled:
                has_unfilled = True
                cause = f"these {kind} are missing: {listing(unfilled, 200)}"
                remedy = f'Write a number in place of each "{UNFILLED}".'
                self.problems.add(next(iter(unfilled.values())).place, cause, remedy)
        if has_unfilled:
            self.problems.check()

    def declare(self, name: str, place: Place, symbol: Expr) -> bool:
        """Enter a new name among the symbols. If it cannot be, report why and return False."""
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
            where = f" on line {first.line}" if first.line else ""
            cause = f"duplicate name '{name}': it is already defined{where}"
            self.problems.add(second, cause, "Keep one of the two, or rename one.")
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

    def set_symbols(
        self, name: str, shape: Shape, symbol: Callable[[str], Expr], place: Place
    ) -> None:
        """Give a declared name its `symbol`, or give one to each element if it is an array."""
        if shape:
            if len(self.symbols) + math.prod(len(axis.labels) for axis in shape) > MAX_ELEMENTS:
                cause = f"the model is over the limit of {MAX_ELEMENTS:,} elements in all"
                self.problems.add(place, cause, "Use fewer strata, or arrays with fewer axes.")
                self.problems.check()
            self.shapes[name], self.symbols[name] = shape, array_symbol(name, shape)
        self.symbols |= {each: symbol(each) for each in elements(name, shape)}

    def declare_parameters(self) -> dict[str, tuple[list[Slot], Field]]:
        """The axes and the entry of each parameter."""
        parameters = {}
        has_bad_axes = False
        for name, field in self.section("parameters").items():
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
                if slots is None:
                    has_bad_axes = True
                else:
                    self.set_symbols(
                        name, tuple(s.axis for s in slots), input_symbol, field.key_place
                    )
                    parameters[name] = (slots, field)
        if has_bad_axes:
            self.problems.check()  # Every use of such an array would be one more error.
        return parameters

    def series(self) -> dict[str, Series]:
        found = {}
        for name, field in self.section("series").items():
            if self.declare(name, field.key_place, NAN):
                with self.problems.gather():
                    self.symbols[name], found[name] = read_one_series(
                        name, field, self.calendar, self.files
                    )
        return found

    def without_functions(
        self, statements: list[Statement], axes: Mapping[str, Axis]
    ) -> list[Statement]:
        """Declare the functions, and give the other statements with their calls written out."""
        functions: dict[str, Statement] = {}
        for statement in statements:
            name = statement.target.name
            if statement.arguments and self.declare(name, statement.target.place, NAN):
                functions[name] = statement
                del self.symbols[name]  # It has no value of its own.
        others = [statement for statement in statements if not statement.arguments]
        names = [*self.symbols, *(statement.target.name for statement in others)]
        labels = {label for axis in axes.values() for label in axis.labels}
        check_functions(functions, names, labels, self.problems)
        self.scope.functions, inliner = functions, Inliner(functions)
        for i, statement in enumerate(others if functions else ()):
            others[i] = replace(statement, value=None)
            with self.problems.gather():
                others[i] = replace(statement, value=statement.value and inliner(statement.value))
            if inliner.terms > MAX_INLINED_TERMS:
                self.problems.check()
        return others

    def declare_equations(
        self, statements: list[Statement], axes: Mapping[str, Axis]
    ) -> _Equations:
        """Declare the states and the definitions, with the axes that their indices imply."""
        groups: dict[str, list[Statement]] = {}
        rejected = []
        for statement in statements:
            name, place = statement.target.name, statement.target.place
            if name in groups and _are_parts_of_one_array(groups[name][0], statement):
                groups[name].append(statement)
            elif self.declare(name, place, NAN):
                groups[name] = [statement]
            else:
                rejected.append(statement)
        shapes = find_shapes(groups, axes, self.shapes, self.problems)
        for name, (first, *_) in groups.items():
            shape, place = shapes[name], first.target.place
            if not first.is_rate:
                self.set_symbols(name, shape, lambda _: NAN, place)
                continue
            if len(self.states) + math.prod(len(axis.labels) for axis in shape) > MAX_STATES:
                cause = f"the model is over the limit of {MAX_STATES:,} states"
                self.problems.add(place, cause, "Use fewer states or strata.")
                self.problems.check()
            self.set_symbols(name, shape, state_symbol, place)
            self.set_symbols(initial_name(name), shape, input_symbol, place)
            self.states += elements(name, shape)
        rates = {name: group for name, group in groups.items() if group[0].is_rate}
        definitions = {name: group for name, group in groups.items() if name not in rates}
        return _Equations(rates, definitions, rejected)

    def initial_values(
        self,
        values: InputReader,
        compartments: Compartments,
        equations: Mapping[str, list[Statement]],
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
                    slots = listed  # These may name their indices.
                parts.append((field.key_place, values.read(initial_name(state), slots, field)))
        found = merge_parts(parts, self.problems)
        for name, (first, *_) in equations.items():
            states = elements(name, self.scope.shape(name))
            if missing := [state for state in states if initial_name(state) not in found]:
                self.problems.add(
                    first.target.place,
                    f"missing initial value for '{name if missing == states else missing[0]}'",
                    f"Add a line such as {name} = 0 under [initial].",
                )
        return {name: found[name] for name in map(initial_name, self.states) if name in found}


def _is_unfilled(entry: object) -> bool:
    value = entry.get("value") if isinstance(entry, Mapping) else entry
    return isinstance(value, str) and value.strip() == UNFILLED


def _are_parts_of_one_array(first: Statement, second: Statement) -> bool:
    """As S[1]' = ... and S[age]' = ... are."""
    return bool(first.subscripts and second.subscripts) and first.is_rate == second.is_rate
