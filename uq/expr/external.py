"""Calls of compiled functions whose equations are not known, as nodes of the graph.

Three operations make one call. `bind(function, p...)` gives the function its parameters, which are
constant in a run. `call(bound, t, y...)` is all of its values at a point, and `result(call, i)` is
one of them. Only the last is a number. A call is made once, however many of its results are used.

Derivatives of a call are finite differences, and so are made of further calls.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Protocol

from uq.errors import Place, refuse
from uq.expr.graph import EXTERNAL, Expr, apply, make, number, ordered, total

MAX_DIFFERENCED = 100
"""The most states for which a call's Jacobian is formed. It is dense, and takes two calls each."""
# The steps of the differences, relative to the argument. That of a state is near the cube root of
# the rounding, which is best for a central difference. A late time is large beside a season.
_STATE_STEP, _TIME_STEP = 2.0**-17, 2.0**-25
_SMALLEST = 1e-280


class ExternalFunction(Protocol):
    """A compiled function of time, states and parameters, which keeps no state of its own."""

    @property
    def key(self) -> str:
        """A hash of all that its values depend on, which is the same in every process."""

    @property
    def size(self) -> int:
        """The number of its values."""

    @property
    def native(self) -> Any:
        """A Numba `cfunc` (arguments, results, parameters, stride, step, count) for many points.

        `arguments` is (1 + states, count), with time first, and `results` is (size, count).
        Parameter k of point i is at `parameters[k*stride + i*step]`. A point's results are NaN if
        the function fails there. They are NaN without a call if any argument is not finite.
        """


def call(
    function: ExternalFunction, time: Expr, states: Sequence[Expr], parameters: Sequence[Expr]
) -> list[Expr]:
    """The function's values. All the functions of one model must take the same parameters."""
    EXTERNAL.setdefault(function.key, function)
    bound = make("bind", make("function", label=function.key), *parameters)
    values = make("call", bound, time, *states)
    return [make("result", values, number(i)) for i in range(function.size)]


def calls_in(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in ordered(roots) if node.op == "call"]


def check_has_equations(rates: Iterable[Expr], place: Place, analysis: str) -> None:
    """Refuse an analysis that needs the form of the equations, if the rates are compiled code."""
    if calls_in(rates):
        raise refuse(
            place,
            f"{analysis} cannot be had without equations, and this model is a compiled Python "
            "function that could not be turned into any",
            "Rewrite the part that cannot be traced, such as a while loop or table[int(t)], or use "
            "outputs of runs, such as peak(x), steady(x) or a formula of the parameters.",
        )


def finite_difference(result: Expr, position: int) -> Expr:
    """The derivative of a result by the argument at this position of its call."""
    values, index = result.args
    below, above, scale = _neighbours(values, position)
    backward, forward = result - make("result", below, index), make("result", above, index) - result
    return apply("limited_mean", backward, forward) * scale


@lru_cache(maxsize=4 * MAX_DIFFERENCED)
def _neighbours(values: Expr, position: int) -> tuple[Expr, Expr, Expr]:
    """The calls a small step below and above one argument, and the reciprocal of that step.

    The step is relative, so that a tiny state keeps its digits. An argument that is zero has no
    scale, and takes a small part of that of the others.
    """
    args, x = values.args, values.args[position]
    is_time = position == 1
    others = number(1) if is_time else _STATE_STEP * total(map(abs, args[2:])) + _SMALLEST
    size = apply("if", apply("lt", _SMALLEST, abs(x)), abs(x), others)
    step = (_TIME_STEP if is_time else _STATE_STEP) * size
    below, above = (
        make("call", *args[:position], moved, *args[position + 1 :])
        for moved in (x - step, x + step)
    )
    return below, above, 1 / step
