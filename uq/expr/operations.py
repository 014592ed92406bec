"""What each arithmetic operation means, on NumPy arrays.

Truth is 1 or 0. A NaN passes through comparisons, conditions, min and max, so that an undefined
value can never choose a branch in silence.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _comparison(compare: np.ufunc) -> Callable[[Array, Array], Array]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _conditional(test: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, a, b))


def _piece(knots: Array, x: Array) -> Array:
    return np.where(np.isnan(x), np.nan, np.searchsorted(knots, x, side="right"))


def _entry(table: Array, index: Array) -> Array:
    return np.where(np.isnan(index), np.nan, table[np.nan_to_num(index).astype(np.intp)])


def _log_scale(a: Array, b: Array) -> Array:
    """The larger of two logarithms, if it is extreme but finite, and otherwise 0."""
    larger = np.fmax(a, b)
    return np.where((np.abs(larger) > EXTREME_LOGARITHM) & np.isfinite(larger), larger, 0.0)


def _lgamma(x: Array) -> Array:
    """The logarithm of the absolute value of the gamma function, as in C."""
    from scipy.special import gammaln  # It is slow to import, and few models need it.

    return np.where(np.isinf(x), np.inf, gammaln(x))


def _limited_mean(a: Array, b: Array) -> Array:
    """The mean of two one-sided differences if they agree, and otherwise the smaller one.

    Like a slope limiter, this keeps a jump or an undefined value on one side out of a derivative.
    """
    smaller = np.where((np.abs(a) < np.abs(b)) | np.isnan(b), a, b)
    return np.where(np.abs(a - b) <= np.abs(smaller), 0.5 * (a + b), smaller)


def _bind(function: Any, *parameters: Array) -> tuple[Any, Array]:
    """A function with its parameters as one array (parameters, ...). See `uq.expr.external`."""
    shapes = {np.shape(parameter) for parameter in parameters}
    if len(shapes) < 2:
        return function, np.array(parameters, dtype=float)
    return function, _stacked(parameters, np.broadcast_shapes(*shapes))


def _stacked(values: Sequence[Array], shape: tuple[int, ...]) -> Array:
    rows = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        rows[i] = value
    return rows


def _call(bound: tuple[Any, Array], *arguments: Array) -> Array:
    """All of a bound function's values, as an array (values, ...)."""
    function, parameters = bound
    shape = np.broadcast_shapes(parameters.shape[1:], *set(map(np.shape, arguments)))
    inputs, results = _stacked(arguments, shape), np.empty((function.size, *shape))
    count, stride, step = math.prod(shape), 1, 0
    if parameters.ndim > 1:
        stride, step = count, 1
        if parameters.shape[1:] != shape:
            parameters = _stacked(list(parameters), shape)
    pointer = ctypes.POINTER(ctypes.c_double)
    pointers = [array.ctypes.data_as(pointer) for array in (inputs, results, parameters)]
    function.native.ctypes(*pointers, stride, step, count)
    return results


EXTREME_LOGARITHM = 300
"""A number whose logarithm is no larger than this can still be squared."""
FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "abs", "floor"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
JUMPS = frozenset({"lt", "le", "eq", "ne", "floor", "piece"})
"""The operations whose value is discontinuous."""
KINKS = frozenset({"abs", "min", "max"})
"""The operations whose value is continuous, but whose derivative is not."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "ne": _comparison(np.not_equal),
    "if": _conditional,
    "piece": _piece,
    "entry": _entry,
    "log_scale": _log_scale,
    "bind": _bind,
    "call": _call,
    "result": lambda values, index: values[int(index)],
    "limited_mean": _limited_mean,
    "confine": np.clip,
    "lgamma": _lgamma,
    "expm1": np.expm1,
    "log1p": np.log1p,
    **{name: getattr(np, name) for name in FUNCTIONS},
}
