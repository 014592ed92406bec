"""Whether the sample was large enough: how indices and their ranks settle as it grows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq.analysis.findings import Findings, Remarks
from uq.analysis.sample import Target
from uq.expr.operations import Array

AIM = 0.05
"""The half-width of an interval that is narrow enough to publish."""
_TOO_WIDE = 0.1
_STEPS = 5

Step = tuple[int, Array]
"""A size, and rows of the indices and the ends of their intervals from that many draws."""


def smaller_sizes(n: int, least: int, most: int) -> list[int]:
    """Halves of n, from the smallest up."""
    halves = (n >> shift for shift in range(1, n.bit_length()))
    return [size for size in halves if least <= size <= most][:_STEPS][::-1]


def _ranks_of(indices: Array) -> NDArray[np.intp]:
    """1 for the strongest. NaN comes last."""
    return np.argsort(np.argsort(-np.abs(indices), kind="stable")) + 1


@dataclass
class Convergence:
    """Gathers one method's rows of the tables `convergence` and `sample_size`."""

    method: str
    names: Sequence[str]
    n: int
    """The n of the design. Draws that fail, or that `keep` leaves out, make the sample smaller."""
    rounded: Callable[[int], int]
    """Up to a size that suits the design."""
    steps: list[tuple[Any, ...]] = field(default_factory=list)
    widest: dict[Target, tuple[float, int]] = field(default_factory=dict)
    held: dict[Target, int] = field(default_factory=dict)

    def add(self, target: Target, n: int, half_widths: Array, steps: Sequence[Step]) -> None:
        """`steps` end with the whole sample, and are empty for an output over time."""
        if not np.isnan(half_widths).all():
            width = float(np.nanmax(half_widths))
            self.widest[target] = max(self.widest.get(target, (0, n)), (width, n))
        ranks = [_ranks_of(numbers[0]) for _, numbers in steps]
        for (size, numbers), own in zip(steps, ranks, strict=True):
            start = (self.method, target.scenario, target.output)
            rows = zip(self.names, numbers.T.tolist(), own.tolist(), strict=True)
            self.steps += [(*start, name, size, *values, rank) for name, values, rank in rows]
        if len(ranks) > 1:
            same = (ranks[-1] == ranks[-2])[np.argsort(ranks[-1])]
            self.held[target] = int(np.logical_and.accumulate(same).sum())

    def size_for(self, half_width: float, aim: float) -> int:
        """The n of the design that would narrow an interval to `aim`, going as the root of n."""
        return (
            self.n
            if half_width <= aim
            else self.rounded(math.ceil(self.n * (half_width / aim) ** 2))
        )

    def advised(self, output: str) -> int | None:
        """The one n to advise for an output, in all scenarios. None if it has converged."""
        widths = (width for target, (width, _) in self.widest.items() if target.output == output)
        widest = max(widths, default=0)
        return self.size_for(widest, AIM) if widest > _TOO_WIDE else None

    def report(self, title: str, found: Findings) -> None:
        columns = ["method", "scenario", "output"]
        indices = ["parameter", "n", "index", "ci_low", "ci_high", "rank"]
        found.add_rows("convergence", self.steps, columns + indices)
        rows, remarks = [], Remarks()
        for target, (width, n) in self.widest.items():
            needed, held = self.size_for(width, AIM), self.held.get(target)
            start = (self.method, target.scenario, target.output)
            rows.append((*start, n, width, needed, math.nan if held is None else float(held)))
            if width > _TOO_WIDE:
                unsettled = ", and its strongest input changed from half that sample" * (held == 0)
                used = f", of which {n:,} can be used," if n < self.n else ""
                remarks.add(
                    target,
                    f"has not converged: with n = {self.n:,}{used} its {title} has intervals up to "
                    f"±{width:.2g}{unsettled}. About n = {self.advised(target.output):,} would "
                    f"give ±{AIM:g}.",
                )
        found.add_rows("sample_size", rows, [*columns, "n", "half_width", "n_needed", "ranks_held"])
        found.warnings += remarks.sentences()
