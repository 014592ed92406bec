"""What the kernel is asked to solve. It knows nothing else of a model."""

import math
from dataclasses import dataclass

from uq.algebra.graph import Expr

SOLVERS = ("auto", "rk45", "dop853", "rosenbrock")


@dataclass(frozen=True)
class Window:
    """A function of the states and time, between two times that may differ by draw."""

    value: Expr
    start: Expr
    end: Expr


@dataclass(frozen=True)
class Tally:
    """The integrals of a value over each whole interval from k*width to (k + 1)*width."""

    value: Expr
    width: float

    def count(self, t_end: float) -> int:
        return math.floor(t_end / self.width * (1 + 1e-12))


@dataclass(frozen=True)
class System:
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    integrals: tuple[Window, ...] = ()
    peaks: tuple[Window, ...] = ()
    sampled: bool = False
    """Whether the states are wanted on a grid of times, from the dense output."""
    infected: tuple[Expr, ...] = ()
    """States to follow to any depth, even if the equations do not show them to be a group."""


@dataclass(frozen=True)
class Tolerances:
    """With no `atol`, each draw gets one from its own scale."""

    rtol: float = 1e-6
    atol: float | None = None
    solver: str = "auto"
