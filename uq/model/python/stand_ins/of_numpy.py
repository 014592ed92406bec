"""Stand-ins for NumPy's functions."""

import operator
from bisect import bisect_left, bisect_right
from functools import partial
from typing import Any

import numpy as np

from uq.expr.graph import ZERO, Expr
from uq.model.operators import compare
from uq.model.python.interpolation import interp, sorted_knots
from uq.model.python.mathematics import trunc, where
from uq.model.python.run import current_run
from uq.model.python.stand_ins.of_python import Callee
from uq.model.python.tracer import (
    Selection,
    TracedArray,
    Tracer,
    call_ufunc,
    concrete,
    elementwise,
    has_tracer,
    holding_tracers,
    kind_of,
    objects,
    traced_array,
)

_MOST_UNKNOWNS = 4


class UfuncStandIn:
    """A ufunc that also finds tracers in lists, and whose results can hold them."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self.ufunc = ufunc

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return call_ufunc(self.ufunc, "__call__", *args, **kwargs)

    def __getattr__(self, method: str) -> Any:
        if method in ("reduce", "accumulate", "reduceat", "outer", "at"):
            return partial(call_ufunc, self.ufunc, method)
        return getattr(self.ufunc, method)


def _array(real: Callee, value: Any, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
    """np.array, np.asarray and the like. Those that would not copy an array do not."""
    if isinstance(value, TracedArray) and value.dtype == object and kind_of(dtype) in "fO":
        return real(value, object, *args, **kwargs)
    if not has_tracer(value):
        return real(concrete(value), dtype, *args, **kwargs)
    return holding_tracers(real(_unwrapped(value), object, *args, **kwargs)).astype(dtype or float)


def _unwrapped(value: Any) -> Any:
    """Nested lists, with the element in place of each array that has no axes."""
    if isinstance(value, list | tuple):
        return list(map(_unwrapped, value))
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def _filled(shape: Any, fill_value: Any, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
    if dtype is None and not has_tracer(fill_value):
        dtype = np.asarray(concrete(fill_value)).dtype
    array = holding_tracers(np.zeros(shape, float if kind_of(dtype) == "O" else dtype))
    array[...] = fill_value
    return array


def _filled_like(a: Any, fill_value: Any, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
    if dtype is None:
        dtype = float if has_tracer(a) else np.asarray(a).dtype
    if fill_value is np.nan and kind_of(dtype) not in "fO":
        fill_value = 0
    return _filled(kwargs.get("shape") or np.shape(a), fill_value, dtype)


def _empty(shape: Any, dtype: Any = float, *args: Any, **kwargs: Any) -> Any:
    """An element that is never set stays NaN, so that it cannot pass for a zero."""
    return _filled(shape, np.nan if kind_of(dtype) in "fO" else 0, dtype)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(np.vectorize(bool)(objects(condition)))
    return elementwise(where, condition, *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = elementwise(where, condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    if not isinstance(condlist, list | tuple):
        condlist = [condlist]
    choices = [f(x, *args, **kwargs) if callable(f) else f for f in funclist]
    default = choices.pop() if len(choices) > len(condlist) else np.zeros(np.shape(x))
    return _select(condlist[::-1], choices[::-1], default)  # The last test that holds wins.


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **kwargs: Any) -> Any:
    low, high = kwargs.get("min", a_min), kwargs.get("max", a_max)
    raised = call_ufunc(np.maximum, "__call__", a, -np.inf if low is None else low)
    return call_ufunc(np.minimum, "__call__", raised, np.inf if high is None else high, out=out)


def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, **kwargs: Any) -> Any:
    """Its common use is for 0/0. Any other NaN fails a run."""

    def one(node: Expr) -> Expr:
        if node.op != "div":
            return node
        return where(compare(node.args[1], "==", ZERO), nan, node)

    return elementwise(one, x)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    knots = list(objects(a))
    sorted_knots(knots)
    search = partial(bisect_left if side == "left" else bisect_right, knots)
    return np.vectorize(search, [int])(objects(v))[()]


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    sizes = abs(traced_array(x))
    if ord == np.inf:
        return sizes.max(axis)
    return (sizes ** (ord or 2)).sum(axis) ** (1 / (ord or 2))


def _determinant(a: Any) -> Any:
    """Laplace's expansion, which needs no test for a pivot."""
    a = objects(a)
    if len(a) > _MOST_UNKNOWNS or a.ndim != 2:
        raise current_run().refusal(
            f"equations cannot solve a linear system of over {_MOST_UNKNOWNS} unknowns whose "
            "matrix varies",
            "Write out its solution, or work it out beforehand and pass the result in args.",
        )
    return sum(a[0, j] * _cofactor(a, 0, j) for j in range(len(a))) if len(a) else 1


def _cofactor(a: np.ndarray, i: int, j: int) -> Any:
    return (-1) ** (i + j) * _determinant(np.delete(np.delete(a, i, 0), j, 1))


def inverse(a: Any) -> Any:
    if not has_tracer(a):
        return holding_tracers(np.linalg.inv(concrete(a)))
    determinant, order = _determinant(a), range(len(a))
    return traced_array([[_cofactor(objects(a), j, i) for j in order] for i in order]) / determinant


def solve(a: Any, b: Any) -> Any:
    return inverse(a) @ traced_array(b)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return traced_array(a).mean(axis)
    if np.shape(weights) != np.shape(a):
        return (
            np.moveaxis(traced_array(a), axis, -1)
            @ traced_array(weights)
            / traced_array(weights).sum()
        )
    return (traced_array(a) * traced_array(weights)).sum(axis) / traced_array(weights).sum(axis)


def _gradient(f: Any, spacing: Any = 1.0, **options: Any) -> Any:
    """The differences along one axis are a product with a constant matrix."""
    steps, scale = (spacing, 1) if np.ndim(spacing) else (1.0, spacing)
    return np.gradient(np.eye(len(f)), concrete(steps), axis=0, **options) @ traced_array(f) / scale


_ALWAYS: dict[Any, Callee] = {
    **{f: partial(_array, f) for f in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)},
    np.zeros: lambda shape, dtype=float, *a, **k: _filled(shape, 0, dtype),
    np.ones: lambda shape, dtype=float, *a, **k: _filled(shape, 1, dtype),
    np.empty: _empty,
    np.full: _filled,
    np.zeros_like: lambda a, *args, **k: _filled_like(a, 0, *args, **k),
    np.ones_like: lambda a, *args, **k: _filled_like(a, 1, *args, **k),
    np.empty_like: lambda a, *args, **k: _filled_like(a, np.nan, *args, **k),
    np.full_like: _filled_like,
}
"""These replace NumPy's functions whatever their arguments are."""

_FOR_TRACERS: dict[Any, Callee] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.interp: interp,
    np.average: _average,
    np.gradient: _gradient,
    np.nan_to_num: _nan_to_num,
    np.searchsorted: _searchsorted,
    np.digitize: lambda x, bins, right=False: _searchsorted(bins, x, "left" if right else "right"),
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    np.fix: lambda x: elementwise(trunc, x),
    np.real: lambda x: x,
    np.count_nonzero: lambda a, axis=None: np.sum(traced_array(a) != 0, axis),
    np.arange: lambda *args, **k: np.arange(*map(_whole, args), **k),
    np.linspace: lambda a, b, num=50, **k: a + (b - a) * np.linspace(0, 1, _whole(num), **k),
    np.fromiter: lambda values, *args, **k: objects(values),
    np.linalg.norm: _norm,
    np.linalg.solve: solve,
    np.linalg.inv: inverse,
    np.linalg.det: _determinant,
    np.sinc: lambda x: elementwise(where, x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    **dict.fromkeys((np.round, np.around), lambda a, decimals=0: traced_array(a).round(decimals)),
}
"""These replace NumPy's functions if an argument holds a tracer."""

_IN_PLACE = ("copyto", "fill_diagonal", "put", "place", "putmask")
_VIEWS = {"reshape", "ravel", "transpose", "squeeze", "split", "array_split", "hsplit", "vsplit"}
_VIEWS |= {"atleast_1d", "atleast_2d", "swapaxes", "moveaxis", "expand_dims", "flip"}
_REDUCTIONS = ("sum", "prod", "max", "min", "amax", "amin", "any", "all", "mean", "cumsum")


def _whole(value: Any) -> Any:
    return operator.index(value) if type(value) is Tracer else value


def numpy_stand_in(real: Callee) -> Callee:
    name = getattr(real, "__name__", "")

    def stand_in(*args: Any, **kwargs: Any) -> Any:
        if name == "fromiter":
            args = (list(args[0]), *args[1:])
        if real in _ALWAYS:
            result = _ALWAYS[real](*args, **kwargs)
        elif name in (*_IN_PLACE, *_VIEWS) or kwargs.get("out") is not None:
            result = _FOR_TRACERS.get(real, real)(*args, **kwargs)
        elif not has_tracer([*args, *kwargs.values()]) and name != "piecewise":
            result = real(*concrete(args), **{k: concrete(x) for k, x in kwargs.items()})
        elif real in _FOR_TRACERS:
            result = _FOR_TRACERS[real](*args, **kwargs)
        elif name in _REDUCTIONS and args and type(args[0]) is not Selection:
            result = real(traced_array(_unwrapped(args[0])), *args[1:], **kwargs)
        else:
            kwargs.pop("dtype", None)
            result = real(*args, **kwargs)
        return holding_tracers(result)

    return stand_in
