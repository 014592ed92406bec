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
from functools import cached_property

import numpy as np

from uq.expr.calculus import gradients
from uq.expr.evaluator import Values, compute, subset
from uq.expr.graph import ZERO, Expr, ordered
from uq.expr.matrices import entries_of
from uq.expr.operations import OPERATIONS, Array
from uq.expr.overflow import without_overflow
from uq.numerics.linalg import Mask

HORIZON = 1e6
"""How long a point must stay, in units of the model's fastest time at its initial values."""
_DRIFT = 1e-4  # The share of each state by which it may move in that time.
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


class DriftTest:
    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self.states, self.rates = states, rates

    def stays(self, known: Values, x: Array, rates: Array, sizes: Array, time: Array) -> Mask:
        """Which points (states, points) stay put for that time. Empty states are held at zero.

        `rates` are those at the points, and `sizes` their magnitudes.
        """
        with np.errstate(all="ignore"):
            reach = (np.abs(rates) + _ROUNDING * sizes) * time
            found = ((reach <= _DRIFT * np.abs(x)) | (x == 0)).all(axis=0)
        for k in np.flatnonzero(~found & np.isfinite(x).all(axis=0)):
            own = subset(known, np.array([k]))
            found[k] = self._stays_exactly(
                own, x[:, k], float(np.broadcast_to(time, len(found))[k])
            )
        return np.asarray(found)

    @cached_property
    def _program(self) -> tuple[list[tuple[int, int]], list[Expr], list[Expr]]:
        """The places of the Jacobian's entries; the rates and those entries; and their nodes."""
        entries = entries_of(gradients(self.rates, self.states))
        roots = without_overflow([*self.rates, *entries.values()])
        return list(entries), roots, ordered(roots)

    def _stays_exactly(self, known: Values, x: Array, time: float) -> bool:
        places, roots, nodes = self._program
        point = {**known, **dict(zip(self.states, x, strict=True))}
        with decimal.localcontext(_CONTEXT), np.errstate(all="ignore"):
            values = _evaluate(nodes, point)
            slopes = dict(zip(places, roots[len(x) :], strict=True))
            filled = np.flatnonzero(x).tolist()
            # The step solves (1/time - Jacobian) step = rates.
            system = [
                [Decimal(i == j) / Decimal(time) - values[slopes.get((i, j), ZERO)] for j in filled]
                + [values[roots[i]]]
                for i in filled
            ]
            if not all(entry.is_finite() for row in system for entry in row):
                return False
            step = np.array([float(change) for change in _solve(system)])
        return bool((np.abs(step) <= _DRIFT * np.abs(x[filled])).all())


def _evaluate(nodes: Sequence[Expr], known: Values) -> dict[Expr, Decimal]:
    values = {ZERO: Decimal(0)}
    for node in (node for node in nodes if node.op != "table"):
        if not node.args:
            values[node] = Decimal(compute([node], known)[0].item())
        elif node.op in _EXACT:
            values[node] = _EXACT[node.op](*(values[arg] for arg in node.args))
        else:
            args = (
                np.float64(values[arg]) if arg in values else compute([arg], known)[0]
                for arg in node.args
            )
            values[node] = Decimal(float(OPERATIONS[node.op](*args)))
    return values


def _solve(system: list[list[Decimal]]) -> list[Decimal]:
    """Gaussian elimination with partial pivoting. The last column is the right-hand side."""
    n = len(system)
    for k in range(n):
        pivot = max(range(k, n), key=lambda i: abs(system[i][k]))
        system[k], system[pivot] = system[pivot], system[k]
        for i in (i for i in range(k + 1, n) if system[i][k]):
            factor = system[i][k] / system[k][k]
            system[i] = [a - factor * b for a, b in zip(system[i], system[k], strict=True)]
    solution = [Decimal(0)] * n
    for k in reversed(range(n)):
        rest = sum(system[k][j] * solution[j] for j in range(k + 1, n))
        solution[k] = (system[k][n] - rest) / system[k][k]
    return solution


def horizon(diagonal: Array) -> Array:
    """The time for the test, from the Jacobian's diagonal (states, ...) at the initial values."""
    fastest = np.abs(np.nan_to_num(diagonal, posinf=0, neginf=0)).max(axis=0, initial=0)
    return np.asarray(HORIZON / np.where(fastest > 0, fastest, 1))
