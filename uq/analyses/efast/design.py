"""The search curves of eFAST, and the indices from their spectra. SALib supplies both."""

from dataclasses import dataclass

import numpy as np

from uq.expr.operations import Array
from uq.sampling.designs import Points, RandomDesign, points_of
from uq.sampling.hypercube import unit_problem

HARMONICS = 4
"""The interference factor M: how many multiples of an input's frequency count as its own."""


@dataclass(frozen=True)
class FourierDesign(RandomDesign):
    """For each input, a search curve of n draws on which that input has the highest frequency."""

    kind = "Fourier"

    @property
    def size(self) -> int:
        return self.n * len(self.varied)

    @property
    def layout(self) -> object:
        return self.n

    def points(self, seed: int) -> Points:
        from SALib.sample import fast_sampler

        cube = fast_sampler.sample(unit_problem(len(self.varied)), self.n, seed=seed)
        return points_of(np.clip(cube, 0, 1, out=cube).T)


def fourier_indices(curves: Array) -> Array:
    """Rows of S1 and ST, from the output on each curve as (inputs, n). A curve with a gap has none.

    This calls SALib's estimator directly, since its `analyze` reseeds NumPy.
    """
    from SALib.analyze.fast import compute_orders

    n, indices = curves.shape[1], np.full((len(curves), 2), np.nan)
    highest_frequency = (n - 1) // (2 * HARMONICS)
    for row, curve in zip(indices, curves, strict=True):
        if np.isfinite(curve).all() and (width := np.ptp(curve)):
            row[:] = compute_orders((curve - curve.mean()) / width, n, HARMONICS, highest_frequency)
    return indices.T
