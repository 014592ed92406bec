"""Read a model file. Each pass reports what it finds and goes on, so all errors come at once."""

from dataclasses import replace
from pathlib import Path

from uq.algebra.graph import NAN, TIME, ZERO, Expr, input_symbol, labels, state_symbol, substitute
from uq.errors import Place, listing, suggest
from uq.language.document import Field
from uq.language.equations import parse_equations
from uq.language.names import MAX_NAME_LENGTH, ascii_name, initial_name, input_name, is_name
from uq.language.syntax import Name, Statement
from uq.model.checks import check_baseline, check_derivation, dependency_order
from uq.model.events import check_events, read_events
from uq.model.model import Event, Input, Model
from uq.model.scope import Scope

MAX_STATES = 1000

_LABELS = ("name", "source", "time_unit")
_SECTIONS = ("parameters", "initial", "new_infections", "disease_free")
KEYS = (*_LABELS, "infected", "equations", *_SECTIONS, "events")
_PLANNED = ("axes", "series")
_INPUT_KEYS = ("value", "about", "unit", "bounds", "fixed")
_RESERVED = {"t": "time", "ngm_R0": "the computed R0"}


def read_model(root: Field) -> Model:
    return _Reader(root).read()


def as_input(name: str, formula: Expr, states: list[str], field: Field) -> Expr:
    """The formula of an input. In that of an initial value, states and time are those at t = 0."""
    if not formula.varies:
        return formula
    if name.endswith("(0)"):
        start = {state_symbol(state): input_symbol(initial_name(state)) for state in states}
        return substitute(formula, start | {TIME: ZERO})
    field.problems.add(
        field.place,
        f"the parameter '{name}' depends on {listing(labels([formula], 'state') or ['t'])}",
        "A parameter is constant in time. Define this one in the equations instead.",
    )
    return NAN


class _Reader:
    def __init__(self, root: Field) -> None:
        self.root, self.problems = root, root.problems
        self.fields = root.table(KEYS, _PLANNED)
        self.declared: dict[str, Place] = {}
        self.symbols: dict[str, Expr] = {}
        self.scope = Scope(self.symbols, self.problems)

    def read(self) -> Model:
        statements = self.statements()
        parameters = self.declare_parameters()
        equations = {s.target.name: s for s in statements if self.declare_equation(s)}
        self.states = [name for name, statement in equations.items() if statement.is_rate]
        if len(self.states) > MAX_STATES:
            place = equations[self.states[MAX_STATES]].target.place
            self.problems.add(place, f"the model is over the limit of {MAX_STATES:,} states")
            self.problems.check()

        definitions = self.definitions({n: s for n, s in equations.items() if not s.is_rate})
        rates = {name: self.value(equations[name]) for name in self.states}
        for statement in statements:
            if equations.get(statement.target.name) is not statement:
                self.value(statement)
        entries = parameters | self.initial_values(equations)
        inputs = {name: self.input(name, field) for name, field in entries.items()}
        check_derivation(inputs, self.problems)

        source = self.root.document.source
        texts = {key: self.label(key) for key in _LABELS}
        infected = self.infected()
        model = Model(
            name=texts["name"] or Path(source.name).stem,
            place=Place(source.name),
            text=source.content,
            rates=rates,
            definitions=definitions,
            inputs=inputs,
            source=texts["source"],
            time_unit=texts["time_unit"],
            infected=infected,
            new_infections=self.new_infections(infected),
            disease_free=self.disease_free(infected),
            events=self.events([*self.states, *parameters]),
        )
        self.problems.check()
        check_baseline(model, self.problems)
        check_events(model, self.problems)
        self.problems.check()
        return model

    def events(self, targets: list[str]) -> tuple[Event, ...]:
        with self.problems.gather():
            if "events" in self.fields:
                symbols = {name: self.symbols[name] for name in targets}
                return read_events(self.fields["events"], self.scope, symbols)
        return ()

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
                f"duplicate name '{name}': it is already defined on line {first.line}",
                "Keep one of the two, or rename one.",
            )
        else:
            self.declared[name], self.symbols[name] = place, symbol
            return True
        return False

    def declare_parameters(self) -> dict[str, Field]:
        parameters = {}
        for name, field in self.section("parameters").items():
            if (name == "infected" and field.is_list) or (name == "time_unit" and field.is_text):
                cause = f"'{name}' stands under [parameters]"
                self.problems.add(field.key_place, cause, "Move it above the first [section].")
            elif self.declare(name, field.key_place, input_symbol(name)):
                parameters[name] = field
        return parameters

    def declare_equation(self, statement: Statement) -> bool:
        name = statement.target.name
        symbol = state_symbol(name) if statement.is_rate else NAN
        declared = self.declare(name, statement.target.place, symbol)
        if declared and statement.is_rate:
            self.symbols[initial_name(name)] = input_symbol(initial_name(name))
        return declared

    def value(self, statement: Statement) -> Expr:
        return self.scope.lower(statement.value) if statement.value else NAN

    def definitions(self, statements: dict[str, Statement]) -> dict[str, Expr]:
        uses = {
            name: [node.name for node in s.value.walk() if isinstance(node, Name)]
            if s.value
            else []
            for name, s in statements.items()
        }
        for name in dependency_order(uses, self.declared, self.problems):
            self.symbols[name] = self.value(statements[name])
        return {name: self.symbols[name] for name in statements}

    def state_entries(self, key: str) -> dict[str, Field]:
        """A section whose keys are states."""
        found: dict[str, Field] = {}
        for name, field in self.section(key).items():
            state = name.removesuffix("(0)") if key == "initial" else name
            if state in found:
                cause = f"duplicate initial value for '{state}'"
                self.problems.add(field.key_place, cause, "Keep one of the two.")
            elif self.is_state(state, field.key_place):
                found[state] = field
        return found

    def is_state(self, name: str, place: Place) -> bool:
        if name not in self.states:
            remedy = f"A state needs an equation d{name}/dt = ..."
            if name in KEYS:
                remedy = "Move this key above the first [section]."
            self.problems.add(place, f"'{name}' is not a state", suggest(name, self.states, remedy))
        return name in self.states

    def initial_values(self, equations: dict[str, Statement]) -> dict[str, Field]:
        found = self.state_entries("initial")
        for state in self.states:
            if state not in found:
                self.problems.add(
                    equations[state].target.place,
                    f"missing initial value for '{state}'",
                    f"Add a line such as {state} = 0 under [initial].",
                )
        return {initial_name(state): found[state] for state in self.states if state in found}

    def input(self, name: str, field: Field) -> Input:
        entry = Input(NAN, field.place)
        keys = field.table(_INPUT_KEYS, ("solve", "axes", "file")) if field.is_table else {}
        if value := keys.get("value") if field.is_table else field:
            formula = as_input(name, self.scope.read(value), self.states, value)
            entry = Input(formula, value.place)
        elif len(keys) == len(field.entries()):
            self.problems.add(field.place, f"'{name}' has no value", "Add value = ... to it.")
        for key, detail in keys.items():
            with self.problems.gather():
                if key == "bounds":
                    entry = replace(entry, bounds=detail.interval(infinite=True))
                elif key == "fixed":
                    entry = replace(entry, fixed=detail.boolean())
                elif key == "about":
                    entry = replace(entry, about=detail.string())
                elif key == "unit":
                    entry = replace(entry, unit=detail.string())
        return entry

    def infected(self) -> tuple[str, ...]:
        names: list[str] = []
        with self.problems.gather():
            for element in self.fields["infected"].elements() if "infected" in self.fields else []:
                name = ascii_name(element.string())
                if name in names:
                    self.problems.add(element.place, f"duplicate state '{name}'", "List it once.")
                elif self.is_state(name, element.place):
                    names.append(name)
        return tuple(names)

    def new_infections(self, infected: tuple[str, ...]) -> dict[str, Expr]:
        entries = self.state_entries("new_infections")
        for state, field in entries.items():
            if state not in infected:
                cause = f"'{state}' is not an infected state"
                self.problems.add(field.key_place, cause, "Add it to infected = [...].")
        return {state: self.scope.read(field) for state, field in entries.items()}

    def disease_free(self, infected: tuple[str, ...]) -> dict[str, Expr]:
        """The given disease-free values, each in terms of the inputs alone."""
        entries = self.state_entries("disease_free")
        formulas = {state: self.scope.read(field) for state, field in entries.items()}
        uses = {state: labels([formula], "state") for state, formula in formulas.items()}
        places = {state: field.place for state, field in entries.items()}
        known = {state_symbol(state): ZERO for state in infected}
        for state in dependency_order(uses, places, self.problems):
            value = substitute(formulas[state], known)
            if state in infected and value not in (ZERO, NAN):
                cause = f"the infected state '{state}' is 0 when there is no disease"
                self.problems.add(places[state], cause, "Remove this line.")
            elif value.has_state:
                self.problems.add(
                    places[state],
                    f"the disease-free '{state}' uses {listing(labels([value], 'state'))}",
                    "Write it with parameters, initial values such as S(0), and the other "
                    "entries of [disease_free].",
                )
                value = NAN
            known[state_symbol(state)] = value
        return {state: known[state_symbol(state)] for state in entries if state not in infected}
