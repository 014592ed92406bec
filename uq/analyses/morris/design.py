"""Morris's trajectories, and the elementary effects along them. SALib supplies both."""

from dataclasses import dataclass

import numpy as np

from uq.expr.operations import Array
from uq.sampling.designs import Points, RandomDesign, points_of
from uq.sampling.hypercube import unit_problem

STATISTICS = ("mu", "mu_star", "sigma", "mu_star_conf")


@dataclass(frozen=True)
class MorrisDesign(RandomDesign):
    """n trajectories on a grid of quantile levels. Each moves every input once, one at a time.

    The levels run from 0 to 1. An unbounded input has no such quantiles, so it takes the middles
    of `levels` equal shares instead.
    """

    kind = "Morris"

    levels: int = 4

    @property
    def stride(self) -> int:
        return len(self.varied) + 1

    @property
    def layout(self) -> object:
        return self.levels

    def points(self, seed: int) -> Points:
        from SALib.sample import morris

        cube = morris.sample(unit_problem(len(self.varied)), self.n, self.levels, seed=seed).T
        level = np.rint(cube * (self.levels - 1))
        is_bounded = self._is_bounded()[:, None]
        return points_of(
            np.where(is_bounded, level / (self.levels - 1), (level + 0.5) / self.levels)
        )

    def _is_bounded(self) -> np.ndarray:
        return np.array([distribution.has_ends for distribution in self.varied.values()])

    def effects(self, inputs: Array, output: Array, seed: int) -> Array:
        """The STATISTICS of each input's effects, per unit of its quantile level: (4, inputs).

        `inputs` is (draws, inputs), and holds whole trajectories.
        """
        from SALib.analyze import morris

        problem = unit_problem(len(self.varied))
        result = morris.analyze(problem, inputs, output, num_levels=self.levels, seed=seed)
        # SALib divides by Morris's step Δ. An unbounded input's step is 1/2 instead.
        delta = self.levels / (2 * (self.levels - 1))
        steps = np.where(self._is_bounded(), delta, 0.5)
        return np.asarray(np.array([result[name] for name in STATISTICS]) * (delta / steps))
