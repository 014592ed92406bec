"""What the kernel is asked to solve. It knows nothing else of a model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from uq.expr.graph import Expr
from uq.kernel.passes.filippov import switches_on_states

IMPLICIT = "rosenbrock"
SOLVERS = ("auto", "rk45", "tsit5", "dop853", IMPLICIT)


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
class Jump:
    """An event: states and their new values, at given times or when a test turns true."""

    changes: tuple[tuple[Expr, Expr], ...]
    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    when: Expr | None = None
    at_start: bool = True
    together: bool = False
    """Whether the new values are worked out as it comes due, before other events are made."""


@dataclass(frozen=True)
class System:
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    integrals: tuple[Window, ...] = ()
    peaks: tuple[Window, ...] = ()
    sampled: tuple[Expr, ...] = ()
    """Values that are wanted on a grid of times, from the dense output."""
    crossings: tuple[Expr, ...] = ()
    """Tests, of which the first time that they hold is wanted."""
    tallies: tuple[Tally, ...] = ()
    jumps: tuple[Jump, ...] = ()
    infected: tuple[Expr, ...] = ()
    """States to follow to any depth, even if the equations do not show them to be a group."""
    compartments: tuple[Expr, ...] = ()
    """States that are to be reported if they go below zero."""

    @cached_property
    def switches(self) -> list[Expr]:
        """The switches along which a solution might slide. The solver gives their mean outcomes."""
        return switches_on_states(self.rates)

    @property
    def stepped(self) -> list[Expr]:
        """The rates, and the values of the peaks, integrals and tallies."""
        followed: list[Window | Tally] = [*self.peaks, *self.integrals, *self.tallies]
        return [*self.rates, *(each.value for each in followed)]

    @property
    def tests(self) -> list[Expr]:
        return [*self.crossings, *(jump.when for jump in self.jumps if jump.when)]

    @property
    def pointwise(self) -> list[Expr]:
        """What is evaluated only at given instants: the samples, and the events' new values."""
        return [*self.sampled, *(value for jump in self.jumps for _, value in jump.changes)]


@dataclass(frozen=True)
class Tolerances:
    """With no `atol`, each draw gets one from its own scale."""

    rtol: float = 1e-6
    atol: float | None = None
    solver: str = "auto"
    fewest_steps: int = 0
    """Above 0 only on the audit's stricter route."""

    def strict(self, fewest_steps: int) -> "Tolerances":
        """The audit's route: at least that many steps, each held to a far smaller error.

        `rtol` itself stays, since the choice of method and the meaning of a plateau depend on it.
        """
        return replace(self, fewest_steps=fewest_steps)

    @property
    def step_rtol(self) -> float:
        """The relative tolerance that each step is held to."""
        if not self.fewest_steps:
            return self.rtol
        return min(self.rtol, 1e-8, max(self.rtol / 1000, 1e-13))

    def with_at_most(self, steps: int) -> "Tolerances":
        """For an analysis that solves many times for one draw, and so cannot force as many."""
        return replace(self, fewest_steps=min(self.fewest_steps, steps))
