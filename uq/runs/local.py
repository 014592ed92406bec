"""The cores of this machine."""

from collections.abc import Iterable, Iterator

import joblib

from uq.runs.chunks import Chunk
from uq.runs.job import Job, Task, Workers, prepared_model, work


def local_workers(jobs: int) -> Workers:
    """Threads for the kernel, which releases the GIL. A Python function needs processes."""

    def workers(job: Job, tasks: Iterable[Task]) -> Iterator[Chunk]:
        prepared_model(job.plan)  # Compiled once, before the threads ask for it.
        if jobs == 1:
            return (work(job, task) for task in tasks)
        backend = "loky" if job.plan.function else "threading"
        pool = joblib.Parallel(jobs, backend, return_as="generator_unordered", batch_size=1)
        chunks: Iterator[Chunk] = pool(joblib.delayed(work)(job, task) for task in tasks)
        return chunks

    return workers
