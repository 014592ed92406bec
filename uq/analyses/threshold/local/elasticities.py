"""Elasticities, or normalised forward sensitivity indices (Chitnis, Hyman and Cushing 2008).

The elasticity of y in p is (p/y) dy/dp. The derivative is a central difference of fourth order, or
a one-sided one at a bound. Where the two one-sided differences disagree, y has a kink.
"""

import math
from collections.abc import Sequence

import numpy as np

from uq.analyses.threshold.local.perturbation import Horizon, PerturbedOutput
from uq.errors import listing, refuse
from uq.expr.graph import Expr
from uq.model.factors import limits_of
from uq.model.model import Model

# The output is evaluated at relative steps of -4 to 4 times _STEP. These are the stencils.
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
    perturbed = PerturbedOutput(model, output, horizon, names)
    base, run_warnings = perturbed.baseline()
    if math.isnan(base) or base == 0:
        fault = "is 0" if base == 0 else "is undefined"
        remedy = " ".join(run_warnings) or "An elasticity is a change relative to that value."
        raise refuse(model.place, f"{label} {fault} at the baseline: it has no elasticity", remedy)
    if not names:
        return {}, []
    middle, low, high = np.array([limits_of(model, name) for name in names]).T[:, :, None]
    points = middle * (1 + _STEP * np.arange(-4, 5))
    changes = (perturbed(names, points) - base) / (base * _STEP)
    central = changes[:, 2:7] @ _CENTRAL
    in_bounds = np.where((low <= points) & (points <= high), changes, np.nan)
    forward, backward = in_bounds[:, 4:] @ _FORWARD, -in_bounds[:, 4::-1] @ _FORWARD

    one_sided = np.where(np.isnan(forward), backward, forward)
    values = np.where(np.isnan(forward) == np.isnan(backward), central, one_sided)
    values = np.where(np.abs(values) < 1e-9, 0, values)
    has_kink = np.abs(forward - backward) > 1e-3 * (1 + np.abs(central))
    warnings = [f"For {label}, {warning}" for warning in run_warnings]
    if (missing := has_kink | np.isnan(values)).any():
        warnings.append(
            f"{label} has no elasticity in {listing(np.array(names)[missing])}: it has a kink or a "
            "jump at the baseline, or is undefined beside it."
        )
    return dict(zip(names, np.where(missing, np.nan, values).tolist(), strict=True)), warnings
