"""What a traced function finds in place of NumPy's, `math`'s and Python's own functions."""

import builtins
import math
import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from uq.expr.graph import ZERO, Expr
from uq.model.operators import compare
from uq.model.python.interpolation import Interpolator, interp, sorted_knots, splev
from uq.model.python.mathematics import FUNCTIONS, trunc, where
from uq.model.python.run import current_run
from uq.model.python.sandbox import Sandbox
from uq.model.python.tracer import (
    OTHER_WAYS,
    Selection,
    TracedArray,
    Tracer,
    call_ufunc,
    concrete,
    elementwise,
    expression,
    function_named,
    has_tracer,
    holding_tracers,
    kind_of,
    objects,
    traced,
)

Callee = Callable[..., Any]
_MOST_UNKNOWNS = 4


class _Conversion(type):
    """The class of a stand-in for a type such as float. It passes for that type in other uses."""

    real: Any
    dtype: np.dtype

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if not has_tracer(args[:1]):
            return holding_tracers(cls.real(*concrete(args), **kwargs))
        converted = holding_tracers(objects(args[0])).astype(cls.dtype)
        return converted.item() if cls.real in (int, float) or not converted.ndim else converted

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.real)

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(kind, cls.real)

    def __eq__(cls, other: object) -> bool:
        return cls is other or cls.real is other

    def __hash__(cls) -> int:
        return hash(cls.real)


def _conversion(real: type) -> type:
    return _Conversion(real.__name__, (), {"real": real, "dtype": np.dtype(real)})


class _Ufunc:
    """A ufunc that also finds tracers in lists, and whose results can hold them."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self.ufunc = ufunc

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return call_ufunc(self.ufunc, "__call__", *args, **kwargs)

    def __getattr__(self, method: str) -> Any:
        if method in ("reduce", "accumulate", "reduceat", "outer", "at"):
            return partial(call_ufunc, self.ufunc, method)
        return getattr(self.ufunc, method)


def _extreme(real: Callee, name: str) -> Callee:
    def stand_in(*args: Any, **kwargs: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if kwargs.get("key") or not any(type(value) is Tracer for value in values):
            return real(values, **kwargs)
        return traced(reduce(FUNCTIONS[name], map(expression, values)))

    return stand_in


_MATH_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
_MATH_NAMES |= {"asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh", "pow": "power"}
_MATH_NAMES |= {"lgamma": "gammaln", "remainder": "math.remainder"}


def _of_math(real: Callee) -> Callee:
    name = real.__name__

    def stand_in(*args: Any, **kwargs: Any) -> Any:
        if name in ("fsum", "prod"):
            return (sum if name == "fsum" else real)(*args, **kwargs)
        if not has_tracer(args) or name in ("factorial", "comb", "perm"):
            return real(*args, **kwargs)
        if name == "isclose":
            a, b = args
            near = kwargs.get("rel_tol", 1e-9) * np.maximum(abs(a), abs(b))
            return abs(a - b) <= np.maximum(near, kwargs.get("abs_tol", 0.0))
        if name in ("sqrt", "log", "log10", "log2"):
            sign = ">=" if name == "sqrt" else ">"
            current_run().raise_if_caught(compare(expression(args[0]), sign, 0))
        if name == "log" and len(args) == 2:
            return stand_in(args[0]) / stand_in(args[1])
        function, nodes = function_named(_MATH_NAMES.get(name, name)), list(map(expression, args))
        return traced(reduce(function, nodes) if name == "hypot" else function(*nodes))

    return stand_in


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
    sizes = abs(holding_tracers(objects(x)))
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


def _inverse(a: Any) -> Any:
    if not has_tracer(a):
        return holding_tracers(np.linalg.inv(concrete(a)))
    determinant, order = _determinant(a), range(len(a))
    return _traced([[_cofactor(objects(a), j, i) for j in order] for i in order]) / determinant


def _solve(a: Any, b: Any) -> Any:
    return _inverse(a) @ _traced(b)


def _interp1d(real: Callee, x: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
    """An interp1d that is made in the function itself."""
    if not has_tracer([x, y]):
        return real(concrete(x), concrete(y), *args, **kwargs)
    f = real(np.arange(len(x)), np.zeros(np.shape(y)), *args, **kwargs)
    if f._kind == "spline":
        current_run().fix(*map(expression, [*x, *objects(y).flat]))
    f.x, f.y = objects(x), objects(y)
    return f


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _traced(a).mean(axis)
    if np.shape(weights) != np.shape(a):
        return np.moveaxis(_traced(a), axis, -1) @ _traced(weights) / _traced(weights).sum()
    return (_traced(a) * _traced(weights)).sum(axis) / _traced(weights).sum(axis)


def _gradient(f: Any, spacing: Any = 1.0, **options: Any) -> Any:
    """The differences along one axis are a product with a constant matrix."""
    steps, scale = (spacing, 1) if np.ndim(spacing) else (1.0, spacing)
    return np.gradient(np.eye(len(f)), concrete(steps), axis=0, **options) @ _traced(f) / scale


_LOG_DENSITIES: dict[str, Callee] = {
    "norm": lambda z: -z * z / 2 - math.log(2 * math.pi) / 2,
    "expon": lambda z: -z,
    "gamma": lambda z, a: (a - 1) * np.log(z) - z - _of_math(math.lgamma)(a),
    "lognorm": lambda z, s: -((np.log(z) / s) ** 2) / 2 - np.log(s * z * math.sqrt(2 * math.pi)),
    "weibull_min": lambda z, c: np.log(c) + (c - 1) * np.log(z) - z**c,
}
"""The densities of scipy.stats that are common shapes for a pulse, at loc = 0 and scale = 1."""


class _Distribution:
    """One of those in scipy.stats, with its arguments if it is frozen."""

    def __init__(self, family: Any, *args: Any, **kwargs: Any) -> None:
        self.family, self.args, self.kwargs = family, args, kwargs

    def __call__(self, *args: Any, **kwargs: Any) -> "_Distribution":
        return _Distribution(self.family, *args, **kwargs)

    def __getattr__(self, method: str) -> Any:
        if method.startswith("__"):
            raise AttributeError(method)
        return partial(self._call, method)

    def _call(self, method: str, *args: Any, **kwargs: Any) -> Any:
        args, kwargs, name = (*args, *self.args), self.kwargs | kwargs, self.family.name
        if not has_tracer([*args, *kwargs.values()]):
            return holding_tracers(getattr(self.family, method)(*concrete(args), **kwargs))
        if name == "norm" and method in ("cdf", "sf"):
            function_named("ndtr")
        if method != "pdf" or name not in _LOG_DENSITIES:
            raise current_run().refusal(f"equations have no function {name}.{method}()", OTHER_WAYS)
        shapes, loc, scale = self.family._parse_args(*args[1:], **kwargs)
        z = (args[0] - loc) / scale
        density = np.exp(_LOG_DENSITIES[name](z, *shapes)) / scale
        if name == "norm":
            return density
        return elementwise(where, z >= 0 if name == "expon" else z > 0, density, 0)


def _square_wave(t: Any, duty: Any = 0.5) -> Any:
    return elementwise(where, t % (2 * math.pi) < duty * 2 * math.pi, 1, -1)


def _logsumexp(a: Any, axis: Any = None) -> Any:
    top = _traced(a).max()
    return top + np.log(np.exp(_traced(a) - top).sum(axis))


_OF_SCIPY: dict[tuple[str, str], Callee] = {
    ("signal", "square"): _square_wave,
    ("special", "logsumexp"): _logsumexp,
    ("interpolate", "splev"): splev,
    ("linalg", "solve"): lambda a, b, **options: _solve(a, b),
    ("linalg", "inv"): _inverse,
}
"""By subpackage and name, so that none need be imported. They serve if there is a tracer."""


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
    np.count_nonzero: lambda a, axis=None: np.sum(holding_tracers(objects(a)) != 0, axis),
    np.arange: lambda *args, **k: np.arange(*map(_whole, args), **k),
    np.linspace: lambda a, b, num=50, **k: a + (b - a) * np.linspace(0, 1, _whole(num), **k),
    np.fromiter: lambda values, *args, **k: objects(values),
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: _inverse,
    np.linalg.det: _determinant,
    np.sinc: lambda x: elementwise(where, x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    **dict.fromkeys((np.round, np.around), lambda a, decimals=0: _traced(a).round(decimals)),
}
"""These replace NumPy's functions if an argument holds a tracer."""

_IN_PLACE = ("copyto", "fill_diagonal", "put", "place", "putmask")
_VIEWS = {"reshape", "ravel", "transpose", "squeeze", "split", "array_split", "hsplit", "vsplit"}
_VIEWS |= {"atleast_1d", "atleast_2d", "swapaxes", "moveaxis", "expand_dims", "flip"}
_REDUCTIONS = ("sum", "prod", "max", "min", "amax", "amin", "any", "all", "mean", "cumsum")


def _whole(value: Any) -> Any:
    return operator.index(value) if type(value) is Tracer else value


def _traced(value: Any) -> Any:
    return holding_tracers(objects(value))


def _of_numpy(real: Callee) -> Callee:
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
            result = real(_traced(_unwrapped(args[0])), *args[1:], **kwargs)
        else:
            kwargs.pop("dtype", None)
            result = real(*args, **kwargs)
        return holding_tracers(result)

    return stand_in


class _Sparse:
    """A sparse matrix of SciPy's, which can multiply tracers."""

    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __matmul__(self, vector: Any) -> Any:
        entries = self.matrix.tocoo()
        product = np.zeros((entries.shape[0], *np.shape(vector)[1:]), object)
        for i, j, entry in zip(entries.row, entries.col, entries.data, strict=True):
            product[i] += float(entry) * vector[j]
        return holding_tracers(product)

    def __mul__(self, other: Any) -> Any:
        is_product = np.ndim(other) and type(self.matrix).__name__.endswith("matrix")
        return self @ other if is_product else self.toarray() * other

    def __rmul__(self, other: Any) -> Any:
        return NotImplemented if np.ndim(other) else other * self.toarray()

    def toarray(self) -> Any:
        return holding_tracers(self.matrix.toarray())

    @property
    def T(self) -> "_Sparse":
        return _Sparse(self.matrix.T)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape  # type: ignore[no-any-return]

    dot = __matmul__


_BUILT_IN: dict[Any, Any] = {kind: _conversion(kind) for kind in (float, int)}
_BUILT_IN |= {max: _extreme(max, "maximum"), min: _extreme(min, "minimum")}
_BUILT_IN |= {kind: _conversion(kind) for kind in (np.float64, np.float32, np.int64, np.int32)}


class TracingSandbox(Sandbox):
    """A sandbox whose arrays can hold tracers, and whose library functions can take them."""

    def make_copy(self, value: Any) -> Any:
        if callable(value) and (stand_in := self._stand_in(value)) is not None:
            return stand_in
        if type(value).__name__ == "rv_continuous_frozen":
            return _Distribution(value.dist, *value.args, **value.kwds)
        if type(value).__module__.startswith("scipy.sparse"):
            return _Sparse(value)
        return super().make_copy(value)

    def _stand_in(self, value: Any) -> Any:
        if self.without_effects(value) is not None:
            return None
        home = getattr(value, "__module__", None) or ""
        if isinstance(value, type):
            if home.startswith("scipy.interpolate"):
                make = (
                    partial(_interp1d, value) if value.__name__ == "interp1d" else _of_numpy(value)
                )
                return lambda *args, **kwargs: Interpolator(make(*args, **kwargs))
            return _BUILT_IN.get(value)
        if isinstance(value, np.ufunc):
            return _Ufunc(value)
        if value is builtins.max or value is builtins.min:
            return _BUILT_IN[value]
        if type(value).__module__.startswith("scipy.interpolate"):
            return Interpolator(value)
        if type(value).__module__ == "scipy.stats._continuous_distns":
            return _Distribution(value)
        if home.startswith("scipy."):
            key = home.split(".")[1], getattr(value, "__name__", "")
            if key in _OF_SCIPY:
                return lambda *a, **k: (_OF_SCIPY[key] if has_tracer(a) else value)(*a, **k)
        if isinstance(value, np.vectorize):
            return self.vectorized(self.copy(value.pyfunc))
        if home == "math":
            return _of_math(value)
        if home.partition(".")[0] == "numpy" and hasattr(value, "__name__"):
            return _of_numpy(value)
        return None

    def array(self, value: np.ndarray) -> Any:
        new = holding_tracers(super().array(value))
        self.stores[-1] = ("", new)
        return new

    def vectorized(self, function: Callee) -> Callee:
        def stand_in(*args: Any) -> Any:
            return holding_tracers(np.frompyfunc(function, len(args), 1)(*map(objects, args)))

        return stand_in
