"""The rows of the work array that hold the tolerances and the limits of a solve."""

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from uq.expr.operations import Array
from uq.kernel.methods.error_norm import TINY
from uq.kernel.methods.stiffness import expected_implicit_steps
from uq.kernel.passes.positivity import NOISE_ATOLS
from uq.kernel.runtime import layout
from uq.kernel.system import Tolerances

PerDraw = Array | float
"""An array (draws,), or a number that all the draws share."""

# With no atol given, a state's error is relative down to this fraction of the draw's scale.
_RELATIVE_RANGE = 1e-6


class Settings(NamedTuple):
    """The values of the rows in `SETTING_ROWS`, which `runtime.layout` describes."""

    t_end: float
    rtol: float
    group_floor: float
    stiffness_threshold: float
    max_step: float
    atol: PerDraw
    negative_limit: PerDraw


SETTING_ROWS: list[int] = [getattr(layout, name.upper()) for name in Settings._fields]


def settings_for(t_end: float, tolerances: Tolerances, scale: PerDraw) -> Settings:
    """The settings for draws of this scale."""
    if isinstance(scale, np.ndarray):
        return _settings(t_end, tolerances, scale)
    return _shared_settings(t_end, tolerances, scale)


def _settings(t_end: float, tolerances: Tolerances, scale: PerDraw) -> Settings:
    rtol, fewest_steps = tolerances.step_rtol, tolerances.fewest_steps
    group_floor = _RELATIVE_RANGE * rtol
    atol = group_floor * scale
    if tolerances.atol is not None and fewest_steps:
        # The audit tightens a given atol as much as rtol, and at least to the automatic one.
        atol = np.minimum(atol, tolerances.atol * rtol / tolerances.rtol)
    elif tolerances.atol is not None:
        atol, group_floor = tolerances.atol, np.inf
    threshold = np.inf
    if tolerances.solver == "auto":
        threshold = expected_implicit_steps(rtol) + fewest_steps
    # The irrational factor keeps the steps from falling in time with a period of the model.
    max_step = t_end / (fewest_steps * 2**0.1) if fewest_steps else np.inf
    negative_limit = -np.maximum(NOISE_ATOLS * atol, _RELATIVE_RANGE * scale)
    return Settings(t_end, rtol, group_floor, threshold, max_step, atol + TINY, negative_limit)


_shared_settings = lru_cache(maxsize=64)(_settings)


def least_size(values: Iterable[PerDraw]) -> PerDraw:
    """Each draw's smallest absolute value that is not zero, or infinity."""
    least, arrays = np.inf, []
    for value in values:
        if isinstance(value, np.ndarray):
            arrays.append(np.where(np.abs(value) > 0, np.abs(value), np.inf))
        elif 0 < abs(value) < least:
            least = abs(value)
    return np.minimum(reduce(np.minimum, arrays), least) if arrays else least
