"""What the kernel is asked to solve. It knows nothing else of a model."""

from dataclasses import dataclass

from uq.algebra.graph import Expr


@dataclass(frozen=True)
class Window:
    """A function of the states and time, between two times that may differ by draw."""

    value: Expr
    start: Expr
    end: Expr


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
