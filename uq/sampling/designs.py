"""Designs: which draws a method needs. Any stretch of one can be had alone, in any order."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from uq.expr.operations import Array
from uq.sampling.distributions import Distribution, uniform
from uq.sampling.hypercube import correlate, latin_hypercube, mid_ranks, unit_problem

DUMMY = "dummy"
Inputs = Mapping[str, Distribution | None]
Points = Callable[[int, int], Array]
"""The points (inputs, draws) from one draw up to another."""


def as_draws(inputs: Inputs, points: Array) -> dict[str, Array]:
    """Points are shares of each input's distribution, or the values where it has none."""
    pairs = zip(inputs.items(), points, strict=True)
    return {name: own.quantiles(row) if own else row for (name, own), row in pairs}


class Design(ABC):
    @property
    @abstractmethod
    def inputs(self) -> Inputs: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of draws."""

    @abstractmethod
    def points(self, seed: int) -> Points: ...

    @property
    @abstractmethod
    def layout(self) -> object:
        """What decides each draw, besides the inputs and the seed."""

    @property
    def stride(self) -> int:
        """How many draws in a row belong together."""
        return 1

    @property
    def numbers_held(self) -> int:
        """About how many numbers `points` keeps in memory."""
        return self.size * len(self.inputs)


@dataclass(frozen=True)
class Sampled(Design, ABC):
    varied: Mapping[str, Distribution]
    n: int

    @property
    def inputs(self) -> Inputs:
        return self.varied

    @property
    def size(self) -> int:
        return self.n * self.stride


def _stretches(cube: Array) -> Points:
    return lambda start, stop: cube[:, start:stop]


@dataclass(frozen=True)
class Hypercube(Sampled):
    dummy: bool = True
    correlated: tuple[str, ...] = ()
    spearman: tuple[tuple[float, ...], ...] = ()
    """The rank correlations between the `correlated` inputs."""

    @property
    def inputs(self) -> Inputs:
        return {**self.varied, **({DUMMY: uniform(0, 1)} if self.dummy else {})}

    @property
    def tied(self) -> list[str]:
        """The correlated inputs that take few values, which weakens a correlation."""
        return [name for name in self.correlated if self.varied[name].family == "choice"]

    @property
    def layout(self) -> object:
        return (self.n, self.tied) if self.tied else self.n

    @property
    def numbers_held(self) -> int:
        return self.n * (len(self.inputs) + 4 * len(self.correlated))

    def points(self, seed: int) -> Points:
        cube = latin_hypercube(self.n, len(self.inputs), seed)
        if self.correlated:
            rows = list(map(list(self.varied).index, self.correlated))
            tied = {}
            for row, name in zip(rows, self.correlated, strict=True):
                if name in self.tied:
                    values = self.varied[name].quantiles(np.sort(cube[row]))
                    if np.ptp(values):
                        tied[row] = mid_ranks(values)
            correlate(cube, rows, np.array(self.spearman), tied)
        return _stretches(cube)


@dataclass(frozen=True)
class Saltelli(Sampled):
    """SALib's design for Sobol indices, bit for bit, without its Python loops.

    Each base row gives A, then A with each group from B, then for second order B with each group
    from A, and last B. A design is the start of every longer one, so `layout` leaves out n.
    """

    group_of: tuple[str, ...]
    second_order: bool = False

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(self.group_of))

    @property
    def stride(self) -> int:
        return len(self.groups) * (1 + self.second_order) + 2

    @property
    def layout(self) -> object:
        return list(map(self.groups.index, self.group_of)), self.second_order

    @property
    def numbers_held(self) -> int:
        return 2 * self.n * len(self.varied)

    def points(self, seed: int) -> Points:
        from scipy.stats import qmc

        k = len(self.varied)
        with warnings.catch_warnings(action="ignore"):  # The study has warned of an odd n.
            base = qmc.Sobol(2 * k, seed=seed).random(self.n).T[:, :, None]
        own = np.array(self.group_of)[:, None] == np.array(self.groups)
        from_b = np.hstack([np.zeros((k, 1)), own, *[~own] * self.second_order, np.ones((k, 1))])

        def stretch(start: int, stop: int) -> Array:
            rows = base[:, start // self.stride : stop // self.stride]
            return np.where(from_b[:, None], rows[k:], rows[:k]).reshape(k, -1)

        return stretch


@dataclass(frozen=True)
class Morris(Sampled):
    """SALib's trajectories. An input with tails takes the middles of `levels` equal shares."""

    levels: int = 4

    @property
    def stride(self) -> int:
        return len(self.varied) + 1

    @property
    def layout(self) -> object:
        return self.levels

    @property
    def jumps(self) -> Array:
        """How far each input's share moves in a step."""
        full = self.levels / (2 * (self.levels - 1))
        return np.array([full if own.has_ends else 0.5 for own in self.varied.values()])

    def points(self, seed: int) -> Points:
        from SALib.sample import morris

        cube = morris.sample(unit_problem(len(self.varied)), self.n, self.levels, seed=seed).T
        level = np.rint(cube * (self.levels - 1))
        has_ends = np.array([[own.has_ends] for own in self.varied.values()])
        return _stretches(
            np.where(has_ends, level / (self.levels - 1), (level + 0.5) / self.levels)
        )


@dataclass(frozen=True)
class Fourier(Sampled):
    """SALib's eFAST design: a search curve of n draws for each input."""

    @property
    def size(self) -> int:
        return self.n * len(self.varied)

    @property
    def layout(self) -> object:
        return self.n

    def points(self, seed: int) -> Points:
        from SALib.sample import fast_sampler

        cube = fast_sampler.sample(unit_problem(len(self.varied)), self.n, seed=seed)
        return _stretches(np.clip(cube, 0, 1, out=cube).T)


@dataclass(frozen=True)
class Grid(Design):
    """Every combination of the values of some inputs, the last changing fastest."""

    axes: dict[str, tuple[float, ...]]
    logarithmic: tuple[str, ...] = ()

    @property
    def inputs(self) -> Inputs:
        return dict.fromkeys(self.axes)

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def layout(self) -> object:
        return self.axes

    def points(self, seed: int = 0) -> Points:
        return _stretches(np.reshape(list(self.draws().values()), (-1, self.size)))

    def draws(self) -> dict[str, Array]:
        mesh = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: values.ravel() for name, values in zip(self.axes, mesh, strict=True)}
