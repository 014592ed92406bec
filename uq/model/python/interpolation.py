"""np.interp and SciPy's interpolators, as equations.

A table of numbers that is read at the time t becomes a series of the model. Any other becomes a
binary search that is written out with `if`.
"""

import copy
import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from uq.expr.graph import TIME, ZERO, Expr, make, number
from uq.expr.lookup import table
from uq.model.operators import both, compare
from uq.model.python.mathematics import FUNCTIONS, mod, where
from uq.model.python.run import current_run
from uq.model.python.tracer import (
    OTHER_WAYS,
    concrete,
    elementwise,
    expression,
    has_tracer,
    holding_tracers,
    objects,
)

SERIES = "series"
"""The operation of a series. Its arguments are t, the times and the values, and its label gives its
`interpolation` and `outside`."""
MAX_VARIED_KNOTS = 16
"""The parameters that are the knots of a longer table serve as its index, and stay fixed."""
MAX_SEARCHED_KNOTS = 1000


def _are_numbers(nodes: Sequence[Expr]) -> bool:
    return all(node.op == "number" for node in nodes)


def _clock(x: Expr) -> tuple[float, float] | None:
    """The scale and the shift for which x = scale*t + shift, if there are such numbers."""
    if x is TIME:
        return 1.0, 0.0
    if len(x.args) != 2 or x.op not in ("add", "sub", "mul", "div"):
        return None
    inner, other = x.args if x.op in ("sub", "div") or x.args[0].varies else x.args[::-1]
    if other.op != "number" or not (found := _clock(inner)):
        return None
    if x.op in ("add", "sub"):
        return found[0], found[1] + (other.value if x.op == "add" else -other.value)
    factor = other.value if x.op == "mul" else 1 / np.float64(other.value)
    return (found[0] * factor, found[1] * factor) if 0 < factor < math.inf else None


def _series(x: Expr, knots: Sequence[Expr], values: Sequence[Expr], kind: str) -> Expr | None:
    if not _are_numbers([*knots, *values]):
        return None
    period = _period(x)
    if not (clock := (1.0, 0.0) if period else _clock(x)):
        return None
    times = (np.array([knot.value for knot in knots]) - clock[1]) / clock[0]
    levels = [value.value for value in values]
    if not (np.isfinite([*times, *levels]).all() and (np.diff(times) > 0).all()):
        return None
    if not period:
        return make(SERIES, TIME, table(times), table(levels), label=f"{kind} hold")
    cycle = [0, *times[(times > 0) & (times < period)], period]
    if kind == "linear":
        seen = np.interp(cycle, times, levels)
    else:
        seen = np.take(levels, np.searchsorted(times[1:], [*cycle[:-1], 0], side="right"))
    return make(SERIES, TIME, table(cycle), table(seen), label=f"{kind} repeat")


def _period(x: Expr) -> float | None:
    """The number p for which x is t % p, if there is one."""
    if x.op != "sub" or x.args[1].op != "mul" or (size := x.args[1].args[0]).op != "number":
        return None
    return size.value if size.value > 0 and x is mod(TIME, size) else None


def _search(x: Expr, knots: Sequence[Expr], pieces: Sequence[Expr], before: str = "<") -> Expr:
    """The piece whose number is the count of the knots at or below x."""
    if len(knots) > MAX_SEARCHED_KNOTS:
        cause = f"this table is over the limit of {MAX_SEARCHED_KNOTS:,} points"
        raise current_run().refusal(
            cause, "A longer one must hold plain numbers, and be read at t."
        )
    if not knots:
        return pieces[0]
    k = len(knots) // 2
    below, above = (
        _search(x, knots[:k], pieces[: k + 1], before),
        _search(x, knots[k + 1 :], pieces[k + 1 :], before),
    )
    return where(compare(x, before, knots[k]), below, above)


def steps(x: Expr, knots: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """The value of the last knot at or below x, or the first value if there is none."""
    return _series(x, knots, values, "step") or _search(x, knots[1:], values)


def lines(x: Expr, knots: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """Straight lines between the points. Beyond them the end values hold."""
    if series := _series(x, knots, values, "linear"):
        return series
    pieces = [
        low + (high - low) / (end - start) * (x - start)
        for (start, end), (low, high) in zip(pairwise(knots), pairwise(values), strict=True)
    ]
    return _search(x, knots, [values[0], *pieces, values[-1]])


def _nodes(values: Any) -> list[Expr]:
    return [expression(value) for value in objects(values).flat]


def sorted_knots(values: Any) -> list[Expr]:
    run, knots = current_run(), _nodes(values)
    if len(knots) > MAX_VARIED_KNOTS:
        run.fix(*knots)
    for a, b in pairwise(knots):
        if (is_in_order := compare(a, "<=", b)) is ZERO:
            raise run.refusal("the points of this table are not in rising order", "Sort them.")
        run.require(is_in_order)
    return knots


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """np.interp."""
    if period is not None:
        current_run().fix(*_nodes(xp), expression(period))
        phases = np.array(xp, dtype=float) % float(period)
        order = np.argsort(phases)[[-1, *range(len(phases)), 0]]
        xp, fp = phases[order], objects(fp)[order]
        xp[[0, -1]] += [-period, period]
        return interp(elementwise(mod, x, period), xp, fp)
    knots, values = sorted_knots(xp), _nodes(fp)

    def one(at: Expr) -> Expr:
        value = lines(at, knots, values)
        if left is not None:
            value = where(compare(at, "<", knots[0]), expression(left), value)
        if right is not None:
            value = where(compare(at, ">", knots[-1]), expression(right), value)
        return value

    return elementwise(one, x)


def _polynomials(x: Expr, breaks: np.ndarray, coefficients: np.ndarray) -> Expr:
    """Horner's rule for a piecewise polynomial, as SciPy's PPoly holds it."""
    starts = list(map(number, breaks[:-1]))
    offset, value = x - steps(x, starts, starts), ZERO
    for row in coefficients:
        value = value * offset + steps(x, starts, list(map(number, row)))
    return value


def _require_within(x: Expr, low: Expr | float, high: Expr | float) -> None:
    current_run().require(both(compare(x, ">=", low), compare(x, "<=", high)))


def _interp1d(f: Any, x: Expr) -> Expr:
    from scipy.interpolate import PPoly

    knots, values = sorted_knots(f.x), _nodes(f.y)
    middles = [(a + b) / 2 for a, b in pairwise(knots)]
    if getattr(f, "_spline", None) is not None and f._spline.k > 0:
        spline = PPoly.from_spline((f._spline.t, f._spline.c.ravel(), f._spline.k))
        value = _piecewise_polynomial(spline, x)
    elif f._kind in ("previous", "spline"):
        value = steps(x, knots, values)
    elif f._kind == "linear":
        value = lines(x, knots, values)
        for end, near, op in ((0, 1, "minimum"), (-1, -2, "maximum")) if f._extrapolate else ():
            slope = (values[end] - values[near]) / (knots[end] - knots[near])
            value = value + slope * FUNCTIONS[op](x - knots[end], ZERO)
    else:
        ends = knots[:-1] if f._kind == "next" else middles
        before = "<" if f._kind == "nearest-up" else "<="
        series = _series(x, [knots[0] - 1, *ends], values, "step")
        value = series or _search(x, ends, values, before)
    if f.bounds_error:
        current_run().raise_if_caught(both(compare(x, ">=", knots[0]), compare(x, "<=", knots[-1])))
        _require_within(x, knots[0], knots[-1])
    elif not f._extrapolate:
        below, above = (_nodes(fill)[0] for fill in (f._fill_value_below, f._fill_value_above))
        value = where(compare(x, "<", knots[0]), below, value)
        value = where(compare(x, ">", knots[-1]), above, value)
    return value


def _piecewise_polynomial(f: Any, x: Expr) -> Expr:
    if f.extrapolate == "periodic":
        x = f.x[0] + mod(x - f.x[0], number(f.x[-1] - f.x[0]))
    elif not f.extrapolate:
        _require_within(x, f.x[0], f.x[-1])
    has_width = np.diff(f.x) > 0
    return _polynomials(x, np.append(f.x[:-1][has_width], f.x[-1]), f.c[:, has_width])


def _components(f: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of an interpolator's value, and an interpolator for each element of that."""
    from scipy import interpolate

    if isinstance(f, interpolate.PPoly):
        shape = f.c.shape[2:]
        columns = (f.c[(..., *index)] for index in np.ndindex(shape))
        return shape, [interpolate.PPoly(c, f.x, f.extrapolate) for c in columns]
    if isinstance(f, interpolate.BSpline):
        shape = f.c.shape[1:]
        splines = ((f.t, f.c[(..., *index)], f.k) for index in np.ndindex(shape))
        return shape, [interpolate.PPoly.from_spline(each, f.extrapolate) for each in splines]
    if not isinstance(f, interpolate.interp1d) or f.y.ndim == 1:
        return (), [f]
    values, parts = np.moveaxis(f.y, f.axis, -1), []
    shape = values.shape[:-1]
    for k, index in enumerate(np.ndindex(shape)):
        part: Any = copy.copy(f)
        part.y = values[index]
        if getattr(part, "_spline", None) is not None:
            t, c, degree = part._spline.tck
            part._spline = interpolate.BSpline(t, c[:, k], degree)
        for side in () if part._extrapolate else ("_fill_value_below", "_fill_value_above"):
            setattr(part, side, np.resize(getattr(f, side), math.prod(shape))[k])
        parts.append(part)
    return shape, parts


def _interpolated(f: Any, x: Expr) -> Expr:
    from scipy import interpolate

    if isinstance(f, interpolate.interp1d):
        return _interp1d(f, x)
    if isinstance(f, interpolate.PPoly):
        return _piecewise_polynomial(f, x)
    if isinstance(f, interpolate.UnivariateSpline) and f.ext in (0, 3):  # type: ignore[attr-defined]
        spline = interpolate.PPoly.from_spline(f._eval_args)  # type: ignore[attr-defined]
        ends = map(number, spline.x[[0, -1]])
        return _piecewise_polynomial(spline, FUNCTIONS["clip"](x, *ends) if f.ext else x)  # type: ignore[attr-defined]
    raise current_run().refusal(f"equations cannot hold this {type(f).__name__}", OTHER_WAYS)


class Interpolator:
    """Stands for one of SciPy's interpolators of one variable."""

    def __init__(self, f: Any) -> None:
        self.f = f

    def __call__(self, x: Any, nu: int = 0) -> Any:
        f = self.f.derivative(nu) if nu else self.f
        if not has_tracer([x, getattr(f, "x", None), getattr(f, "y", None)]):
            return holding_tracers(f(concrete(x)))
        shape, parts = _components(f)
        values = [elementwise(partial(_interpolated, part), x) for part in parts]
        if not shape:
            return values[0]
        # SciPy puts the axes of x where the table had its own.
        array, count = objects(values).reshape(*shape, *np.shape(x)), np.ndim(x)
        axes = range(f.axis, f.axis + count)
        return holding_tracers(np.moveaxis(array, range(-count, 0), axes))

    def derivative(self, *args: Any, **kwargs: Any) -> "Interpolator":
        return Interpolator(self.f.derivative(*args, **kwargs))

    def __getattr__(self, name: str) -> Any:
        if name not in ("x", "y"):
            raise AttributeError(name)
        return holding_tracers(getattr(self.f, name).copy())


def splev(x: Any, tck: Any, der: int = 0) -> Any:
    from scipy.interpolate import BSpline

    spline = tck.f if isinstance(tck, Interpolator) else BSpline(*concrete(tck))
    return Interpolator(spline)(x, der)
