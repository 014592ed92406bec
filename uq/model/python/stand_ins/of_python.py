"""Stand-ins for Python's own conversions, `min` and `max`, and the functions of `math`."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from uq.model.operators import compare
from uq.model.python.mathematics import FUNCTIONS
from uq.model.python.run import current_run
from uq.model.python.tracer import (
    Tracer,
    concrete,
    expression,
    function_named,
    has_tracer,
    holding_tracers,
    traced,
    traced_array,
)

Callee = Callable[..., Any]


class _Conversion(type):
    """The class of a stand-in for a type such as float. It passes for that type in other uses."""

    real: Any
    dtype: np.dtype

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if not has_tracer(args[:1]):
            return holding_tracers(cls.real(*concrete(args), **kwargs))
        converted = traced_array(args[0]).astype(cls.dtype)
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


def math_stand_in(real: Callee) -> Callee:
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


BUILT_IN: dict[Any, Any] = {kind: _conversion(kind) for kind in (float, int)}
BUILT_IN |= {max: _extreme(max, "maximum"), min: _extreme(min, "minimum")}
BUILT_IN |= {kind: _conversion(kind) for kind in (np.float64, np.float32, np.int64, np.int32)}
