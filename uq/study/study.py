"""A checked study."""

from dataclasses import dataclass, field
from typing import Any

from uq.errors import Place
from uq.expr.graph import Expr
from uq.model.model import Model
from uq.sampling.designs import Design, Grid
from uq.sampling.distributions import Distribution
from uq.simulation.plan import Plan
from uq.simulation.reductions import uses


@dataclass(frozen=True)
class Trajectories:
    grid: Grid
    show: dict[str, Expr]
    t_end: float
    points: int
    together: bool
    """Whether the expressions share one panel."""


@dataclass(frozen=True)
class OneAtATime:
    parameters: tuple[str, ...]
    share: float
    curves: Trajectories

    @property
    def size(self) -> int:
        return 2 * len(self.parameters) + 3


@dataclass(frozen=True)
class ThresholdCase:
    model: Model
    outputs: dict[str, Expr]
    """Those, besides R0, whose elasticities are wanted."""


@dataclass(frozen=True)
class BifurcationRange:
    model: Model
    parameter: str
    span: tuple[float, float]
    show: tuple[str, ...]


@dataclass(frozen=True)
class Claim:
    label: str
    model: Model
    value: Expr
    printed: str
    note: str


@dataclass(frozen=True)
class Study:
    place: Place
    model: Model
    """With the changes of a table and of [set] made."""
    plan: Plan
    seed: int | None
    max_failed: float
    chunk_size: int | None
    audit: bool
    """Whether some runs are solved again by a stricter route, to measure the solver's error."""
    varied: dict[str, Distribution]
    groups: dict[str, str]
    designs: dict[str, Design]
    """Under the name of each one's folder of runs: prcc, sobol, morris, efast and sweep_NAME."""
    keep: Expr | None
    summary: dict[str, Expr]
    trajectories: dict[str, Trajectories]
    one_at_a_time: dict[str, OneAtATime]
    thresholds: dict[str, ThresholdCase]
    """[threshold] itself has the empty name."""
    bifurcations: dict[str, BifurcationRange]
    published: list[Claim]
    written: dict[str, Any] = field(default_factory=dict)
    """The study as a dict that `uq.run` accepts, with every range worked out."""
    readings: dict[str, str] = field(default_factory=dict)
    """What each row of the parameter table was taken to mean."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def computes_r0(self) -> bool:
        return any(uses(value, {"ngm"}) for value in self.plan.outputs.values())

    @property
    def size(self) -> int:
        """The number of runs, in all scenarios."""
        grids = [*self.designs.values(), *(part.grid for part in self.trajectories.values())]
        sizes = [grid.size for grid in grids] + [part.size for part in self.one_at_a_time.values()]
        return sum(sizes) * len(self.plan.scenario_names)
