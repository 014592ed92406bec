"""The distribution of one input: a family, perhaps truncated, perhaps that of its inverse."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from uq.expr.operations import Array
from uq.expr.printing import format_number
from uq.sampling.families import FAMILIES, Law

Arguments = tuple[tuple[str, float | tuple[float, ...]], ...]
_EDGE = 2.0**-53
# Less than this left by truncation means a mistake, and would leave the inverse CDF few digits.
_LEAST_SHARE = 1e-6


@lru_cache(maxsize=1024)
def _law(family: str, arguments: Arguments) -> Law:
    try:
        law = FAMILIES[family].build(**dict(arguments))
    except ArithmeticError:
        raise ValueError("its numbers are too large or too small") from None
    with np.errstate(all="ignore"):
        if not np.isfinite(law.quantiles(np.array([0.01, 0.99]))).all():
            raise ValueError("its numbers are too large or too small")
    return law


@dataclass(frozen=True)
class Distribution:
    """Raises ValueError, with the cause, if there is no such distribution."""

    family: str
    arguments: Arguments
    least: float = -math.inf
    most: float = math.inf
    inverted: bool = False
    """Whether the input is 1 over the family's value. `least` and `most` are of that value."""

    def __post_init__(self) -> None:
        if self.least >= self.most or self.share_kept < _LEAST_SHARE:
            raise ValueError("truncation leaves next to nothing of it")
        if self.inverted and self.family == "choice" and self._ends[0] <= 0:
            raise ValueError("a duration must be above zero")

    @property
    def _law(self) -> Law:
        return _law(self.family, self.arguments)

    @property
    def _ends(self) -> tuple[float, float]:
        return max(self._law.low, self.least), min(self._law.high, self.most)

    def _share_below(self, value: float) -> float:
        law = self._law
        return 0.0 if value <= law.low else 1.0 if value >= law.high else float(law.shares(value))

    @property
    def share_kept(self) -> float:
        return self._share_below(self.most) - self._share_below(self.least)

    @property
    def low(self) -> float:
        return 1 / self._ends[1] if self.inverted else self._ends[0]

    @property
    def high(self) -> float:
        low, high = self._ends
        return high if not self.inverted else 1 / low if low else math.inf

    @property
    def has_ends(self) -> bool:
        return FAMILIES[self.family].has_ends and math.isfinite(self.high)

    def within(self, low: float, high: float) -> "Distribution":
        """Truncated so that the input lies from low to high."""
        if self.inverted:
            low, high = 1 / high if high > 0 else math.inf, 1 / low if low > 0 else math.inf
        ends = self._ends
        least, most = low if low > ends[0] else self.least, high if high < ends[1] else self.most
        return replace(self, least=least, most=most)

    def quantiles(self, shares: Array) -> Array:
        """The inverse CDF of the input, which rises with the share."""
        if self.inverted:
            shares = 1 - shares
        if (kept := self.share_kept) < 1:
            shares = self._share_below(self.least) + kept * shares
        if not self.has_ends:
            shares = np.clip(shares, _EDGE, 1 - _EDGE)
        # This clip only undoes rounding, which can pass an end by one unit in the last place.
        values: Array = np.clip(self._law.quantiles(shares), *self._ends)
        with np.errstate(divide="ignore"):
            return 1 / values if self.inverted else values

    def quantile(self, share: float) -> float:
        return float(self.quantiles(np.array([share]))[0])

    def written(self, number: Callable[[float], str] = format_number) -> str:
        """As a study would give it. With every digit, it reads back as the same distribution."""
        parts = []
        for name, value in self.arguments:
            text = (
                f"[{', '.join(map(number, value))}]" if isinstance(value, tuple) else number(value)
            )
            parts.append(f"{name}={text}" if FAMILIES[self.family].named else text)
        limits = {"min": self.least, "max": self.most}
        parts += [f"{name}={number(end)}" for name, end in limits.items() if math.isfinite(end)]
        return f"{'1/' * self.inverted}{self.family}({', '.join(parts)})"


def uniform(low: float, high: float) -> Distribution:
    return Distribution("uniform", (("low", low), ("high", high)))
