"""Share draws out in chunks among threads. The kernel and NumPy both release the GIL."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import joblib
import numpy as np

from uq.algebra.operations import Array
from uq.evaluation.evaluator import Evaluator
from uq.evaluation.runs import Runs
from uq.language.document import given

# No power of two: rows of that length would compete for the same lines of the processor's cache.
_MOST_DRAWS = 8000
_LEAST_DRAWS = 250
_MOST_NUMBERS = 20_000_000
MAX_JOBS = 1024


def count_jobs(jobs: int | None) -> int:
    """The number of threads. None and -1 mean every core that this process may use."""
    if jobs is None or jobs == -1:
        return int(joblib.cpu_count())
    return given(jobs, "jobs").integer(1, MAX_JOBS)


def evaluate_in_chunks(
    evaluator: Evaluator,
    draws: Mapping[str, Array],
    count: int,
    jobs: int,
    advance: Callable[[int], object] = lambda _: None,
    chunk_size: int | None = None,
) -> Runs:
    """Evaluate every draw, calling `advance` with the size of each finished chunk."""
    size = chunk_size or min(
        max(_LEAST_DRAWS, count // (4 * jobs)) if jobs > 1 else _MOST_DRAWS,
        _MOST_DRAWS,
        max(1, _MOST_NUMBERS // (1 + evaluator.footprint)),
    )
    values = np.empty((len(evaluator.outputs), count))
    status = np.empty(count, dtype=np.int8)

    def work(start: int) -> tuple[int, Counter[str]]:
        part = slice(start, min(start + size, count))
        runs = evaluator({name: column[part] for name, column in draws.items()}, part.stop - start)
        values[:, part], status[part] = runs.values, runs.status
        return part.stop - start, runs.doubts

    starts = range(0, count, size)
    finished: Iterable[tuple[int, Counter[str]]] = map(work, starts)
    if jobs > 1 and len(starts) > 1:
        pool = joblib.Parallel(min(jobs, len(starts)), backend="threading", return_as="generator")
        finished = pool(joblib.delayed(work)(start) for start in starts)
    doubts: Counter[str] = Counter()
    for done, found in finished:
        doubts.update(found)
        advance(done)
    return Runs(values, status, doubts)
