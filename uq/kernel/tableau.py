"""Explicit Runge-Kutta methods, as data."""

from collections.abc import Sequence
from dataclasses import dataclass

from uq.algebra.graph import Expr, Operand, total


@dataclass(frozen=True)
class Tableau:
    """A pair whose last stage is the new point, so that its slope starts the next step."""

    order: int
    nodes: tuple[float, ...]
    stages: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]
    dense: tuple[float, ...]
    """The weights of the quartic term that lifts cubic Hermite interpolation by one order."""


# Dormand and Prince (1980), with the dense output in Hairer, Nørsett and Wanner (1993), II.6.
DORMAND_PRINCE = Tableau(
    order=5,
    nodes=(1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
    stages=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    dense=(
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)


def combine(weights: Sequence[float], values: Sequence[Expr]) -> Expr:
    """The weighted sum of as many values as there are weights."""
    return total(weight * value for weight, value in zip(weights, values, strict=False))


def dense_terms(
    tableau: Tableau, start: Expr, end: Expr, slopes: Sequence[Expr], step: Expr
) -> tuple[Expr, ...]:
    """What `interpolate` needs to know of one state's step."""
    rise = end - start
    bow = step * slopes[0] - rise
    skew = rise - step * slopes[-1] - bow
    return start, rise, bow, skew, step * combine(tableau.dense, slopes)


def interpolate(terms: Sequence[Expr], share: Operand) -> Expr:
    """A state at a share of the way through a step."""
    start, rise, bow, skew, quartic = terms
    rest = 1 - share
    return start + share * (rise + rest * (bow + share * (skew + rest * quartic)))
