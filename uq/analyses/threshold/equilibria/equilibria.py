"""Every non-negative equilibrium at the baseline, and whether the list is known to be complete.

A numerical search always runs. Where the rates are ratios of polynomials, exact algebra runs beside
it, and proves the list complete if it finishes in time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.search import converge, distinct, is_root, search, verified
from uq.expr.calculus import is_linear_in_states
from uq.expr.evaluator import Values
from uq.expr.operations import Array
from uq.expr.symbolic.timed import NoAnswer, Pending, started
from uq.kernel.system import Tolerances
from uq.numerics.stability import Stability
from uq.simulation.steady import SteadyState


@dataclass(frozen=True)
class Equilibria:
    field: VectorField
    points: Array
    """(states, equilibria), the least infected first."""
    stability: list[Stability]
    warning: str
    """Why there may be others. Empty if exact algebra has shown that there are none."""

    @property
    def kinds(self) -> list[str]:
        """Each is "endemic" or "disease-free", or "" in a model with no infected states."""
        model, values = self.field.model, self.field.all_states(self.points)
        if not model.infected:
            return [""] * len(self.stability)
        infected = np.nansum([values[state] for state in model.infected], axis=0)
        return ["endemic" if amount else "disease-free" for amount in infected]


def _is_degenerate(field: VectorField, x: Array, p: float = 0) -> bool:
    """Whether the equations' Jacobian is singular, with its rows and columns scaled alike."""
    jacobian = field.linearise(x, p)[1][field.rows(np.ones(len(x), dtype=bool)), :-1]
    matrix = np.nan_to_num(jacobian)
    for axis in (1, 0):
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1)
    # The Jacobian of linear equations does not depend on the last digits of the point.
    tolerance = 1e-13 if is_linear_in_states(field.rates) else 1e-10
    return bool(np.linalg.matrix_rank(matrix, tol=tolerance) < len(x))


def on_continuum(field: VectorField, points: Array, p: float = 0) -> list[bool]:
    """Which points lie on a line of equilibria. A fold is degenerate too, but stands alone."""
    flags = [_is_degenerate(field, x, p) for x in points.T]
    if sum(flags) > 10 or is_linear_in_states(field.rates):
        return flags
    return [False] * len(flags)


@contextmanager
def seeking_equilibria(field: VectorField) -> Iterator[Callable[[], Equilibria]]:
    """Start the exact algebra in the background, and yield a function that finishes the search."""
    equations = [field.equations[row] for row in field.rows(np.ones(len(field.names), dtype=bool))]
    with started("roots", {"equations": equations, "states": field.states}) as algebra:
        yield partial(_find, field, algebra)


def _find(field: VectorField, algebra: Pending) -> Equilibria:
    points = search(field)[0]
    if any(flags := on_continuum(field, points)):
        points = np.hstack([points[:, np.logical_not(flags)], _landmarks(field)])
        warning = (
            "The equilibria form a continuum. Of it, the list has only the disease-free state "
            "that R0 uses, and the state that the run settles on."
        )
    else:
        points, warning = _with_exact_roots(field, points, algebra)
    points = distinct(field, points)
    points = points[:, np.lexsort([*-points[::-1], points[field.infected].sum(axis=0)])]
    return Equilibria(field, points, [field.stability(x) for x in points.T], warning)


def _with_exact_roots(field: VectorField, points: Array, algebra: Pending) -> tuple[Array, str]:
    """The exact roots and the numerical ones, and a warning if there may still be others."""
    try:
        exact = np.reshape(algebra.answer(), (-1, len(field.names))).T
    except NoAnswer as error:
        cause = str(error)
    else:
        polished = converge(field, exact, np.zeros(exact.shape[1]))[0]
        points = np.hstack([polished, exact, points])
        if distinct(field, points).shape[1] <= exact.shape[1]:
            return points, ""
        cause = "rounding makes the exact and the numerical roots differ"
    return points, (
        f"The search for equilibria cannot promise that it found all of them, because {cause}. "
        "It ran Newton's method from many starts."
    )


def settled_state(field: VectorField) -> Array:
    """Where the run from the initial values settles. NaN if it does not."""
    return settle(field, field.model.resolve({}), 1, Tolerances(1e-11))[:, 0]


def settle(field: VectorField, known: Values, count: int, tolerances: Tolerances) -> Array:
    """Where runs settle, (states, draws). NaN for one that does not, or that ends on a switch."""
    steady = SteadyState(field.model, field.model.upstream_states(field.names))
    rest = steady(known, count, tolerances)
    roots = np.where(rest.is_on_switch, np.nan, rest.states)
    return roots[list(map(steady.states.index, field.states))]


def _landmarks(field: VectorField) -> Array:
    """The points that stand for a continuum: the disease-free state, and where the run ends."""
    points = [settled_state(field).tolist()]
    if field.disease_free:
        points.insert(0, [field.disease_free.get(name, 0) for name in field.names])
    x = np.array(points).T
    x = x[:, is_root(field, x, 0)]
    return verified(field, x, 0)
