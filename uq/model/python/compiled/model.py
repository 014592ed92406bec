"""The model of a function that cannot be traced, but that Numba compiles.

Its rates and definitions are calls of compiled code (see `uq.expr.external`), so it has no text.
"""

import pickle
import re
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import CellType, FunctionType
from typing import Any

import numpy as np

from uq.errors import InputError, Place, Problem, clipped, log_notes
from uq.expr.external import call
from uq.expr.graph import EXTERNAL, TIME, ZERO, Expr, input_symbol, state_symbol
from uq.expr.operations import OPERATIONS, Array
from uq.formats.language.document import given
from uq.formats.language.names import element_name, split_element
from uq.model.model import Model
from uq.model.python.binding import Binding
from uq.model.python.checks import check_function, compare, shape_of
from uq.model.python.compiled.values import FrozenCall, Style, T, Y, digest, freeze
from uq.model.python.document import Labels, sections
from uq.model.python.failures import Untraceable
from uq.model.python.naming import element_names
from uq.model.python.places import is_library_file, place_of_function, place_of_line
from uq.model.python.points import Points, constants_of, random_points
from uq.model.python.templates import Block, Group, Number, Template
from uq.model.reader import read_model

Callee = Callable[..., Any]
_LOCK = threading.RLock()
_WAY_ROUND = (
    "Write this line with NumPy arrays, numbers and plain functions, which Numba compiles. Or keep "
    "your own solver, and give uq.run a function from the parameters to the outputs as the model."
)


class CompiledFunction:
    """An `ExternalFunction` made from a frozen call. It is compiled once in each process."""

    def __init__(self, frozen: FrozenCall, states: int, size: int, style: Style, key: str) -> None:
        self.frozen, self.states, self.size, self.style, self.key = frozen, states, size, style, key
        self._native: Any = None

    @property
    def native(self) -> Any:
        if self._native is None:
            from uq.model.python.compiled.native import NativeCall

            with _LOCK, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They speak of types that the user never chose.
                if self._native is None:
                    native = NativeCall(self.frozen, self.states, self.style)
                    native.compile_function()
                    self._native = native.over_points(self.size)
        return self._native

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle cannot hold code or modules."""
        from numba import cloudpickle

        return _unpickled, (
            cloudpickle.dumps(self.frozen),
            self.states,
            self.size,
            self.style,
            self.key,
        )

    def at(self, points: Points) -> Array:
        return np.asarray(
            OPERATIONS["call"]((self, points.parameters.copy()), points.t, *points.states)
        )


def _unpickled(frozen: bytes, states: int, size: int, style: Style, key: str) -> Any:
    return EXTERNAL.get(key) or CompiledFunction(pickle.loads(frozen), states, size, style, key)


class _NotCompiled(Exception):
    """Its argument is the `Problem`."""


def compiled_model(
    rhs: Callee,
    binding: Binding,
    definitions: Mapping[str, Callee],
    labels: Labels,
    reason: Untraceable,
) -> Model:
    """The model, or InputError with both `reason` and what keeps Numba from compiling it."""
    functions = [rhs, *definitions.values()]
    shapes = [shape_of(function, binding) for function in functions]
    sizes = [int(np.prod(shape)) for shape in shapes]
    for function in functions:
        binding = binding.fixing(_counts(function, binding))
    try:
        binding, compiled = _all_compiled(functions, sizes, binding)
    except _NotCompiled as error:
        raise InputError(*dict.fromkeys([*reason.problems, error.args[0]])) from None
    rates, *values = (_results(function, binding) for function in compiled)

    namespace, defined = binding.namespace(), dict[str, Expr]()
    for name, shape, results in zip(definitions, shapes[1:], values, strict=True):
        names = element_names(namespace.claim(name), shape)
        defined |= dict(zip(names, results, strict=True))
    # The reader declares and checks the names, with zeros in place of the equations.
    document = sections(binding, namespace, defined)
    states = [state.name for state in binding.states]
    lines = [f"{left}' = 0" for left in _left_sides(states, document["axes"])]
    lines += [f"{left} = 0" for left in _left_sides(list(defined), document["axes"])]
    document |= {"name": labels.name, "time_unit": labels.time_unit, "equations": "\n".join(lines)}
    if labels.infected:
        document["infected"] = list(labels.infected)
    model = read_model(given(document, labels.name))
    log_notes(notes := (_why_compiled(reason),))
    return replace(
        model,
        place=place_of_function(rhs),
        file_notes=notes,
        text=None,
        written={},
        rates=dict(zip(states, rates, strict=True)),
        definitions=defined,
    )


def _why_compiled(reason: Untraceable) -> str:
    problem = reason.problems[0]
    line = f" at line {problem.place.line}" if problem.place and problem.place.line else ""
    return (
        f"The function could not be turned into equations{line}, because {problem.cause}. It runs "
        "as compiled code, whose switches are found only by probing. A very narrow pulse, or one "
        "that acts only far from the baseline, could be stepped over."
    )


def _left_sides(elements: list[str], axes: Mapping[str, list[int]]) -> list[str]:
    """Each name with the axes of its elements, such as S[index3]."""
    by_length = {len(listed): axis for axis, listed in axes.items() if listed[-1] < len(listed)}
    last = dict(map(split_element, elements))
    return [element_name(name, [by_length[int(i) + 1] for i in at]) for name, at in last.items()]


def _counts(function: Callee, binding: Binding) -> set[str]:
    """The integers among the parameters that the function cannot take as floats.

    Python must decide this, since Numba would round the float in `range(n)` without a word.
    """
    integers: dict[str, set[str]] = {}
    for parameter in filter(lambda each: each.is_integer, binding.parameters):
        integers.setdefault(split_element(parameter.name)[0], set()).add(parameter.name)
    points = random_points(binding, constants_of(function))
    points = points.with_rows(points.rows[:, points.at_baseline(binding)])

    def failures(floats: set[str]) -> int:
        templates = tuple(_with_floats(each, floats) for each in binding.templates)
        try:
            values = check_function(function, replace(binding, templates=templates), points)
        except InputError:
            return len(points)
        return int(np.isnan(values).all(axis=0).sum())

    usual = failures(set()) if integers else 0
    return {name for names in integers.values() if failures(names) > usual for name in names}


def _with_floats(template: Template, names: set[str]) -> Template:
    """The template in which these parameters are floats even where their values are whole."""
    if isinstance(template, Group):
        parts = {key: _with_floats(part, names) for key, part in template.parts.items()}
        return replace(template, parts=parts)
    if isinstance(template, Number) and template.name in names:
        return replace(template, original=float(template.original))
    if isinstance(template, Block) and not names.isdisjoint(template.names):
        return replace(template, original=template.original.astype(float))
    return template


def _all_compiled(
    functions: list[Callee], sizes: list[int], binding: Binding
) -> tuple[Binding, list[CompiledFunction]]:
    """An integer may be an index in a branch that Python did not reach. Then all stay fixed."""
    try:
        return binding, list(map(partial(_compiled, binding), functions, sizes))
    except _NotCompiled:
        if not (integers := [each.name for each in binding.parameters if each.is_integer]):
            raise
    return _all_compiled(functions, sizes, binding.fixing(integers))


def _compiled(binding: Binding, function: Callee, size: int) -> CompiledFunction:
    """The function in the first style that compiles, and gives the values that Python does."""
    frozen, states = freeze(function, binding), len(binding.states)
    hashed, problems = digest(frozen), []
    for style in frozen.styles:
        key = f"{hashed}_{states}_{size}_{style.name}"
        compiled = EXTERNAL.get(key) or CompiledFunction(frozen, states, size, style, key)
        try:
            compiled.native  # noqa: B018
        except Exception as error:  # Numba lets errors of many kinds through.
            problems.append(_numba_problem(error, function))
            continue
        try:
            compare(function, binding, compiled.at)
        except Untraceable as error:
            (problem,) = error.problems
            cause = problem.cause.replace(
                "equations that were found for it", "code that Numba made"
            )
            remedy = "Look for an integer that overflows, or a list that is added or repeated."
            problems.append(
                Problem(problem.place, cause.replace("they give", "that gives"), remedy)
            )
            continue
        EXTERNAL.setdefault(key, compiled)
        return compiled
    raise _NotCompiled(problems[min(1, len(problems) - 1)])


def _numba_problem(error: Exception, function: Callee) -> Problem:
    """The user's line and the cause, from a message that may run to pages."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = re.findall(r'(?:File "|Raised from )(.+?)(?:", line | \()(\d+)', text)
    text = text.partition(" Raised from ")[0]
    # The paths in the message are relative, and so do not serve to look up a notebook's cell.
    place: Place = place_of_function(function)
    for path, line in lines:
        path = path if path.startswith("<") else str(Path(path).resolve())
        if not is_library_file(path):
            place = place_of_line(path, int(line))
            break
    sentences = [line.strip() for line in text.splitlines() if line.strip()]
    sentences = [line for line in sentences if not line.startswith("Failed in nopython")]
    cause = sentences[0] if sentences else type(error).__name__
    if cause.startswith("No implementation") and (signature := re.search(r">>> (.*)", text)):
        cause = f"it has no {signature[1]}"
    cause = re.sub(r"Cannot determine Numba type of <class '(.*)'>", r"it is a \1", cause)
    cause = re.sub(r"<module '([\w.]+)'.*?>", r"\1", cause)
    cause = clipped(cause.rstrip(".:"), 240)
    return Problem(place, f"Numba cannot compile the function either: {cause}", _WAY_ROUND)


def _results(function: CompiledFunction, binding: Binding) -> list[Expr]:
    """The function's values in the graph. Time and the states are passed only if it reads them."""
    from uq.model.python.compiled.passes import elements_read

    code, arguments = function.frozen.function.code, function.frozen.arguments
    cells = tuple(CellType(None) for _ in code.co_freevars)
    plain = FunctionType(code, {"__name__": __name__}, code.co_name, None, cells)
    t_at, y_at = ([x is each for x in arguments].index(True) for each in (T, Y))
    read = elements_read(plain, y_at, len(binding.states))
    states = [state_symbol(s.name) if i in read else ZERO for i, s in enumerate(binding.states)]
    time = TIME if elements_read(plain, t_at, 1) else ZERO
    return call(function, time, states, [input_symbol(p.name) for p in binding.parameters])
