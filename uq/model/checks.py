"""Checks that hold for a model as read, and again after any change to its baseline."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from uq.errors import InputError, Place, Problems, listing
from uq.expr.graph import Expr, labels, ordered
from uq.formats.language.names import initial_name, split_element
from uq.model.model import Input, Model
from uq.model.r0.next_generation import FAULTS, next_generation
from uq.model.solving import UNTIMED


def dependency_order(
    uses: Mapping[str, Iterable[str]],
    places: Mapping[str, Place],
    problems: Problems,
    remedy: str = "A value cannot depend on itself. Define one of these without the others.",
) -> list[str]:
    """The names, each after those that it uses. Every cycle is reported, and then cut."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    position = {name: i for i, name in enumerate(uses)}
    while True:
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            ring = error.args[1][:0:-1]
            first = ring.index(min(ring, key=position.__getitem__))
            ring = ring[first:] + ring[:first]
            shown = ring if len(ring) <= 10 else [*ring[:9], "..."]
            problems.add(places[ring[0]], f"cycle: {' -> '.join([*shown, ring[0]])}", remedy)
            # The elements of an array share a place, and one report serves them all.
            lines = {places[name] for name in ring}
            graph |= {name: [] for name in graph if places[name] in lines}


def check_derivation(inputs: Mapping[str, Input], problems: Problems) -> None:
    uses = {name: labels([entry.formula], "input") for name, entry in inputs.items()}
    dependency_order(uses, {name: entry.place for name, entry in inputs.items()}, problems)


def check_equations(model: Model, problems: Problems) -> None:
    """Refuse solved inputs that cannot be found one after another."""
    for name in model.solved:
        entry = model.inputs[name]
        assert entry.equation is not None
        try:
            method = next_generation(model) if entry.equation.thresholds else None
        except InputError as error:
            problems.add(entry.place, error.problems[0].cause, error.problems[0].remedy)
            return
        if method and method.depends_on_time and UNTIMED in ordered(entry.equation.sides):
            cause = "R0 is not one number here: F or V depends on time"
            problems.add(entry.place, cause, "Write at(ngm_R0, 0), which freezes time at t = 0.")
    for name, unknown in model.unknowns.items():
        if not unknown.matters:
            cause = f"this equation does not depend on '{split_element(name)[0]}'"
            problems.add(model.inputs[name].place, cause, "Solve it for another parameter.")
    if model.solved:
        places = {name: entry.place for name, entry in model.inputs.items()}
        remedy = "Each solved parameter is found alone. Give one of these a value or a formula."
        dependency_order(model.direct_uses(), places, problems, remedy)


def _no_root(model: Model, name: str) -> tuple[str, str]:
    unknown = model.unknowns[name]
    cause = f"no value of '{name}' was found that gives {unknown.equation.text}"
    if unknown.thresholds:
        fault = int(next_generation(model)(model.unsolved.resolve({}), 1).fault[0])
        if fault:
            return f"{cause}: {FAULTS[fault - 1][0]}", FAULTS[fault - 1][1]
    remedy = (
        f"Check that one exists within its bounds, {model.inputs[name].bounds_text}. A first "
        "guess may help, as value = 0.1."
    )
    return cause, f"{remedy} It keeps the sign of that guess." if unknown.thresholds else remedy


def check_baseline(model: Model, problems: Problems) -> None:
    check_equations(model, problems)
    if problems:
        return
    reported: set[Place] = set()
    for name, value in model.baseline.items():
        entry = model.inputs[name]
        if entry.place in reported:
            continue
        if not math.isfinite(value):
            if all(math.isfinite(model.baseline[other]) for other in model.uses[name]):
                reported.add(entry.place)
                cause = f"'{name}' works out to {value}"
                remedy = (
                    "Look for a division by zero, or the root or logarithm of a negative number."
                )
                problems.add(
                    entry.place, *(_no_root(model, name) if entry.equation else (cause, remedy))
                )
        elif not entry.bounds[0] <= value <= entry.bounds[1]:
            reported.add(entry.place)
            problems.add(
                entry.place,
                f"'{name}' is {value:g}, outside its bounds {entry.bounds_text}",
                "Change the value, or the bounds in the model file.",
            )


def negative_starts(model: Model) -> list[str]:
    """Warn of compartments that start below zero. In other models a state may well do so."""
    names = [name for name in map(initial_name, model.rates) if model.baseline[name] < 0]
    if not (names and model.infected):
        return []
    return [f"{listing(names)}: a compartment starts below zero."]


def unused_parameters(model: Model, elsewhere: Iterable[Expr] = ()) -> list[str]:
    """Those with a value of their own that nothing uses, in the model or `elsewhere`."""
    parts = (model.rates, model.definitions, model.new_infections, model.disease_free)
    roots = [*elsewhere, *(value for part in parts for value in part.values())]
    for event in model.events:
        roots += [*event.at, *filter(None, (event.every, event.when))]
        roots += [value for _, value in event.changes]
    names = {*labels(roots, "input"), *labels(roots, "state"), *model.show, "R0"}
    names.update(other for used in model.uses.values() for other in used)
    for name in model.solved:
        names.update(labels(model.unknowns[name].equation.sides, "input"))
    used = {split_element(name)[0] for name in names}
    arrays = dict.fromkeys(split_element(name)[0] for name in model.independent)
    return [name for name in arrays if name not in used]


def unused_remarks(model: Model, elsewhere: Iterable[Expr] = ()) -> list[str]:
    """Name the unused parameters. `elsewhere` are a study's expressions, which may use some."""
    if not (model.rates or model.definitions) or not (names := unused_parameters(model, elsewhere)):
        return []
    subject = f"parameters {listing(names)} are" if names[1:] else f"parameter {names[0]} is"
    return [
        f"The {subject} never used. Look for a misspelt name or a missing term, unless it is "
        "kept for some study's outputs."
    ]


def value_warnings(model: Model) -> list[str]:
    """Values that are allowed in a model, but are likely to be mistakes."""
    return negative_starts(model) + [s.warning for s in model.series.values() if s.warning]


def model_warnings(model: Model) -> list[str]:
    """For a model that is checked alone. In a study, an unused parameter is only noted."""
    return value_warnings(model) + unused_remarks(model)
