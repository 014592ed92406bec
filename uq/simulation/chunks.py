"""Share draws out in chunks among threads. The kernel and NumPy both release the GIL."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import joblib
import numpy as np

from uq.expr.operations import Array
from uq.formats.language.document import given
from uq.simulation.evaluator import Evaluator
from uq.simulation.runs import Runs

# No power of two: rows of that length would compete for the same lines of the processor's cache.
_LEAST_DRAWS, _USUAL_DRAWS, _MOST_DRAWS = 250, 8000, 33_000
_USUAL_NUMBERS, _MOST_NUMBERS = 4_000_000, 20_000_000
MAX_JOBS = 1024
# What SLURM, PBS, Torque, LSF and Grid Engine have granted, which they may not enforce.
_GRANTS = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "NSLOTS")

Item = TypeVar("Item")
Result = TypeVar("Result")


def count_jobs(jobs: int | None) -> int:
    """The number of threads. None and -1 mean the cores of this job, container or machine."""
    if jobs is not None and jobs != -1:
        return given(jobs, "jobs").integer(1, MAX_JOBS)
    grants = (os.environ.get(name, "").strip() for name in (*_GRANTS, "SLURM_CPUS_ON_NODE"))
    return min([joblib.cpu_count(), *(int(n) for n in grants if n.isdecimal() and int(n))])


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[Result]:
    """Like `map`."""
    if jobs < 2:
        return map(work, items)
    pool = joblib.Parallel(jobs, backend="threading", return_as="generator", batch_size=1)
    results: Iterator[Result] = pool(joblib.delayed(work)(item) for item in items)
    return results


def batch_size(footprint: int) -> int:
    """The most draws that are worked on at once, if each needs that many numbers.

    A batch costs as much Python as solving a small model 1,000 times, so those get long batches.
    """
    wanted = max(_USUAL_DRAWS, _USUAL_NUMBERS // (1 + footprint))
    return max(1, min(wanted, _MOST_DRAWS, _MOST_NUMBERS // (1 + footprint)))


def joined(parts: Sequence[Runs]) -> Runs:
    if len(parts) == 1:
        return parts[0]
    return Runs(
        np.concatenate([runs.values for runs in parts], axis=-1),
        np.concatenate([runs.status for runs in parts]),
        sum((runs.doubts for runs in parts), Counter()),
        sum(runs.stiff for runs in parts),
        parts[0].method,
        sum(runs.steps for runs in parts),
    )


def evaluate_in_chunks(
    evaluator: Evaluator, draws: Mapping[str, Array], count: int, jobs: int
) -> Runs:
    size = batch_size(evaluator.footprint)
    if jobs > 1:
        size = min(size, max(_LEAST_DRAWS, count // (4 * jobs)))
    values, status = np.empty((evaluator.rows, count)), np.empty(count, dtype=np.int8)

    def work(start: int) -> tuple[Counter[str], int]:
        part = slice(start, min(start + size, count))
        runs = evaluator({name: column[part] for name, column in draws.items()}, part.stop - start)
        values[:, part], status[part] = runs.values, runs.status
        return runs.doubts, runs.stiff

    starts = range(0, count, size)
    found = list(in_threads(work, starts, min(jobs, len(starts))))
    return Runs(values, status, sum((d for d, _ in found), Counter()), sum(n for _, n in found))
