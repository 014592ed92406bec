"""Say how far the runs have come: a bar on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_FIRST_SECONDS, _MOST_SECONDS = 1.0, 60.0
_MANY_RUNS = 50_000


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class _Log:
    """Lines come ever less often, down to one a minute. A small, quick study gets none."""

    def __init__(self, total: int, done: int) -> None:
        self.total, self.done, self.is_worth_it = total, done, total >= _MANY_RUNS
        self.origins, self.due = [(time.monotonic(), done)], _FIRST_SECONDS

    def __call__(self, runs: int) -> None:
        self.done, now = self.done + runs, time.monotonic()
        # The first chunk waits for the compiler, so the rate is taken from its end if it can be.
        self.origins = [*self.origins, (now, self.done)][:2]
        is_due = now - self.origins[1][0] >= self.due
        self.is_worth_it |= is_due
        if is_due or (self.is_worth_it and self.done == self.total):
            since, before = self.origins[is_due]
            rate = (self.done - before) / max(now - since, 1e-9)
            say(
                f"{self.done:,} of {self.total:,} runs ({100 * self.done // self.total}%), "
                f"{rate:,.{0 if rate >= 10 else 2}f} runs/s, "
                f"{duration((self.total - self.done) / rate)} left"
            )
            self.due = now - since + min(now - since, _MOST_SECONDS)


@contextlib.contextmanager
def progress(total: int, done: int, quiet: bool) -> Iterator[Callable[[int], object]]:
    """Gives the function to call with the runs of each finished chunk."""
    if quiet or done == total:
        yield lambda _: None
    elif sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=total, initial=done, unit=" runs", unit_scale=True, leave=False) as bar:
            yield bar.update
    else:
        yield _Log(total, done)
