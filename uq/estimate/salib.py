"""The estimators that are SALib's own, called so that they leave no global state changed."""

import warnings

import numpy as np
from scipy import special

from uq.estimate.ranks import centred_ranks
from uq.expr.operations import Array
from uq.sampling.hypercube import unit_problem

_HARMONICS = 4
_DELTA_RESAMPLES = 20
_TIED = 0.01  # A value that holds a greater share of the runs is more than an accident of rounding.


def morris_effects(inputs: Array, output: Array, levels: int, jumps: Array, seed: int) -> Array:
    """Rows of mu, mu_star, sigma and mu_star_conf, per unit of each input's quantile.

    `inputs` is (draws, k), in whole trajectories. `jumps` is how far each quantile moves in a step.
    """
    from SALib.analyze import morris

    found = morris.analyze(unit_problem(len(jumps)), inputs, output, num_levels=levels, seed=seed)
    effects = np.array([found[key] for key in ("mu", "mu_star", "sigma", "mu_star_conf")])
    return np.asarray(effects * (levels / (2 * (levels - 1)) / jumps))


def fourier_indices(curves: Array) -> Array:
    """Rows of S1 and ST from (inputs, points of each one's curve). A curve with a gap has none."""
    from SALib.analyze.fast import compute_orders

    n, found = curves.shape[1], np.full((len(curves), 2), np.nan)
    for own, curve in zip(found, curves, strict=True):
        if np.isfinite(curve).all() and (width := np.ptp(curve)):
            scaled = (curve - curve.mean()) / width
            own[:] = compute_orders(scaled, n, _HARMONICS, (n - 1) // (2 * _HARMONICS))
    return found.T


def pawn_indices(inputs: Array, output: Array) -> Array:
    """Rows of the median and the greatest Kolmogorov-Smirnov distance over tenths of each input."""
    from SALib.analyze import pawn

    with warnings.catch_warnings(action="ignore"):
        theirs = pawn.analyze(unit_problem(inputs.shape[1]), inputs, output)
        found = np.array([theirs["median"], theirs["maximum"]])
        for own, x in zip(found.T, inputs.T, strict=True):
            if _has_ties(x):
                own[:] = _tied_pawn(x, output)
    return found


def _has_ties(values: Array) -> bool:
    return bool(np.unique(values, return_counts=True)[1].max() > max(1, _TIED * len(values)))


def _slices(values: Array, count: int) -> Array:
    """Which of `count` equal shares each value falls in. Equal values fall in the same."""
    return np.floor(count * (0.5 + centred_ranks(values) / (2 * len(values))))


def _counted_delta(x: Array, output: Array, bins: int) -> float:
    """A value that many runs share has no density, and SALib skips a bin that holds no other."""
    # By the values themselves where they are few, or a rare one would share a class.
    levels, places = np.unique(output, return_inverse=True)
    classes = places.astype(float) if len(levels) <= bins else _slices(output, bins)
    finer = bins**2 // len(np.unique(classes))  # Fewer classes leave runs for more slices of x.
    edges = [np.arange(finer + 1), np.arange(bins + 1)]
    joint = np.histogram2d(_slices(x, finer), classes, edges)[0] / len(x)
    return float(np.abs(joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / 2)


def _tied_pawn(x: Array, output: Array) -> tuple[float, float]:
    """SALib's slices leave out every run at the greatest value, which can be half of them.

    Here equal values share a slice, and each slice counts in the median by its size.
    """
    from scipy.stats import ks_2samp

    tenths = _slices(x, 10)
    distances = np.empty(len(x))
    for tenth in np.unique(tenths):
        distances[tenths == tenth] = ks_2samp(output[tenths == tenth], output, method="asymp")[0]
    return float(np.median(distances)), float(distances.max())


def delta_indices(inputs: Array, output: Array, seed: int) -> Array:
    """Rows of Borgonovo's delta and its half-width, less the bias (Plischke et al. 2013).

    SALib's own `analyze` reseeds NumPy, changes how warnings print, and estimates from a resample.
    So this calls its estimator, with the same bins and grid, and does the resampling itself.
    """
    from SALib.analyze.delta import calc_delta

    n, rng = len(output), np.random.default_rng(seed)
    is_tied = _has_ties(output)
    # A grid of 100 points cannot resolve a long tail. Delta is the same for any rising transform.
    if np.ptp(output) > 20 * np.ptp(np.quantile(output, [0.25, 0.75])):
        output = special.ndtri(0.5 + centred_ranks(output) / (2 * n))
    bins = min(int(np.ceil(n ** (2 / (7 + np.tanh((1500 - n) / 500))))), 48)
    edges, grid = np.linspace(0, n, bins + 1), np.linspace(output.min(), output.max(), 100)
    samples = [np.arange(n), *rng.integers(n, size=(_DELTA_RESAMPLES, n))]

    def delta(x: Array, y: Array) -> float:
        return _counted_delta(x, y, bins) if is_tied else float(calc_delta(y, grid, x, edges))

    with warnings.catch_warnings(action="ignore"):
        found = np.array(
            [
                [delta(x[rows], output[rows]) for x in inputs.T]
                for rows in samples
                if np.ptp(output[rows])
            ]
        )
    return np.array([2 * found[0] - found[1:].mean(axis=0), 1.96 * found[1:].std(axis=0, ddof=1)])
