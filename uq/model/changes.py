"""Change a model's baseline: a study's [set], --set, and the overrides of the Python calls."""

from dataclasses import replace

from uq.algebra.graph import ZERO, input_symbol, ordered, rewrite, substitute
from uq.errors import InputError, Place, listing, refuse, suggest
from uq.language.document import Field
from uq.language.names import initial_name, input_name
from uq.model.checks import check_baseline, check_derivation
from uq.model.events import check_events
from uq.model.model import Model
from uq.model.reader import as_input
from uq.model.scope import Scope


def not_an_input(model: Model, name: str, place: Place) -> InputError:
    """The error for a name that was to be set or varied, and is no input of the model."""
    if name in model.rates:
        remedy = f'Its initial value is "{initial_name(name)}", in quotes.'
        return refuse(place, f"'{name}' is a state, not a parameter", remedy)
    if name in model.definitions:
        remedy = "Change the parameters that it uses, or move it to [parameters]."
        return refuse(place, f"'{name}' is defined in the equations, not a parameter", remedy)
    remedy = suggest(name, model.inputs, f"It has {listing(model.parameters) or 'none'}.")
    return refuse(place, f"the model has no parameter '{name}'", remedy)


def changed(model: Model, changes: Field) -> Model:
    """The model with some inputs given new values or formulas.

    In a formula, an input's own name means its former value, as in theta = "1.5*theta".
    Problems go to the field's document. The model comes back unchanged if there are any.
    """
    problems = changes.problems
    inputs, scope = dict(model.inputs), Scope(model.symbols, problems)
    with problems.gather():
        for name, field in changes.entries(input_name).items():
            with problems.gather():
                if name not in inputs:
                    raise not_an_input(model, name, field.key_place)
                formula = as_input(name, scope.read(field), model.states, field)
                formula = substitute(formula, {input_symbol(name): inputs[name].formula})
                inputs[name] = replace(inputs[name], formula=formula, place=field.place)
    check_derivation(inputs, problems)
    if problems:
        return model
    result = replace(model, inputs=inputs)
    check_baseline(result, problems)
    check_events(result, problems)
    return result


def without_idle_forcing(model: Model) -> Model:
    """The model with the seasonal terms that a zero switches off taken out, for its baseline."""
    for name in (name for name in model.independent if not model.baseline[name]):
        zero = {input_symbol(name): ZERO}
        timed = [node for node in ordered(model.rates.values()) if node.has_time]
        if not all(node.has_time for node in rewrite(timed, zero)):
            rates, new = (
                dict(zip(part, rewrite(part.values(), zero), strict=True))
                for part in (model.rates, model.new_infections)
            )
            model = replace(model, rates=rates, new_infections=new)
    return model
