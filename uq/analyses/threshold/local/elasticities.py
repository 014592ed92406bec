"""Normalised forward sensitivity indices, (p/y) dy/dp (Chitnis, Hyman and Cushing 2008)."""

import math
from collections.abc import Sequence

import numpy as np

from uq.analyses.threshold.local.perturbation import Horizon, Nudged
from uq.errors import listing, refuse
from uq.expr.graph import Expr
from uq.model.factors import limits_of
from uq.model.model import Model

# Fourth-order differences at relative steps of -4 to 4 times _STEP: central, forward, backward.
_STEP = 2.0**-11
_FORWARD = np.array([-25, 48, -36, 16, -3]) / 12
_CENTRAL = np.array([1, -8, 0, 8, -1]) / 12


def find_elasticities(
    model: Model, label: str, output: Expr, horizon: Horizon | None, names: Sequence[str]
) -> tuple[dict[str, float], list[str]]:
    """The elasticity in each of the parameters, and warnings.

    An array moves as a whole, and derived parameters follow those that they use. Raises InputError
    if the output is undefined or zero at the baseline.
    """
    nudged = Nudged(model, output, horizon, names)
    base, doubts = nudged.baseline()
    if math.isnan(base) or base == 0:
        state = "is 0" if base == 0 else "is undefined"
        remedy = " ".join(doubts) or "An elasticity is a change relative to that value."
        raise refuse(model.place, f"{label} {state} at the baseline: it has no elasticity", remedy)
    if not names:
        return {}, []
    middle, low, high = np.array([limits_of(model, name) for name in names]).T[:, :, None]
    points = middle * (1 + _STEP * np.arange(-4, 5))
    rises = (nudged(names, points) - base) / (base * _STEP)
    central = rises[:, 2:7] @ _CENTRAL
    inside = np.where((low <= points) & (points <= high), rises, np.nan)
    forward, backward = inside[:, 4:] @ _FORWARD, -inside[:, 4::-1] @ _FORWARD

    one_sided = np.where(np.isnan(forward), backward, forward)
    values = np.where(np.isnan(forward) == np.isnan(backward), central, one_sided)
    values = np.where(np.abs(values) < 1e-9, 0, values)
    rough = np.abs(forward - backward) > 1e-3 * (1 + np.abs(central))
    warnings = [f"For {label}, {doubt}" for doubt in doubts]
    if (missing := rough | np.isnan(values)).any():
        warnings.append(
            f"{label} has no elasticity in {listing(np.array(names)[missing])}: it has a kink or a "
            "jump at the baseline, or is undefined beside it."
        )
    return dict(zip(names, np.where(missing, np.nan, values).tolist(), strict=True)), warnings
