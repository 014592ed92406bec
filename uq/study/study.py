"""A checked study."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uq.algebra.graph import Expr
from uq.algebra.operations import Array
from uq.errors import Place
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.study.distributions import Distribution


@dataclass(frozen=True)
class Output:
    written: str
    value: Expr


@dataclass(frozen=True)
class Prcc:
    n: int = 1000
    dummy: bool = True


@dataclass(frozen=True)
class Grid:
    """Every combination of the values of some inputs. An input with one value is held at it."""

    axes: dict[str, tuple[float, ...]]
    logarithmic: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def draws(self) -> dict[str, Array]:
        """The combinations, with the last input changing fastest."""
        mesh = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: values.ravel() for name, values in zip(self.axes, mesh, strict=True)}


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
    """With the changes of [set] made."""
    seed: int | None
    t_end: float | None
    tolerances: Tolerances
    max_failed: float
    varied: dict[str, Distribution]
    outputs: dict[str, Output]
    prcc: Prcc | None
    sweeps: dict[str, Grid]
    trajectories: dict[str, Trajectories]
    one_at_a_time: dict[str, OneAtATime]
    thresholds: dict[str, ThresholdCase]
    """[threshold] itself has the empty name."""
    bifurcations: dict[str, BifurcationRange]
    published: list[Claim]
    written: dict[str, Any]
    """The study as a dict that `uq.run` accepts, with every range worked out."""
    computes_r0: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of runs."""
        grids = [*self.sweeps.values(), *(part.grid for part in self.trajectories.values())]
        sizes = [grid.size for grid in grids] + [part.size for part in self.one_at_a_time.values()]
        return (self.prcc.n if self.prcc else 0) + sum(sizes)
