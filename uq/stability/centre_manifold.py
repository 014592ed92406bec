"""The coefficients a and b of Castillo-Chavez and Song (2004), where empty states are invaded."""

from dataclasses import dataclass

import numpy as np

from uq.algebra.calculus import jacobian
from uq.algebra.graph import total
from uq.algebra.numeric import Function
from uq.algebra.operations import Array
from uq.stability.field import VectorField


@dataclass(frozen=True)
class Invasion:
    vector: Array
    """The right null vector w, in which the invading infected add up to 1."""
    a: float
    b: float


def invasion(field: VectorField, x: Array, p: float) -> Invasion | None:
    """At a point where the empty states have a zero eigenvalue.

    None if the branch that crosses there has states of both signs, and so means nothing. The left
    null vector v has v·w = 1. a is 0 where rounding hides its sign.
    """
    empty, filled = x == 0, x != 0
    block = field.jacobian(x, p)[np.ix_(empty, empty)]
    roots, right = np.linalg.eig(block)
    others, left = np.linalg.eig(block.T)
    w, v = np.zeros(len(x)), np.zeros(len(x))
    w[empty] = right[:, np.abs(roots).argmin()].real
    v[empty] = left[:, np.abs(others).argmin()].real
    w = np.where(np.abs(w) < 1e-13, 0, w) * np.sign(w.sum())
    if (w < 0).any():
        return None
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
    values = Function(gradient, arguments)(np.append(inside, p))
    a, b = values[:-1] @ w, values[:-1] @ moves[:, 1] + values[-1]
    # The branch leaves with dp/ds = -a/(2b). If p does not move, it has no direction.
    upright = abs(a) * field.scale.max() < 1e-10 * abs(b) * np.ptp(field.span)
    return Invasion(w, 0.0 if upright else float(a), float(b))
