"""Choose the draws that the audit solves again, within a budget of work.

Work is counted as steps times operations, so that the choice does not depend on the machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq.expr.graph import ordered
from uq.expr.operations import Array
from uq.kernel.structure import switches_on_states
from uq.model.model import Model

# The fixed allowance takes about 0.05 s. A large study adds a share of its own work.
_FIXED_WORK, _SHARE_OF_WORK = 1e8, 0.03
_MIN_RUNS, _USUAL_RUNS, _MAX_RUNS = 4, 32, 256
_MIN_STEPS, _MAX_STEPS = 1000, 4000
# A method of the fifth order needs this many times the steps for a thousandth of the error.
_COST_OF_STRICT = 4
# Where switches on states are crossed often, locating them costs this many times the steps.
_COST_OF_LOCATING = 20


@dataclass(frozen=True)
class Selection:
    """The draws to solve again, in ascending order, and the fewest steps that each must take."""

    draws: np.ndarray
    steps: int


def select_draws(
    model: Model, size: int, scenarios: int, mean_steps: float, extremes: Sequence[int], span: int
) -> Selection:
    """Choose among `size` draws, whose runs took `mean_steps` steps each.

    The `extremes` come first, in their order. The rest are spaced evenly over the first `span`.
    """
    operations = sum(node.varies for node in ordered(model.rates.values())) + 5 * len(model.rates)
    if switches_on_states(model.rates.values()):
        operations *= _COST_OF_LOCATING
    share = _SHARE_OF_WORK * size * mean_steps
    budget = share + _FIXED_WORK / (max(operations, 1) * scenarios)  # In steps.
    extremes = list(dict.fromkeys(extremes))
    wanted = max(_USUAL_RUNS, len(extremes) + _USUAL_RUNS // 4, min(size // 1000, _MAX_RUNS))
    affordable = int(budget / max(_MIN_STEPS, _COST_OF_STRICT * mean_steps))
    count = min(size, max(_MIN_RUNS, min(wanted, affordable)))
    evenly_spaced = np.linspace(0, min(size, span) - 1, count).astype(int).tolist()
    draws = list(dict.fromkeys([*extremes, *evenly_spaced]))[:count]
    return Selection(np.sort(draws), int(np.clip(share / count, _MIN_STEPS, _MAX_STEPS)))


def extreme_draws(values: Array) -> list[int]:
    """The draws with the greatest and the least of some values, if these differ."""
    greatest, least = np.fmax.reduce(values), np.fmin.reduce(values)
    if not greatest > least:
        return []
    return [int(np.argmax(values == greatest)), int(np.argmax(values == least))]
