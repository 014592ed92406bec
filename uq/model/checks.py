"""Check a model at its baseline, and find the values in it that deserve a warning.

The checks apply to a model as it is read, and again after any change to its inputs.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from uq.errors import InputError, Place, Problems, listing
from uq.expr.evaluator import compute
from uq.expr.graph import Expr, labels, ordered
from uq.formats.language.names import initial_name, split_element
from uq.model.model import Input, Model
from uq.model.ordering import dependency_order
from uq.model.r0.next_generation import FAULTS, next_generation
from uq.model.solving import UNTIMED


def check_derivation(inputs: Mapping[str, Input], problems: Problems) -> None:
    """Refuse inputs whose formulas use one another in a cycle. A model cannot be built on them."""
    uses = {name: labels([entry.formula], "input") for name, entry in inputs.items()}
    dependency_order(uses, {name: entry.place for name, entry in inputs.items()}, problems)


def check_model(model: Model, problems: Problems) -> None:
    """Each check needs a model that has passed those before it."""
    for check in (_check_solved_inputs, _check_baseline, _check_event_times):
        if not problems:
            check(model, problems)


def _check_solved_inputs(model: Model, problems: Problems) -> None:
    """Refuse solved inputs that cannot be found one after another."""
    for name in model.solved:
        entry = model.inputs[name]
        assert entry.equation is not None
        try:
            method = next_generation(model) if entry.equation.r0_nodes else None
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
    """The cause and the remedy for a solved input that has no value."""
    unknown = model.unknowns[name]
    cause = f"no value of '{name}' was found that gives {unknown.equation.text}"
    if unknown.r0_nodes:
        fault = int(next_generation(model)(model.unsolved.resolve({}), 1).fault[0])
        if fault:
            return f"{cause}: {FAULTS[fault - 1][0]}", FAULTS[fault - 1][1]
    remedy = (
        f"Check that one exists within its bounds, {model.inputs[name].bounds_text}. A first "
        "guess may help, as value = 0.1."
    )
    return cause, f"{remedy} It keeps the sign of that guess." if unknown.r0_nodes else remedy


def _check_baseline(model: Model, problems: Problems) -> None:
    """Refuse values that are undefined or out of bounds. An array is reported only once."""
    reported: set[Place] = set()
    for name, value in model.baseline.items():
        entry = model.inputs[name]
        if entry.place in reported:
            continue
        if math.isfinite(value):
            if entry.bounds[0] <= value <= entry.bounds[1]:
                continue
            cause = f"'{name}' is {value:g}, outside its bounds {entry.bounds_text}"
            remedy = "Change the value, or the bounds in the model file."
        elif not all(math.isfinite(model.baseline[other]) for other in model.uses[name]):
            continue  # The fault lies in an input that this one uses.
        elif entry.equation:
            cause, remedy = _no_root(model, name)
        else:
            cause = f"'{name}' works out to {value}"
            remedy = "Look for a division by zero, or the root or logarithm of a negative number."
        reported.add(entry.place)
        problems.add(entry.place, cause, remedy)


def _check_event_times(model: Model, problems: Problems) -> None:
    """Refuse times that move in the course of a run, or that make no sense at the baseline."""
    known = {model.symbols[name]: np.float64(value) for name, value in model.baseline.items()}
    for event in model.events:
        times = [*event.at, event.every] if event.every else event.at
        values = [float(value) for value in compute(times, known)]
        if moving := [node.label for node in ordered(times) if node in model.substitutions_in_run]:
            cause = f"the time of this event uses '{moving[0]}', which events change"
            problems.add(event.place, cause, f'Write when = "t >= {moving[0]}" instead.')
        elif early := [time for time in values[: len(event.at)] if not time >= 0]:
            cause = f"this event is at t = {early[0]:g}, but a run starts at 0"
            problems.add(event.place, cause, "Give a time of 0 or more.")
        elif event.every is not None and not 0 < values[-1] < math.inf:
            cause = f"this event repeats every {values[-1]:g}"
            problems.add(event.place, cause, "Give 'every' a value above 0.")


def negative_starts(model: Model) -> list[str]:
    """Warn of compartments that start below zero. In other models a state may well do so."""
    names = [name for name in map(initial_name, model.rates) if model.baseline[name] < 0]
    if not (names and model.infected):
        return []
    return [f"{listing(names)}: a compartment starts below zero."]


def unused_parameters(model: Model, elsewhere: Iterable[Expr] = ()) -> list[str]:
    """The parameters that are not derived, and that nothing uses in the model or `elsewhere`."""
    parts = (model.rates, model.definitions, model.new_infections, model.disease_free)
    roots = [*elsewhere, *(value for part in parts for value in part.values())]
    for event in model.events:
        roots += [*event.timing, *(value for _, value in event.changes)]
    names = {*labels(roots, "input"), *labels(roots, "state"), *model.show, "R0"}
    names.update(other for used in model.uses.values() for other in used)
    for name in model.solved:
        names.update(labels(model.unknowns[name].equation.sides, "input"))
    used = {split_element(name)[0] for name in names}
    arrays = dict.fromkeys(split_element(name)[0] for name in model.independent)
    return [name for name in arrays if name not in used]


def unused_parameter_notes(model: Model, elsewhere: Iterable[Expr] = ()) -> list[str]:
    """Name the unused parameters. `elsewhere` are a study's expressions, which may use some."""
    if not model.has_equations or not (names := unused_parameters(model, elsewhere)):
        return []
    subject = f"parameters {listing(names)} are" if len(names) > 1 else f"parameter {names[0]} is"
    return [
        f"The {subject} never used. Look for a misspelt name or a missing term, unless it is "
        "kept for some study's outputs."
    ]


def value_warnings(model: Model) -> list[str]:
    """Values that are allowed in a model, but are likely to be mistakes."""
    return negative_starts(model) + [s.warning for s in model.series.values() if s.warning]


def model_warnings(model: Model) -> list[str]:
    """The warnings of a model that is checked alone. A study only notes an unused parameter."""
    return value_warnings(model) + unused_parameter_notes(model)
