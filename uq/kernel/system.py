"""What the kernel is asked to solve, and to what tolerance. It knows nothing else of a model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from uq.expr.graph import Expr
from uq.kernel.passes.filippov import switches_on_states

IMPLICIT = "rosenbrock"
SOLVERS = ("auto", "rk45", "tsit5", "dop853", IMPLICIT)
PLATEAU = 10
"""Two values of a peak count as equal if their relative difference is at most PLATEAU*rtol."""


class TooDense(Exception):
    """The implicit method cannot be used, because its LU factors would cost too much."""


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
        """The number of whole intervals in a run."""
        return math.floor(t_end / self.width * (1 + 1e-12))


@dataclass(frozen=True)
class Jump:
    """An event, which gives states new values at given times or when a test turns true."""

    changes: tuple[tuple[Expr, Expr], ...]
    """Each state that changes, and its new value in terms of the states before the event."""
    at: tuple[Expr, ...] = ()
    """The times at which it fires. They may depend on inputs, but not on states."""
    every: Expr | None = None
    """The period with which each of those times repeats."""
    when: Expr | None = None
    """A test. The event fires each time that this turns from false to true."""
    at_start: bool = True
    """Whether a test that already holds at t = 0 fires the event."""
    together: bool = False
    """Whether the new values are worked out as it comes due, before other events are applied."""


@dataclass(frozen=True)
class System:
    """The equations dy/dt = f(t, y), their events, and the outputs that are wanted of them.

    Expressions may use the states, time and input symbols. The inputs get their values only when
    the system is solved, so one compiled kernel serves any draws.
    """

    states: tuple[Expr, ...]
    """The symbols y."""
    rates: tuple[Expr, ...]
    """The right-hand side f, one for each state. A state with the rate ZERO is not integrated."""
    integrals: tuple[Window, ...] = ()
    """Values whose integrals over a window are wanted."""
    peaks: tuple[Window, ...] = ()
    """Values whose maxima over a window are wanted, with their times."""
    sampled: tuple[Expr, ...] = ()
    """Values that are wanted on a grid of times, from the dense output."""
    crossings: tuple[Expr, ...] = ()
    """Tests, for each of which the first time that it holds is wanted."""
    tallies: tuple[Tally, ...] = ()
    jumps: tuple[Jump, ...] = ()
    """The events. Those that are due at one time are applied in this order."""
    infected: tuple[Expr, ...] = ()
    """States that keep their relative accuracy however small they all become, even if the
    equations do not show them to be a group (see `passes.siphons`)."""
    compartments: tuple[Expr, ...] = ()
    """States that are to be reported if they go below zero."""
    groups: tuple[tuple[Expr, ...], ...] = ()
    """The group of each state, if the rates are an external function, whose form shows none."""
    closed_groups: tuple[tuple[Expr, ...], ...] = ()
    """Those of `groups` that nothing is imported into, and whose regrowth is to be reported."""

    @cached_property
    def switches(self) -> list[Expr]:
        """The switches along which a solution might slide. The solver gives their mean outcomes."""
        return switches_on_states(self.rates)

    @property
    def stepped(self) -> list[Expr]:
        """What every step evaluates: the rates, then the values of peaks, integrals and tallies."""
        outputs: list[Window | Tally] = [*self.peaks, *self.integrals, *self.tallies]
        return [*self.rates, *(output.value for output in outputs)]

    @property
    def tests(self) -> list[Expr]:
        """The tests whose changes must be located: the crossings, then those of the events."""
        return [*self.crossings, *(jump.when for jump in self.jumps if jump.when)]

    @property
    def pointwise(self) -> list[Expr]:
        """What is evaluated only at given instants: the samples, then the events' new values."""
        return [*self.sampled, *(value for jump in self.jumps for _, value in jump.changes)]


@dataclass(frozen=True)
class Tolerances:
    """The accuracy that is asked for, and the method. `methods.error_norm` has the formulas."""

    rtol: float = 1e-6
    atol: float | None = None
    """If None, each draw gets one from the scale of its initial values."""
    solver: str = "auto"
    """One of SOLVERS. "auto" starts explicitly, and solves the stiff draws again implicitly."""
    fewest_steps: int = 0
    """The least number of steps in a run. It is above 0 only for the audit's stricter solves."""

    def strict(self, fewest_steps: int) -> "Tolerances":
        """The audit's settings: at least that many steps, each held to a far smaller error.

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
        """Cap `fewest_steps`, for an analysis that solves many times for each draw."""
        return replace(self, fewest_steps=min(self.fewest_steps, steps))
