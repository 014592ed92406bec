"""Verify an equilibrium where rounding may hide what the equations do.

A rate that is zero to within the rounding of its terms is no proof. In k*(1 - c)*exp(w) - c at
w = 200, one unit in the last place of c outweighs the whole second term, so any c near 1 seems to
balance. Such a point is tested by one long implicit Euler step in 400-digit arithmetic: a true
equilibrium stays where it is, and a false one drifts away.
"""

import decimal
import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np

from uq.expr.calculus import gradients
from uq.expr.evaluator import Function, Values, subset
from uq.expr.graph import Expr
from uq.expr.matrices import Entries, entries_of
from uq.expr.operations import OPERATIONS, Array
from uq.numerics import exact_linalg
from uq.numerics.linalg import Mask

# A point must stay for this long, in units of the system's fastest time at its initial values.
_DURATION = 1e6
_MAX_DRIFT = 1e-4  # The share of each state by which it may move in that time.
_ROUNDING = 1e-15
_CONTEXT = decimal.Context(prec=400, traps=[])
# Any other function keeps its float value. Every rate shares that value, so its rounding cannot
# upset the balance between them.
_EXACT: dict[str, Callable[..., Decimal]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "if": lambda test, a, b: a if test else b,
}


def _in_decimals(op: str, *args: Any) -> Any:
    """Apply an operation to Decimals, or to the floats and tables that the leaves hold."""
    if op in _EXACT:
        return _EXACT[op](*map(Decimal, args))
    floats = (np.float64(arg) if isinstance(arg, Decimal) else arg for arg in args)
    value = OPERATIONS[op](*floats)
    return value if op in ("bind", "call") else Decimal(float(value))


_DECIMAL_OPERATIONS = {op: partial(_in_decimals, op) for op in OPERATIONS}


class DriftTest:
    """Tests supposed equilibria of d states/dt = rates."""

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self.states, self.rates = states, rates

    def stays(self, known: Values, x: Array, rates: Array, sizes: Array, time: Array) -> Mask:
        """Which of the points x (states, points) stay where they are. A state at zero is held.

        `rates` are those at the points, `sizes` are those of their terms, and `time` comes from
        `drift_time`. Only the points that floats cannot decide take the long arithmetic.
        """
        with np.errstate(all="ignore"):
            bound = (np.abs(rates) + _ROUNDING * sizes) * time
            stays = ((bound <= _MAX_DRIFT * np.abs(x)) | (x == 0)).all(axis=0)
        times = np.broadcast_to(time, len(stays))
        for k in np.flatnonzero(~stays & np.isfinite(x).all(axis=0)):
            stays[k] = self._stays_exactly(subset(known, np.array([k])), x[:, k], float(times[k]))
        return np.asarray(stays)

    @cached_property
    def _jacobian(self) -> Entries:
        return entries_of(gradients(self.rates, self.states))

    @cached_property
    def _rates_and_jacobian(self) -> Function:
        return Function([*self.rates, *self._jacobian.values()], operations=_DECIMAL_OPERATIONS)

    def _stays_exactly(self, known: Values, x: Array, time: float) -> bool:
        point = {**known, **dict(zip(self.states, x, strict=True))}
        scalars = {leaf: np.float64(point[leaf].item()) for leaf in self._rates_and_jacobian.inputs}
        free = np.flatnonzero(x).tolist()
        with decimal.localcontext(_CONTEXT), np.errstate(all="ignore"):
            values: list[Any] = self._rates_and_jacobian.values(scalars)
            jacobian = dict(zip(self._jacobian, map(Decimal, values[len(x) :]), strict=True))
            # The implicit Euler step solves (I/time - Jacobian) step = rates.
            augmented = [
                [Decimal(i == j) / Decimal(time) - jacobian.get((i, j), 0) for j in free]
                + [Decimal(values[i])]
                for i in free
            ]
            if not all(entry.is_finite() for row in augmented for entry in row):
                return False
            step = np.array([float(change) for change in exact_linalg.solve(augmented)])
        return bool((np.abs(step) <= _MAX_DRIFT * np.abs(x[free])).all())


def drift_time(diagonal: Array) -> Array:
    """The time for the test, from the Jacobian's diagonal (states, ...) at the initial values."""
    fastest = np.abs(np.nan_to_num(diagonal, posinf=0, neginf=0)).max(axis=0, initial=0)
    return np.asarray(_DURATION / np.where(fastest > 0, fastest, 1))
