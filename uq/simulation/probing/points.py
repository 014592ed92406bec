"""The states and parameters at which an external function is probed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uq.expr.graph import EXTERNAL, Expr, state_symbol
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.model.model import Model

_PROBES = 7


@dataclass(frozen=True)
class Probe:
    states: dict[Expr, Any]
    parameters: Array
    """In the order in which the function takes them."""

    def known(self, bound: Expr) -> dict[Expr, Any]:
        """The values that evaluating a call of this bound function needs, but for time."""
        return self.states | {bound: (EXTERNAL[bound.args[0].label], self.parameters)}


def probes(model: Model, bound: Expr) -> Sequence[Probe]:
    """The start of the baseline run, and then points where no state or parameter is zero.

    The second probe keeps the other parameters at their baseline. Later ones move them all.
    """
    rng = np.random.default_rng(0)
    baseline = np.array([model.baseline[symbol.label] for symbol in bound.args[1:]])
    initial = np.array([model.baseline[initial_name(state)] for state in model.rates])
    size, symbols = np.abs(initial).mean() or 1.0, list(map(state_symbol, model.rates))
    found = [Probe(dict(zip(symbols, initial, strict=True)), baseline)]
    for k in range(1, _PROBES):
        factors = rng.uniform(0.6, 1.4, len(baseline)) if k > 1 else 1.0
        parameters = np.where(baseline != 0, baseline * factors, rng.uniform(0.1, 1, len(baseline)))
        # Some probes fill the states evenly, and the others keep the initial values' proportions.
        scales = size if k % 2 else np.where(initial != 0, initial, size * 10.0 ** (2 - k))
        states = scales * rng.uniform(0.5, 1.5, len(initial))
        found.append(Probe(dict(zip(symbols, states, strict=True)), parameters))
    return found


def early_probes(moved: Sequence[Probe], t_end: float) -> Iterator[Probe]:
    """These probes with each parameter that could be a time after the run moved to within it.

    An intervention is often switched off at the baseline by a start such as 1e9.
    """
    rng = np.random.default_rng(1)
    for probe in moved:
        if (is_late := probe.parameters > 0.7 * t_end).any():
            early = t_end * rng.uniform(0.05, 0.6, len(is_late))
            yield replace(probe, parameters=np.where(is_late, early, probe.parameters))
