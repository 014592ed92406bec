"""`uq.from_function`: a model from a right-hand side that is written in Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uq.errors import Problem, listing, refuse, suggest, warn
from uq.expr.evaluator import Function
from uq.expr.graph import NAN, Expr, ordered
from uq.expr.operations import JUMPS, KINKS, OPERATIONS, Array
from uq.formats.language.document import parse_document
from uq.formats.language.names import element_name, split_element
from uq.formats.language.source import Source
from uq.model.model import Model
from uq.model.python.arguments import bind
from uq.model.python.binding import Binding
from uq.model.python.checks import ROUNDING, check_function, compare, shape_of
from uq.model.python.constants import reasons_for_constants, stale_value_warnings
from uq.model.python.derived import with_derived
from uq.model.python.document import Labels
from uq.model.python.failures import Untraceable
from uq.model.python.interpolation import SERIES
from uq.model.python.naming import element_names, legal_name
from uq.model.python.paths import Trace, trace, with_guard
from uq.model.python.places import place_of_function, python_function
from uq.model.python.points import constants_of, leaves, points_for
from uq.model.python.run import MustFix
from uq.model.python.writing import model_file
from uq.model.reader import read_model

_MOST_CONDITIONS = 64

Callee = Callable[..., Any]


def from_function(
    rhs: Callee,
    initial: Any,
    args: Any = (),
    *,
    tfirst: bool | None = None,
    names: Mapping[str, Sequence[str]] | None = None,
    infected: Iterable[str] = (),
    definitions: Mapping[str, Callee] | None = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> Model:
    """A model from a right-hand side, as it was written for SciPy's `solve_ivp` or `odeint`.

    The function is turned into equations, which `model.text` shows, and these are checked against
    it at random points. If it cannot be, but Numba compiles it, the model calls the compiled code.
    Any other function raises InputError, and so does one that is random or keeps state.

    Args:
        rhs: The function f(t, y, *args) or f(y, t, *args). It may be under `@njit`.
        initial: The initial value of each state by name, in the order of y. A value may be an
            array, which takes that many places. A plain sequence names the states y0, y1, ...
        args: What SciPy would be given. Each number in it is a parameter, with the name of its
            argument, key or field. A list or an array q is the array parameter q[0], q[1], ...
            A whole number that is used as a count or an index stays fixed.
        tfirst: Whether time is the first argument. It is needed only if neither of the first two
            is called t or time.
        names: Names for the elements of lists and arrays in `args`: {"q": ["up", "down"]}.
        infected: The infected states, which R0 needs.
        definitions: Further quantities for use in outputs, by name. Each is a function with the
            arguments of `rhs`.
        name: The model's name. It defaults to the function's.
        time_unit: The label of the time axis, such as "day".
    """
    if not callable(rhs):
        remedy = "Give the function itself. For a file, a name or a dict, use uq.load_model."
        raise refuse(None, f"rhs must be a function, not a {type(rhs).__name__}", remedy)
    binding = bind(rhs, initial, args, tfirst, names)
    named = _checked_definitions(definitions, binding)
    labels = _labels(rhs, binding, name, time_unit, infected)
    if (count := int(np.prod(shape_of(rhs, binding)))) != len(binding.states):
        cause = f"the function returns {count} rates for {len(binding.states)} states"
        remedy = "Return one rate for each entry of initial, in the same order."
        raise refuse(place_of_function(rhs), cause, remedy)
    binding, warnings = with_derived(binding)
    model = _model(rhs, binding, named, labels)
    binding = binding.fixing([p.name for p in binding.parameters if p.name not in model.inputs])
    warnings += [*binding.warnings, *stale_value_warnings([rhs, *named.values()], binding, model)]
    warn(warnings)
    constants = reasons_for_constants(rhs, binding.fixed)
    return replace(model, constants=constants, file_warnings=(*model.file_warnings, *warnings))


def _model(rhs: Callee, binding: Binding, named: Mapping[str, Callee], labels: Labels) -> Model:
    try:
        return _traced_model(rhs, binding, named, labels)
    except Untraceable as error:
        reason = error
    for function in (rhs, *named.values()):
        check_function(function, binding)
    from uq.model.python.compiled.model import compiled_model

    return compiled_model(rhs, binding, named, labels, reason)


def _traced_model(
    rhs: Callee, binding: Binding, definitions: Mapping[str, Callee], labels: Labels
) -> Model:
    functions = [rhs, *definitions.values()]
    elements = [[state.name for state in binding.states]]
    for name, function in definitions.items():
        elements.append(element_names(name, shape_of(function, binding)))
    binding, traces = _traces(functions, binding)
    equations = []
    variables: dict[str, Expr] = {}
    for function, names, traced in zip(functions, elements, traces, strict=True):
        _check_values(function, names, traced)
        # R0 reads the terms of the infected states, so any guard goes on another.
        plain = [k for k, name in enumerate(names) if not _is_infected(name, labels)]
        equations.append(dict(zip(names, with_guard(traced, [0, *plain][-1]), strict=True)))
        variables = traced.variables | variables
    defined = {name: node for each in equations[1:] for name, node in each.items()}
    text = model_file(binding, equations[0], defined, variables, labels)
    place = place_of_function(rhs)
    model = read_model(parse_document(Source(f"{labels.name} (as model.text shows it)", text)))
    found = {**model.definitions, **model.rates}
    for function, names, traced in zip(functions, elements, traces, strict=True):
        _verify(function, binding, [found[name] for name in names], traced)
    return replace(model, place=replace(place, text=""))


def _traces(functions: list[Callee], binding: Binding) -> tuple[Binding, list[Trace]]:
    """Trace each function, again and again until no parameter is left that serves as a count."""
    while True:
        try:
            return binding, [trace(function, binding) for function in functions]
        except MustFix as counts:
            binding = binding.fixing(counts.names)


def _check_values(function: Callee, names: list[str], traced: Trace) -> None:
    place = place_of_function(function)
    if len(traced.values) != len(names):
        cause = f"with symbols for numbers, the function does not return its {len(names)} values"
        raise Untraceable(Problem(place, cause, "Return the same number of values on every path."))
    for name, value in zip(names, traced.values, strict=True):
        if value is NAN:
            remedy = "If the result is made with np.empty, set every element of it."
            raise refuse(place, f"the function's value for {name} is never a number", remedy)


def _verify(function: Callee, binding: Binding, roots: list[Expr], traced: Trace) -> None:
    """Compare the function with the equations, as the model has read them from its text."""
    rng = np.random.default_rng(0)

    def noisy(operation: Callable[..., Array]) -> Callable[..., Array]:
        def rounded(*operands: Array) -> Array:
            value = operation(*operands)
            noise = 1 + ROUNDING * rng.uniform(-1, 1, np.shape(value))
            return np.where((value == np.round(value)) & (value != 1), value, value * noise)

        return rounded

    exact = {*JUMPS, *KINKS, "if", "entry", "neg", "log_scale"}
    rough = {op: each if op in exact else noisy(each) for op, each in OPERATIONS.items()}
    symbols = leaves(binding)
    plain, perturbed = Function(roots, symbols), Function(roots, symbols, rough)
    conditions = [
        each
        for each in traced.conditions[:_MOST_CONDITIONS]
        if all(node.op != SERIES for node in ordered([each]))
    ]
    points = points_for([*roots, *conditions], binding, constants_of(function))
    compare(function, binding, lambda at: plain(at.rows), points, lambda at: perturbed(at.rows))


def _is_infected(state: str, labels: Labels) -> bool:
    return state in labels.infected or split_element(state)[0] in labels.infected


def _checked_definitions(definitions: Any, binding: Binding) -> dict[str, Callee]:
    remedy = 'Write definitions={"incidence": f}, where f takes the same arguments as rhs.'
    if definitions is None:
        return {}
    if not isinstance(definitions, Mapping):
        raise refuse(None, "definitions must be a dict of functions", remedy)
    checked, taken = {}, binding.namespace().taken
    for key, function in definitions.items():
        if not isinstance(key, str) or not callable(function):
            raise refuse(None, f"the definition {key!r} is not a named function", remedy)
        if (name := legal_name(key)) in taken or name in checked:
            cause = f"the definition '{key}' has the name of a state, a parameter or another"
            raise refuse(place_of_function(function), cause, "Give it another name.")
        checked[name] = function
    return checked


def _labels(rhs: Callee, binding: Binding, name: Any, time_unit: Any, infected: Any) -> Labels:
    for key, value in (("name", name), ("time_unit", time_unit)):
        if value is not None and not isinstance(value, str):
            raise refuse(None, f"{key} must be text, not {value!r}")
    own_name = getattr(python_function(rhs), "__name__", "")
    own_name = type(rhs).__name__ if own_name == "__call__" else own_name
    states = [state.name for state in binding.states]
    known = list(dict.fromkeys(split_element(state)[0] for state in states))
    listed = []
    for entry in (
        infected if np.iterable(infected) and not isinstance(infected, str) else [infected]
    ):
        array, index = split_element(str(entry))
        if legal_name(array) not in known:
            remedy = suggest(array, known, f"The states are {listing(known)}.")
            raise refuse(None, f"{entry!r} in infected is not a state", remedy)
        listed.append(element_name(legal_name(array), index))
    name = name or (own_name if own_name.isidentifier() else "model")
    return Labels(name, time_unit or "", tuple(listed))
