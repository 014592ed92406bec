"""Call a function with numbers, to check it and to compare it with what it was turned into.

Every call is of a copy in a `Sandbox`, so that a counter or a log of the user's stays as it was.
"""

import dis
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import CodeType
from typing import Any

import numpy as np

from uq.errors import InputError, Place, Problem, clipped, refuse
from uq.expr.operations import Array
from uq.model.python.binding import Binding
from uq.model.python.compiled.loops import limited_loops
from uq.model.python.failures import Refusal, Untraceable
from uq.model.python.places import place_of_error, place_of_function, place_of_line
from uq.model.python.points import Points, constants_of, random_points
from uq.model.python.sandbox import Sandbox, assign, contents, draws_at_random
from uq.model.python.templates import Template, is_number, rebuild

RTOL = 1e-6
"""The relative difference that is let pass. It allows for single precision in the function."""
ROUNDING = 1e-13
"""The relative size of the noise by which the effect of rounding errors is estimated."""

Callee = Callable[..., Any]


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the warnings of a call, and put back the state of the global random generators."""
    legacy: Any = np.random
    before = legacy.get_state(), random.getstate()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        legacy.set_state(before[0])
        random.setstate(before[1])


class _Caller:
    """One copy of a function. Any state that it keeps lasts from one call to the next."""

    def __init__(self, function: Callee, binding: Binding, keeps_compiled: bool = False) -> None:
        self.sandbox = Sandbox(function, keeps_compiled)
        self.function, self.binding = function, binding
        self.error: Exception | None = None
        self._arguments: dict[bytes, tuple[Any, ...]] = {}

    def __call__(self, points: Points, k: int) -> Array | None:
        """The value at one point, or None if the function raises an exception there."""
        t, y, values = float(points.t[k]), points.states[:, k].copy(), points.parameters[:, k]
        # As in SciPy, calls with the same parameters get the same objects as arguments.
        if (key := values.tobytes()) not in self._arguments:
            self._arguments[key] = self.sandbox.copy(self.binding.arguments(t, y, values)[2:])
        first = (t, y) if self.binding.tfirst else (y, t)
        try:
            function = self.sandbox.copy(self.function)
            with limited_loops(len(y)):
                value = function(*first, *self._arguments[key])
        except Refusal:
            value = None
        except Exception as error:
            self.error, value = error, None
        if isinstance(self.sandbox.interruption, Refusal):
            raise self.sandbox.interruption.error
        return None if value is None else self._as_array(value)

    def _as_array(self, value: Any) -> Array | None:
        try:
            array = np.array(value)
            if array.dtype.kind == "c":
                raise TypeError("its value is complex")
            return array.astype(float)
        except (TypeError, ValueError) as error:
            cause = f"it returns a {type(value).__name__}, which is not one array of real numbers"
            self.error = TypeError(f"{cause} ({error})")
            return None


def shape_of(function: Callee, binding: Binding) -> tuple[int, ...]:
    """The shape of the function's value. Raises InputError if it fails wherever it is tried."""
    points = random_points(binding, constants_of(function))
    errors = []
    with quietly():
        for k in range(0, len(points), 2):
            caller = _Caller(function, binding)
            if (value := caller(points, k)) is not None:
                return value.shape
            errors.append(caller.error)
    if (error := errors[0]) is None:
        remedy = "End it with `return` and the rates, in the order of y."
        raise refuse(place_of_function(function), "the function returns nothing", remedy)
    raise refuse(
        place_of_error(error, function),
        f"the function fails with these arguments: {described(error)}",
        f"It was called as f({'t, y' if binding.tfirst else 'y, t'}, *args), with "
        f"{len(binding.states)} numbers in y. Check initial, args and tfirst.",
    )


def described(error: BaseException) -> str:
    return clipped(f"{type(error).__name__}: {error}".partition("\n")[0].removesuffix(": "), 200)


def check_function(function: Callee, binding: Binding, points: Points | None = None) -> Array:
    """Refuse a function that fails, is random, keeps state, or was compiled with other globals.

    Returns:
        Its values, as (values, points). They are NaN where it raises an exception.
    """
    size = int(np.prod(shape_of(function, binding)))
    points = points or random_points(binding, constants_of(function))
    everywhere = range(len(points))
    baseline = np.flatnonzero(points.at_baseline(binding)).tolist()

    def table(values: list[Array | None]) -> Array:
        undefined = np.full(size, np.nan)
        return np.array([undefined if x is None or x.size != size else x.ravel() for x in values]).T

    with quietly():
        chance = _state_of_chance()
        fresh = table([_Caller(function, binding)(points, k) for k in everywhere])
        if chance != _state_of_chance():
            raise draws_at_random(_place_of_name(function, binding, points, "rvs"))
        caller = _Caller(function, binding)
        for order in (everywhere, everywhere[::-1]):
            if _differ(table([caller(points, k) for k in order]), fresh[:, order]):
                raise _keeps_state(function, binding, points)
        if _fast_forward(caller, points):
            later = table([caller(points, k) for k in baseline])
            if _differ(np.where(np.isnan(later), fresh[:, baseline], later), fresh[:, baseline]):
                raise _keeps_state(function, binding, points)
        if caller.sandbox.compiled:
            # Compiled code checks no index, so it gets only the points that Python got through.
            safe = [k for k in baseline if np.isfinite(fresh[:, k]).all()]
            compiled = _Caller(function, binding, keeps_compiled=True)
            values = table([compiled(points, k) for k in safe]).reshape(size, -1)
            scale = np.abs(fresh[:, safe]).max(axis=0, initial=0)
            if (np.abs(values - fresh[:, safe]) > RTOL * np.abs(values) + 1e-12 * scale).any():
                raise _stale(caller.sandbox.compiled)
    return fresh


def differs_if_shared(function: Callee, binding: Binding, containers: Sequence[Template]) -> bool:
    """Whether the function reads these containers of parameters other than through its args."""
    points = random_points(binding, constants_of(function))
    names = [each.name for each in binding.parameters]
    with quietly():
        for k in range(1, len(points), 4):
            plain, shared = _Caller(function, binding), _Caller(function, binding)
            values = dict(zip(names, points.parameters[:, k], strict=True))
            for each in containers:
                shared.sandbox.substitute(each.original, rebuild(each, values))
            a, b = plain(points, k), shared(points, k)
            if a is not None and b is not None and (a.shape != b.shape or _differ(a, b)):
                return True
    return False


def _state_of_chance() -> object:
    legacy: Any = np.random
    _, key, *rest = legacy.get_state()
    return key.tobytes(), rest, random.getstate()


def _differ(a: Array, b: Array) -> bool:
    return not np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)


def _snapshot(sandbox: Sandbox) -> list[dict[Any, Any]]:
    return [contents(store) for _, store in sandbox.stores]


def _fast_forward(caller: _Caller, points: Points) -> bool:
    """Move each counter on as a million calls would. Returns whether there is any."""
    caller(points, 0)
    before = _snapshot(caller.sandbox)
    caller(points, 0)
    has_counter = False
    for (_, store), old in zip(caller.sandbox.stores, before, strict=False):
        for key, new in contents(store).items():
            if is_number(new) and is_number(old.get(key)) and abs(new - old[key]) > 0:
                assign(store, key, new + 10**6 * (new - old[key]))
                has_counter = True
    return has_counter


def _keeps_state(function: Callee, binding: Binding, points: Points) -> InputError:
    return refuse(
        _place_of_name(function, binding, points),
        "the function gives different values for the same t and y: it keeps state between calls, "
        "or is random",
        "A solver calls it out of order and at trial points, so it must depend on its arguments "
        "alone. Assign to a local variable, or make what it remembers a state in y.",
    )


def _place_of_name(function: Callee, binding: Binding, points: Points, name: str = "") -> Place:
    """The first line that uses a name, or else the first that changes what outlasts the call."""
    caller = _Caller(function, binding)
    caller(points, 0)
    pending = list(caller.sandbox.codes)
    found: list[tuple[int, int, str, int | None]] = []
    while pending:
        code = pending.pop(0)
        pending += [each for each in code.co_consts if isinstance(each, CodeType)]
        for step in dis.get_instructions(code):
            ranks = ("STORE_GLOBAL", "STORE_ATTR", "STORE_DEREF", "STORE_SUBSCR")
            is_local = step.opname == "STORE_DEREF" and step.argval not in code.co_freevars
            if not name and step.argval == "append":
                rank: int | None = len(ranks)
            elif name:
                rank = 0 if step.argval == name else None
            else:
                rank = ranks.index(step.opname) if step.opname in ranks and not is_local else None
            if rank is not None and step.positions and code.co_name != "__init__":
                found.append((rank, len(found), code.co_filename, step.positions.lineno))
    return place_of_line(*min(found)[2:]) if found else place_of_function(function)


def _stale(compiled: list[Any]) -> InputError:
    return refuse(
        place_of_function(compiled[0]),
        "the compiled function differs from its own Python code. Numba froze the globals when it "
        "compiled it, and one may have changed since",
        "Define the function again, or pass that global in args.",
    )


def compare(
    function: Callee,
    binding: Binding,
    evaluate: Callable[[Points], Array],
    points: Points | None = None,
    perturbed: Callable[[Points], Array] | None = None,
) -> None:
    """Do `check_function`, and raise Untraceable if `evaluate` gives other values.

    Args:
        evaluate: What the function was turned into. It gives an array (values, points).
        perturbed: The same with noise of the size of `ROUNDING` in its arithmetic.
    """
    points = points or random_points(binding, constants_of(function))
    expected = check_function(function, binding, points)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        found = evaluate(points)
        rounding = np.zeros_like(found)
        for side in (-1, 1, 0):
            rows = points.rows
            noise = 1 + ROUNDING * rng.uniform(-1, 1, rows.shape)
            moved = points.with_rows(np.where(rows == np.round(rows), rows, rows * noise))
            # The value at the very instant of a switch is of no account.
            moved.t[:] = points.t + side * ROUNDING * np.where(points.t, points.t, 1e-3)
            rounding = np.maximum(rounding, np.abs((perturbed or evaluate)(moved) - found))
        allowed = RTOL * np.abs(expected) + 30 * rounding + sys.float_info.min**0.5
        is_wrong = np.abs(found - expected) > allowed
    # An undefined rate fails a run, which is not silent. It is refused only where runs will go.
    keeps_signs = (points.states * np.where(binding.initial < 0, -1, 1)[:, None] >= 0).all(axis=0)
    is_ordinary = points.at_baseline(binding) & keeps_signs & np.isfinite(expected).all(axis=0)
    is_wrong = (is_wrong | (np.isnan(found) & is_ordinary)) & (np.abs(expected) < 1e300)
    if is_wrong.any():
        k, i = np.argwhere(is_wrong.T)[0]
        where = ", ".join(f"{x:.6g}" for x in points.states[:6, k])
        where = f"t = {points.t[k]:.6g}, y = [{where}{', ...' if len(points.states) > 6 else ''}]"
        if not points.at_baseline(binding)[k]:
            where += " and other values of the parameters"
        cause = (
            f"the function differs from the equations that were found for it. At {where}, element "
            f"{i} of its value is {expected[i, k]:.10g}, and they give {found[i, k]:.10g}"
        )
        remedy = (
            "Look for a test of a type, an `except` that changes the result, an array of "
            "integers, or a NaN that is compared or replaced. Write each as plain arithmetic."
        )
        raise Untraceable(Problem(place_of_function(function), cause, remedy))
