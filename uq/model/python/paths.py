"""Trace a function along each of its paths, and join the results into equations.

A test of a tracer has no answer. The function is therefore called again for each answer, depth
first, and the values of the two calls are joined by `if`. The paths double with each independent
test, so a function that has many is traced again by `merging.py`, which joins them as it goes.
"""

import dis
import re
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from uq.errors import Problem
from uq.expr.graph import NAN, ONE, ZERO, Expr
from uq.model.operators import both
from uq.model.python.binding import Binding
from uq.model.python.checks import described, quietly
from uq.model.python.failures import Interruption, OutOfDomain, Refusal, Untraceable
from uq.model.python.joining import Joiner
from uq.model.python.mathematics import negation, where
from uq.model.python.merging import Interpreter, Unmergeable
from uq.model.python.places import place_of_error
from uq.model.python.points import leaves
from uq.model.python.run import Run, TooManyPaths
from uq.model.python.sandbox import Globals, Sandbox
from uq.model.python.stand_ins.choice import TracingSandbox
from uq.model.python.tracer import (
    OTHER_WAYS,
    Tracer,
    expression,
    objects,
    traced_array,
)

MAX_PATHS = 1024
_PATHS_BEFORE_MERGING, _TESTS_BEFORE_MERGING = 32, 12
_MOST_NAMED_ELEMENTS = 1000

Callee = Callable[..., Any]


@dataclass(frozen=True)
class Trace:
    """What a function computes.

    Attributes:
        values: The elements of its value. There are none on a path that ends in an exception.
        defined: The condition under which it has a value, and raises no exception.
        variables: What its local variables held, by name.
        conditions: The condition of each path, even if the equations no longer need it.
    """

    values: tuple[Expr, ...]
    defined: Expr
    variables: dict[str, Expr]
    conditions: tuple[Expr, ...]


def trace(function: Callee, binding: Binding, sandbox: type[Sandbox] = TracingSandbox) -> Trace:
    """Raises InputError if the function cannot be traced, and MustFix if a parameter is a count."""
    try:
        try:
            return _explore(function, binding, _PATHS_BEFORE_MERGING, None, sandbox)
        except TooManyPaths:
            interpreter = Interpreter()
        while True:
            try:
                return _explore(function, binding, MAX_PATHS, interpreter, sandbox)
            except Unmergeable as error:
                interpreter.forked.add(error.site)
    except Refusal as refusal:
        raise refusal.error from None


def _explore(
    function: Callee,
    binding: Binding,
    most: int,
    interpreter: Interpreter | None,
    sandbox: type[Sandbox],
) -> Trace:
    joiner = Joiner()
    script: list[bool] = []
    if_true: dict[int, Trace] = {}
    """For each test of the script that is now answered with False, the result for True."""
    for _ in range(most):
        run = Run(sandbox(function), binding, script)
        with run.active(), quietly():
            result = _call(function, run, interpreter)
        path = run.path
        if not interpreter and len(path) > _TESTS_BEFORE_MERGING:
            break
        while path and not path[-1][1]:
            result = _joined(joiner, path.pop()[0], if_true.pop(len(path)), result)
        if not path:
            return result
        if_true[len(path) - 1] = result
        script = [holds for _, holds in path[:-1]] + [False]
    raise run.too_many_tests(path[-1][0])


def _joined(joiner: Joiner, test: Expr, a: Trace, b: Trace) -> Trace:
    defined, conditions = where(test, a.defined, b.defined), a.conditions + b.conditions
    if {a.defined, b.defined} == {ZERO, ONE}:
        defined = test if a.defined is ONE else negation(test)
    if not (a.values and b.values):
        kept = a if a.values else b
        return Trace(kept.values, defined, kept.variables, conditions)
    values = tuple(joiner.join(test, x, y) for x, y in zip(a.values, b.values, strict=False))
    variables = b.variables | a.variables
    for name in a.variables.keys() & b.variables.keys():
        variables[name] = joiner.join(test, a.variables[name], b.variables[name])
    return Trace(values, defined, variables, conditions)


def _call(function: Callee, run: Run, interpreter: Interpreter | None) -> Trace:
    binding, sandbox = run.binding, run.sandbox
    t, *symbols = map(Tracer, leaves(binding))
    y = traced_array(symbols[: len(binding.states)])
    arguments = sandbox.copy(binding.arguments(t, None, symbols[len(y) :])[2:])
    arguments = (t, y, *arguments) if binding.tfirst else (y, t, *arguments)
    copy = sandbox.copy(function)
    values: tuple[Expr, ...] = ()
    try:
        value = interpreter.call(copy, arguments, {}) if interpreter else copy(*arguments)
        if value is not None:
            values = tuple(map(expression, objects(value).flat))
    except Interruption:
        if not sandbox.interruption:
            raise
    except Exception as error:
        if not sandbox.interruption and not _would_raise_anyway(error):
            cause = f"uq cannot follow this line with symbols for numbers ({described(error)})"
            place = place_of_error(error, function)
            raise Untraceable(Problem(place, cause, _remedy(error))) from None
    if sandbox.interruption:
        raise sandbox.interruption
    condition = reduce(both, (test if holds else negation(test) for test, holds in run.path), ONE)
    return Trace(values, run.defined if values else ZERO, _variables(run), (condition,))


def _remedy(error: Exception) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_globals.get("__name__", "").startswith("pandas.") for frame, _ in frames):
        return "Take an array from the table beforehand with .to_numpy(), and use that here."
    return OTHER_WAYS


def _would_raise_anyway(error: Exception) -> bool:
    """Whether an exception is the function's own, which numbers would meet on this path too."""
    if isinstance(error, UnboundLocalError | ZeroDivisionError | AssertionError | StopIteration):
        return True
    if isinstance(error, IndexError) and "out of" in str(error):
        return True
    is_empty = isinstance(error, ValueError) and re.match(r"m(in|ax)\(\) .*empty", str(error))
    if is_empty or isinstance(error, OutOfDomain):
        return True
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if not last or not isinstance(last.tb_frame.f_globals, Globals) or error.__context__:
        return False
    steps = dis.get_instructions(last.tb_frame.f_code)
    return any(step.offset == last.tb_lasti and step.opname == "RAISE_VARARGS" for step in steps)


def _variables(run: Run) -> dict[str, Expr]:
    """The local variables of the user's functions. An array's elements are x_0, x_1 and so on."""
    scopes = [frame.f_locals for frame in run.frames if isinstance(frame.f_globals, Globals)]
    found: dict[str, Expr] = {}
    for scope in [*scopes, *run.scopes]:
        for name, value in scope.items():
            if not name.isidentifier():
                continue
            if type(value) is Tracer or isinstance(value, float | int):
                found.setdefault(name, expression(value))
            elif isinstance(value, np.ndarray) and value.size <= _MOST_NAMED_ELEMENTS:
                for index, element in np.ndenumerate(np.asarray(value)):
                    if type(element) is Tracer:
                        found.setdefault("_".join([name, *map(str, index)]), element.expr)
    return found


def with_guard(traced: Trace, position: int) -> list[Expr]:
    """The values, of which one is NaN wherever the function would raise an exception.

    A run that gets there then fails, as it would in SciPy. The other values keep their terms.
    """
    values = list(traced.values)
    if traced.defined is not ONE:
        values[position] += where(traced.defined, 0, NAN)
    return values
