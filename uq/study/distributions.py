"""The distributions of inputs. Each maps the unit interval through its inverse CDF."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from uq.algebra.operations import Array
from uq.algebra.printing import format_number


@dataclass(frozen=True)
class Distribution(ABC):
    """A distribution from `low` to `high`. Raises ValueError, with the cause, for bad ends."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise ValueError(
                "the range is reversed" if self.low > self.high else "the range is empty"
            )
        if not math.isfinite(self.high - self.low):
            raise ValueError("the range is not finite")

    def __str__(self) -> str:
        name = type(self).__name__.lower()
        return f"{name}({format_number(self.low)}, {format_number(self.high)})"

    @abstractmethod
    def _inverse(self, shares: Array) -> Array: ...

    def quantiles(self, shares: Array) -> Array:
        # The clip only undoes rounding, which can pass an end by one unit in the last place.
        return np.clip(self._inverse(shares), self.low, self.high)


class Uniform(Distribution):
    def _inverse(self, shares: Array) -> Array:
        return shares * (self.high - self.low) + self.low


class LogUniform(Distribution):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0:
            raise ValueError("a log-uniform range must lie above zero")

    def _inverse(self, shares: Array) -> Array:
        low, high = math.log(self.low), math.log(self.high)
        return np.exp(shares * (high - low) + low)


DISTRIBUTIONS: dict[str, type[Distribution]] = {"uniform": Uniform, "loguniform": LogUniform}
