"""Choose the stand-in for each library function that a traced function reaches."""

import builtins
from functools import partial
from typing import Any

import numpy as np

from uq.model.python.interpolation import Interpolator
from uq.model.python.sandbox import Sandbox
from uq.model.python.stand_ins.of_numpy import UfuncStandIn, numpy_stand_in
from uq.model.python.stand_ins.of_python import BUILT_IN, Callee, math_stand_in
from uq.model.python.stand_ins.of_scipy import (
    SCIPY_FUNCTIONS,
    DistributionStandIn,
    SparseStandIn,
    interp1d,
)
from uq.model.python.tracer import (
    has_tracer,
    holding_tracers,
    objects,
)


class TracingSandbox(Sandbox):
    """A sandbox whose arrays can hold tracers, and whose library functions can take them."""

    def make_copy(self, value: Any) -> Any:
        if callable(value) and (stand_in := self._stand_in(value)) is not None:
            return stand_in
        if type(value).__name__ == "rv_continuous_frozen":
            return DistributionStandIn(value.dist, *value.args, **value.kwds)
        if type(value).__module__.startswith("scipy.sparse"):
            return SparseStandIn(value)
        return super().make_copy(value)

    def _stand_in(self, value: Any) -> Any:
        if self.without_effects(value) is not None:
            return None
        home = getattr(value, "__module__", None) or ""
        if isinstance(value, type):
            if home.startswith("scipy.interpolate"):
                make = (
                    partial(interp1d, value)
                    if value.__name__ == "interp1d"
                    else numpy_stand_in(value)
                )
                return lambda *args, **kwargs: Interpolator(make(*args, **kwargs))
            return BUILT_IN.get(value)
        if isinstance(value, np.ufunc):
            return UfuncStandIn(value)
        if value is builtins.max or value is builtins.min:
            return BUILT_IN[value]
        if type(value).__module__.startswith("scipy.interpolate"):
            return Interpolator(value)
        if type(value).__module__ == "scipy.stats._continuous_distns":
            return DistributionStandIn(value)
        if home.startswith("scipy."):
            key = home.split(".")[1], getattr(value, "__name__", "")
            if key in SCIPY_FUNCTIONS:
                return lambda *a, **k: (SCIPY_FUNCTIONS[key] if has_tracer(a) else value)(*a, **k)
        if isinstance(value, np.vectorize):
            return self.vectorized(self.copy(value.pyfunc))
        if home == "math":
            return math_stand_in(value)
        if home.partition(".")[0] == "numpy" and hasattr(value, "__name__"):
            return numpy_stand_in(value)
        return None

    def array(self, value: np.ndarray) -> Any:
        new = holding_tracers(super().array(value))
        self.stores[-1] = ("", new)
        return new

    def vectorized(self, function: Callee) -> Callee:
        def stand_in(*args: Any) -> Any:
            return holding_tracers(np.frompyfunc(function, len(args), 1)(*map(objects, args)))

        return stand_in
