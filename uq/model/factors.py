"""An array that is moved as a whole, by one factor on all of it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from uq.algebra.graph import ONE, input_symbol
from uq.model.model import Input, Model


class Limits(NamedTuple):
    baseline: float
    least: float
    most: float

    def __str__(self) -> str:
        return f"[{self.least:g}, {self.most:g}]"


def factor_name(array: str) -> str:
    return f"{array}[:]"


def _scaled(model: Model, array: str) -> list[str]:
    """An element that is derived from another follows it, and must not get the factor twice."""
    own, followers = set(model.arrays[array]), set[str]()
    for name, used in model.uses.items():
        if any(other in own or other in followers for other in used):
            followers.add(name)
    return [name for name in model.arrays[array] if name not in followers]


def with_factors(model: Model, drawn: Iterable[str]) -> Model:
    """The model with a new input for each array among these names, which multiplies it."""
    arrays, inputs = [name for name in drawn if name in model.arrays], dict(model.inputs)
    for array in arrays:
        inputs[factor_name(array)] = Input(ONE, model.place)
        for name in _scaled(model, array):
            formula = input_symbol(factor_name(array)) * inputs[name].formula
            inputs[name] = replace(inputs[name], formula=formula)
    return replace(model, inputs=inputs) if arrays else model


def _factors_within(value: float, low: float, high: float) -> list[float]:
    """A quotient may round outward, so that its product would pass the bound."""
    ends = (low / value, high / value)
    return sorted(x if low <= x * value <= high else math.nextafter(x, 1) for x in ends)


def limits_of(model: Model, name: str) -> Limits:
    """A factor has the baseline 1, and the bounds that keep every element within its own."""
    if name not in model.arrays:
        return Limits(model.baseline[name], *model.inputs[name].bounds)
    ends = [
        _factors_within(model.baseline[element], *model.inputs[element].bounds)
        for element in _scaled(model, name)
        if model.baseline[element]
    ] or [[-math.inf, math.inf]]
    return Limits(1.0, max(low for low, _ in ends), min(high for _, high in ends))
