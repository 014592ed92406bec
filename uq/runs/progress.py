"""Say how far the runs have come: as a bar on a terminal, as lines in a file, and to the logger."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from uq.errors import LOGGER

_FIRST_SECONDS, _MAX_SECONDS = 1.0, 60.0
_MANY_RUNS = 50_000


@dataclass(frozen=True)
class Progress:
    quiet: bool = False
    """Whether to print nothing. The logger is told all the same."""

    def say(self, line: str) -> None:
        LOGGER.info("%s", line)
        if not self.quiet:
            print(line, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def counting(self, total: int, done: int) -> Iterator[Callable[[int], object]]:
        """Gives the function to call with the number of runs in each finished chunk."""
        if self.quiet or done == total or not sys.stderr.isatty():
            yield _Lines(self, total, done)
            return
        from tqdm import tqdm

        lines = _Lines(Progress(quiet=True), total, done)
        with tqdm(total=total, initial=done, unit=" runs", unit_scale=True, leave=False) as bar:

            def advance(runs: int) -> None:
                bar.update(runs)
                lines(runs)

            yield advance


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class _Moment(NamedTuple):
    time: float
    done: int


class _Lines:
    """Lines come ever less often, down to one a minute. A small, quick study prints none."""

    def __init__(self, progress: Progress, total: int, done: int) -> None:
        self.progress, self.total, self.done = progress, total, done
        self.started = _Moment(time.monotonic(), done)
        self.first_chunk: _Moment | None = None
        self.next_due = _FIRST_SECONDS
        """In seconds after the first chunk."""
        self.is_long = total >= _MANY_RUNS

    def __call__(self, runs: int) -> None:
        self.done, now = self.done + runs, time.monotonic()
        # The first chunk waits for the compiler, so the rate is taken from its end if it can be.
        self.first_chunk = self.first_chunk or _Moment(now, self.done)
        if (elapsed := now - self.first_chunk.time) >= self.next_due:
            self.progress.say(self.line(self.first_chunk, now))
            self.is_long, self.next_due = True, elapsed + min(elapsed, _MAX_SECONDS)
        elif self.done == self.total:
            (self.progress if self.is_long else Progress(quiet=True)).say(
                self.line(self.started, now)
            )

    def line(self, since: _Moment, now: float) -> str:
        rate = (self.done - since.done) / max(now - since.time, 1e-9)
        return (
            f"{self.done:,} of {self.total:,} runs ({100 * self.done // self.total}%), "
            f"{rate:,.{0 if rate >= 10 else 2}f} runs/s, "
            f"{duration((self.total - self.done) / rate)} left"
        )
