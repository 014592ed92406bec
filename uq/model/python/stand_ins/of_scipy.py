"""Stand-ins for SciPy's functions, distributions and sparse matrices."""

import math
from functools import partial
from typing import Any

import numpy as np

from uq.model.python.interpolation import splev
from uq.model.python.mathematics import where
from uq.model.python.run import current_run
from uq.model.python.stand_ins.of_numpy import inverse, solve
from uq.model.python.stand_ins.of_python import Callee, math_stand_in
from uq.model.python.tracer import (
    OTHER_WAYS,
    concrete,
    elementwise,
    expression,
    function_named,
    has_tracer,
    holding_tracers,
    objects,
    traced_array,
)


def interp1d(real: Callee, x: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
    """An interp1d that is made in the function itself."""
    if not has_tracer([x, y]):
        return real(concrete(x), concrete(y), *args, **kwargs)
    f = real(np.arange(len(x)), np.zeros(np.shape(y)), *args, **kwargs)
    if f._kind == "spline":
        current_run().fix(*map(expression, [*x, *objects(y).flat]))
    f.x, f.y = objects(x), objects(y)
    return f


_LOG_DENSITIES: dict[str, Callee] = {
    "norm": lambda z: -z * z / 2 - math.log(2 * math.pi) / 2,
    "expon": lambda z: -z,
    "gamma": lambda z, a: (a - 1) * np.log(z) - z - math_stand_in(math.lgamma)(a),
    "lognorm": lambda z, s: -((np.log(z) / s) ** 2) / 2 - np.log(s * z * math.sqrt(2 * math.pi)),
    "weibull_min": lambda z, c: np.log(c) + (c - 1) * np.log(z) - z**c,
}
"""The densities of scipy.stats that are common shapes for a pulse, at loc = 0 and scale = 1."""


class DistributionStandIn:
    """One of those in scipy.stats, with its arguments if it is frozen."""

    def __init__(self, family: Any, *args: Any, **kwargs: Any) -> None:
        self.family, self.args, self.kwargs = family, args, kwargs

    def __call__(self, *args: Any, **kwargs: Any) -> "DistributionStandIn":
        return DistributionStandIn(self.family, *args, **kwargs)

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
    top = traced_array(a).max()
    return top + np.log(np.exp(traced_array(a) - top).sum(axis))


SCIPY_FUNCTIONS: dict[tuple[str, str], Callee] = {
    ("signal", "square"): _square_wave,
    ("special", "logsumexp"): _logsumexp,
    ("interpolate", "splev"): splev,
    ("linalg", "solve"): lambda a, b, **options: solve(a, b),
    ("linalg", "inv"): inverse,
}
"""By subpackage and name, so that none need be imported. They serve if there is a tracer."""


class SparseStandIn:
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
    def T(self) -> "SparseStandIn":
        return SparseStandIn(self.matrix.T)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape  # type: ignore[no-any-return]

    dot = __matmul__
