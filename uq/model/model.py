"""A checked model, and the values that its inputs take for a set of draws."""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from graphlib import TopologicalSorter
from html import escape
from typing import Any

from uq.errors import Place
from uq.expr.evaluator import Value
from uq.expr.graph import (
    Expr,
    input_symbol,
    labels,
    number,
    ordered,
    rewrite,
    state_symbol,
    substitute,
)
from uq.expr.operations import Array
from uq.formats.language.mathml import equations_as_mathml
from uq.formats.language.names import initial_name
from uq.model.axes import Axis, Shape, array_symbol, axis_symbol, elements
from uq.model.derivation import InputResolver
from uq.model.solving import Equation, Unknown

_SHOWN = 60


@dataclass(frozen=True)
class Input:
    """A parameter, or an initial value such as I(0)."""

    formula: Expr
    place: Place
    bounds: tuple[float, float] = (-math.inf, math.inf)
    fixed: bool = False
    about: str = ""
    unit: str = ""
    equation: Equation | None = None
    """What a solved input is the root of. Its formula is then only the first guess."""

    @property
    def derived(self) -> bool:
        return self.formula.op != "number" or self.equation is not None

    @property
    def is_bounded(self) -> bool:
        return self.bounds != (-math.inf, math.inf)

    @property
    def bounds_text(self) -> str:
        return f"[{self.bounds[0]:g}, {self.bounds[1]:g}]"


@dataclass(frozen=True)
class Event:
    """Changes that are made at given times, or each time that a test turns true."""

    changes: tuple[tuple[Expr, Expr], ...]
    """A state's or a parameter's symbol, and its new value in terms of those before the event."""
    place: Place
    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    """The period with which each of the times repeats."""
    when: Expr | None = None
    at_start: bool = True
    """Whether a test that already holds at t = 0 fires then."""
    together: bool = False
    """Whether the new values use those from before all the events of that instant."""


@dataclass(frozen=True)
class Series:
    """Where a data series has values. Its formula is among the definitions."""

    start: float
    end: float
    outside: str
    """Either hold or repeat. Empty if a run may not pass its ends."""
    place: Place
    warning: str = ""
    is_dated: bool = False
    """Whether its times were given as dates, so that they move with the model's start_date."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A model, from `uq.load_model`.

    `name`, `source`, `time_unit`, `states`, `infected` and `parameters` are public. The other
    attributes belong to the engine, and may change.
    """

    name: str
    place: Place
    text: str
    rates: Mapping[str, Expr]
    definitions: Mapping[str, Expr]
    inputs: Mapping[str, Input]
    source: str = ""
    time_unit: str = ""
    start_date: datetime.date | None = None
    """The date of t = 0."""
    infected: tuple[str, ...] = ()
    new_infections: Mapping[str, Expr] = field(default_factory=dict)
    disease_free: Mapping[str, Expr] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    show: tuple[str, ...] = ()
    """The names that a simulation gives by default, if they are not the states."""
    axes: tuple[Axis, ...] = ()
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    series: Mapping[str, Series] = field(default_factory=dict)
    written: Mapping[str, Any] = field(default_factory=dict)
    """The model file as plain data, with values in place of files. No later change shows in it."""
    file_notes: tuple[str, ...] = ()
    """What was passed over or matched in the files of its arrays and series."""
    file_warnings: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone. What is cached is soon worked out again."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.rates)} states, {len(self.parameters)} parameters>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the typeset equations, and the parameters."""
        equations = equations_as_mathml(self.written.get("equations", ""))[:_SHOWN]
        parameters = [
            (name, f"{value:.6g}", self.inputs[name].unit, self.inputs[name].about)
            for name, value in list(self.parameters.items())[:_SHOWN]
        ]
        lines = "".join(f"<div style='margin:0.4em'>{a} {b}</div>" for a, b in equations)
        rows = "".join(
            f"<tr><td>{'</td><td>'.join(map(escape, row))}</td></tr>" for row in parameters
        )
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p>{lines}<table>{rows}</table>"

    @property
    def has_equations(self) -> bool:
        """False for the model of a Python function or another program, which has only inputs."""
        return bool(self.rates or self.definitions)

    @property
    def states(self) -> list[str]:
        """The names of the states, in the order of their equations."""
        return list(self.rates)

    @property
    def parameters(self) -> dict[str, float]:
        """The baseline value of each parameter, derived ones included."""
        initial = set(map(initial_name, self.rates))
        return {name: value for name, value in self.baseline.items() if name not in initial}

    @property
    def independent(self) -> list[str]:
        """The parameters that are not derived from others."""
        return [name for name in self.parameters if not self.inputs[name].derived]

    @cached_property
    def baseline(self) -> dict[str, float]:
        values = self.resolve({})
        return {name: float(values[input_symbol(name)]) for name in self.inputs}

    @cached_property
    def arrays(self) -> dict[str, tuple[str, ...]]:
        """The elements of each array, such as I[old] of I and I[old](0) of I(0)."""
        return {name: tuple(elements(name, shape)) for name, shape in self.shapes.items()}

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        """What each name of the model stands for."""
        inputs = {name: input_symbol(name) for name in self.inputs}
        states = {name: state_symbol(name) for name in self.rates}
        axes = {axis.name: axis_symbol(axis) for axis in self.axes}
        arrays = {name: array_symbol(name, shape) for name, shape in self.shapes.items()}
        return states | inputs | dict(self.definitions) | axes | arrays

    @cached_property
    def names(self) -> dict[Expr, str]:
        """The name of each definition, for printing the expressions that use it."""
        return {value: name for name, value in self.definitions.items() if value.args}

    @cached_property
    def solved(self) -> list[str]:
        """The inputs that are roots of equations."""
        return [name for name, entry in self.inputs.items() if entry.equation]

    @cached_property
    def unsolved(self) -> "Model":
        """With the first guess in place of each solved input. Its algebra is the same."""
        plain = {name: replace(self.inputs[name], equation=None) for name in self.solved}
        return replace(self, inputs={**self.inputs, **plain}) if plain else self

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        if not self.solved:
            return {}
        order = (name for name in self.unsolved.uses if name not in self.solved)
        formulas = {name: self.inputs[name].formula for name in order}
        equations = ((name, entry.equation) for name, entry in self.inputs.items())
        return {name: Unknown(name, eq, self.unsolved, formulas) for name, eq in equations if eq}

    def direct_uses(self) -> dict[str, list[str]]:
        uses = {name: labels([entry.formula], "input") for name, entry in self.inputs.items()}
        return uses | {name: uses[name] + unknown.needs for name, unknown in self.unknowns.items()}

    @cached_property
    def uses(self) -> dict[str, list[str]]:
        """The inputs that each input is derived from. Each comes after those that it uses."""
        uses = self.direct_uses()
        return {name: uses[name] for name in TopologicalSorter(uses).static_order()}

    @cached_property
    def held(self) -> list[str]:
        """The parameters that events set. In a run each is a state of that name, with no rate."""
        targets = {target for event in self.events for target, _ in event.changes}
        return [name for name in self.inputs if input_symbol(name) in targets]

    @cached_property
    def moving(self) -> dict[Expr, Expr]:
        """What stands in a run for each held parameter, and for each that is derived from one."""
        found = {input_symbol(name): state_symbol(name) for name in self.held}
        for name, used in self.uses.items():
            follows = not name.endswith("(0)") and any(input_symbol(u) in found for u in used)
            if follows and name not in self.held and name not in self.solved:
                found[input_symbol(name)] = substitute(self.inputs[name].formula, found)
        return found

    @cached_property
    def pulsed(self) -> set[Expr]:
        """The states and parameters that repeating events change, directly or through others."""
        found = {target for event in self.events if event.every for target, _ in event.changes}
        for name, used in self.uses.items():
            if input_symbol(name) in self.moving and found.intersection(map(input_symbol, used)):
                found.add(input_symbol(name))
        return found

    def in_run(self, expressions: Iterable[Expr]) -> list[Expr]:
        """The expressions as they are in the course of a run, where events change parameters."""
        return rewrite(expressions, self.moving)

    def reach(self, expressions: Iterable[Expr]) -> set[str]:
        """The inputs that some expressions depend on, through equations, events and formulas."""
        causes: dict[Expr, list[Expr]] = {}
        for event in self.events:
            timing = [*event.at, *filter(None, (event.every, event.when))]
            for target, value in event.changes:
                causes.setdefault(target, []).extend([value, *timing])
        reached: set[Expr] = set()
        pending = list(expressions)
        while pending:
            nodes = [node for node in ordered(pending, reached) if node not in reached]
            reached.update(nodes)
            pending = [
                input_symbol(u) for n in nodes if n.op == "input" for u in self.uses[n.label]
            ]
            pending += [cause for node in nodes for cause in causes.get(node, ())]
            for state in (node.label for node in nodes if node.op == "state"):
                if state in self.rates:
                    pending += [self.rates[state], input_symbol(initial_name(state))]
                else:  # A parameter that events set, as it stands in a run.
                    pending.append(input_symbol(state))
        return {node.label for node in reached if node.op == "input"}

    def feeding(self, states: Iterable[str]) -> list[str]:
        """These states, and all that their rates depend on, in the model's order."""
        reached: set[Expr] = set()
        pending = list(map(state_symbol, states))
        while pending:
            nodes = [node for node in ordered(pending, reached) if node not in reached]
            reached.update(nodes)
            pending = [self.rates[node.label] for node in nodes if node.op == "state"]
        return [state for state in self.rates if state_symbol(state) in reached]

    def at_baseline(self, expressions: Iterable[Expr], free: str | None = None) -> list[Expr]:
        """The expressions with numbers in place of all inputs but `free`.

        A solved input that moves with `free` has no formula, and stays a symbol too.
        """
        known: dict[Expr, Expr] = {}
        for name, used in self.uses.items():
            symbol = input_symbol(name)
            if name in self.solved and name != free:
                moves = free and any(labels([known[input_symbol(u)]], "input") for u in used)
                known[symbol] = symbol if moves else number(self.baseline[name])
            else:
                known[symbol] = (
                    symbol if name == free else substitute(self.inputs[name].formula, known)
                )
        return rewrite(expressions, known)

    def resolve(self, draws: Mapping[str, Array]) -> dict[Expr, Value]:
        """The value of every input: drawn where a draw is given, and else by its formula.

        A solved input is NaN where its equation has no root.
        """
        return InputResolver(self, draws)(draws)
