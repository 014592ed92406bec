"""What a set of runs gave, and what went wrong in them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.kernel.status import MAX_ATTEMPTS, STATUS_WORDS

if TYPE_CHECKING:
    from uq.kernel.solver import Solution

# A run's status is its position in this list. The kernel's own come first, and 0 is "ok".
STATUSES = (*STATUS_WORDS, "out_of_bounds", "no_start", "failed")
OUT_OF_BOUNDS, NO_START, FAILED = range(len(STATUS_WORDS), len(STATUSES))
CAUSES = {
    "not_finite": "a rate or a state became NaN or infinite",
    "step_too_small": "the solution blows up, or changes too abruptly to follow",
    "too_many_steps": f"over {MAX_ATTEMPTS:,} steps: the solution swings too fast, or a "
    "condition switches without end",
    "endless_events": "events fire without end; leave a gap between the tests for on and off",
    "bad_event_time": "an event's time is negative or undefined, or its period is not above zero",
    "out_of_bounds": "a derived input left its bounds",
    "no_start": "the run before t = 0 failed, or settled at no equilibrium",
    "failed": "the function or program that ran the model said so",
}


def no_warnings() -> Counter[str]:
    """`Counter()`, without its slow look at arguments. Each call of a model makes several."""
    return Counter.__new__(Counter)


@dataclass(frozen=True)
class Runs:
    """The runs of some draws in one scenario."""

    values: Array
    """The first axis is the output, and the last is the draw."""
    status: NDArray[np.int8]
    warning_counts: Counter[str] = field(default_factory=no_warnings)
    """The number of draws that each warning applies to. Its text follows "In 3 of 100 runs"."""
    stiff: int = 0
    """How many draws were solved by the implicit method."""
    method: str = ""
    """The method that the draws began with, if any were solved."""
    steps: int = 0
    """How many steps the solver tried, in all the draws together."""

    @classmethod
    def of_solution(
        cls, values: Array, solution: "Solution", warning_counts: Counter[str]
    ) -> "Runs":
        stiff, steps = len(solution.stiff_draws), solution.totals.attempts
        return cls(values, solution.status, warning_counts, stiff, solution.method, steps)

    def status_words(self) -> "pd.Index[str]":
        return pd.Index(STATUSES).take(self.status)

    def counts(self) -> dict[str, int]:
        """The number of runs with each status that occurs. "ok" is always listed."""
        counts = np.bincount(self.status, minlength=len(STATUSES)).tolist()
        return {word: n for word, n in zip(STATUSES, counts, strict=True) if n or word == "ok"}

    def failures(self) -> list[str]:
        """A sentence for each way in which runs failed."""
        return [
            f"{count:,} of {len(self.status):,} runs failed with status {word} ({CAUSES[word]})."
            for word, count in self.counts().items()
            if word != "ok"
        ]

    def warnings(self) -> list[str]:
        """A sentence for each warning."""
        counts = sorted(self.warning_counts.items())
        return [f"In {n:,} of {len(self.status):,} runs {text}" for text, n in counts if n]
