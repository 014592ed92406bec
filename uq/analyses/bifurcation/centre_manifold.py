"""The coefficients a and b of Castillo-Chavez and Song (2004), where empty states are invaded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from uq.analyses.threshold.equilibria.field import VectorField
from uq.expr.calculus import jacobian, term_sizes
from uq.expr.evaluator import Function
from uq.expr.graph import total
from uq.expr.operations import Array
from uq.numerics.linalg import Mask
from uq.numerics.stability import sorted_roots


@dataclass(frozen=True)
class Invasion:
    vector: Array
    """The right null vector w, in which the invading infected add up to 1."""
    a: float
    b: float


def invasions(
    field: VectorField, x: Array, p: float, around: Sequence[tuple[Array, float]]
) -> Iterator[Invasion]:
    """One for each set of empty states that begins to grow at this point.

    `around` is a point of the branch on either side. There are several sets where strains tie.
    """
    empty = np.flatnonzero(x == 0)
    blocks = [field.jacobian(*at)[np.ix_(empty, empty)] for at in [(x, p), *around]]
    block = blocks[0]
    feeds = np.abs(block) > 1e-60 * np.abs(block).max()
    reach = np.isfinite(shortest_path(feeds, unweighted=True))  # [i, j]: j feeds i, in the end.
    for own in np.unique(reach & reach.T, axis=0):
        here, before, after = (sorted_roots(b[np.ix_(own, own)])[0].real for b in blocks)
        if (before > 0) == (after > 0) or abs(here) > 1e-6 * max(abs(before), abs(after)):
            continue
        w, v = np.zeros(len(x)), np.zeros(len(x))
        try:
            w[empty] = _null_vector(block, own, reach[:, own].any(axis=1) & ~own)
            v[empty] = _null_vector(block.T, own, reach[own].any(axis=0) & ~own)
            if (w >= 0).all():
                yield _coefficients(field, x, p, w, v)
        except np.linalg.LinAlgError:
            continue  # A second zero eigenvalue lies downstream, so no simple branch leaves here.


def _null_vector(block: Array, own: Mask, fed: Mask) -> Array:
    """Positive on the states that grow, carried on to those that they feed, and else exactly 0."""
    roots, vectors = np.linalg.eig(block[np.ix_(own, own)])
    vector = np.zeros(len(block))
    vector[own] = np.abs(vectors[:, roots.real.argmax()])
    vector[fed] = -np.linalg.solve(block[np.ix_(fed, fed)], block[fed] @ vector)
    return vector


def _coefficients(field: VectorField, x: Array, p: float, w: Array, v: Array) -> Invasion:
    """With v·w = 1. a is 0 where rounding hides its sign."""
    empty, filled = x == 0, x != 0
    infected = [name in field.model.infected for name in field.names]
    w /= w[infected].sum() or w.sum()
    v /= v @ w

    # How the filled states give way to the invaders, and how they move with the parameter.
    inside = np.where(empty, 1e-100 * field.scale, x)
    slopes = field.linearise(inside, p)[1][field.rows(filled)[filled]]
    pushes = np.column_stack([slopes[:, :-1] @ w, slopes[:, -1]])
    moves = np.zeros((len(x), 2))
    moves[filled] = -np.linalg.solve(slopes[:, :-1][:, filled], pushes)
    w += moves[:, 0]

    arguments = [*field.states, field.p]
    seen = total(float(weight) * rate for weight, rate in zip(v, field.rates, strict=True))
    along = zip(w, jacobian([seen], field.states), strict=True)
    gradient = jacobian([total(float(weight) * slope for weight, slope in along)], arguments)
    both = Function([*gradient, *term_sizes(gradient)], arguments)(np.append(inside, p))
    values, sizes = np.split(both, 2)
    a, b = values[:-1] @ w, values[:-1] @ moves[:, 1] + values[-1]
    # The branch leaves with dp/ds = -a/(2b). If p does not move, it has no direction.
    is_rounding = abs(a) <= 1e-10 * (sizes[:-1] @ np.abs(w))
    # What stands in for the empty states leaves a trace in a where it should be 0.
    is_trace = not abs(a) * field.scale.max() > 1e-40 * abs(b) * np.ptp(field.span)
    upright = is_rounding or is_trace
    return Invasion(w, 0.0 if upright else float(a), float(b))
