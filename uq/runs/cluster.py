"""A Dask cluster. Workers get the model and the draws, and send chunks back: no disk is shared.

Chunks go to the client directly, since joblib's Dask backend hangs when a task kills its worker.
"""

import contextlib
import hashlib
import itertools
import pickle
import queue
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from uq.errors import InputError, Place, Stopped, refuse
from uq.runs.chunks import Chunk
from uq.runs.job import Job, Task, Workers, prepared_model, work
from uq.version import __version__

CONNECT_SECONDS = 10.0
DESERTED_SECONDS = 60.0
"""How long to wait for another worker once all have been lost. The first is awaited without end."""
_POLL_SECONDS = 0.5
_JOBS: dict[str, Job] = {}
_LOCK = threading.Lock()


def work_remotely(parcel: bytes, task: Task) -> Chunk:
    """Runs on a worker, which unpacks and compiles each job once."""
    with _LOCK:
        if (digest := hashlib.sha256(parcel).hexdigest()) not in _JOBS:
            version, packed = pickle.loads(parcel)
            if version != __version__:
                raise RuntimeError(f"it has uq {__version__}, and the study was sent by {version}")
            for old in list(_JOBS)[:-8]:
                del _JOBS[old]
            _JOBS[digest] = pickle.loads(packed)
        prepared_model((job := _JOBS[digest]).plan)
    return work(job, task)


@contextlib.contextmanager
def cluster_workers(scheduler: Any, say: Callable[[str], None]) -> Iterator[Workers]:
    """`scheduler` is an address, a `distributed.Client`, or a cluster that one can connect to."""
    place = Place("scheduler")
    try:
        import distributed
    except ImportError:
        remedy = "Install it here and on every worker, with: pip install distributed"
        raise refuse(place, "a cluster needs Dask, which is not installed", remedy) from None
    with contextlib.ExitStack() as stack:
        if not isinstance(client := scheduler, distributed.Client):
            remedy = "Give what `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            is_address = isinstance(scheduler, str) and scheduler.strip()
            if not (is_address or hasattr(scheduler, "scheduler_address")):
                raise refuse(place, "this is no address, Client or cluster", remedy)
            try:
                options = {"timeout": CONNECT_SECONDS, "set_as_default": False}
                client = stack.enter_context(distributed.Client(scheduler, **options))
            except (OSError, ValueError, RuntimeError) as error:
                raise refuse(place, f"cannot reach the scheduler: {error}", remedy) from None
        yield _Cluster(client, say)


class _Cluster:
    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self.client, self.say = client, say
        self.threads, self.asked = 0, -_POLL_SECONDS
        self.last_staffed: float | None = None
        self.waiting = False

    def __call__(self, job: Job, tasks: Iterable[Task]) -> Iterator[Chunk]:
        import cloudpickle

        name, tasks = f"uq-{secrets.token_hex(8)}", iter(tasks)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        flying: dict[Any, Task] = {}
        # As a task's result it can be made again if the workers that hold it are lost.
        packed = pickle.dumps((__version__, cloudpickle.dumps(job)))
        parcel = self.client.submit(bytes, packed, key=f"{name}-job")
        try:
            while True:
                for task in itertools.islice(tasks, max(0, self.room() - len(flying))):
                    future = self.client.submit(work_remotely, parcel, task, key=(name, task.start))
                    flying[future] = task
                    future.add_done_callback(finished.put)
                if not flying:
                    return
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if chunk := self.result(future, flying[future], job):
                    del flying[future]
                    future.release()
                    yield chunk
                else:
                    finished.put(future)
        finally:
            with contextlib.suppress(Exception):  # The scheduler itself may be gone.
                self.client.cancel([parcel, *flying])

    def room(self) -> int:
        """How many chunks to keep in flight."""
        if (now := time.monotonic()) - self.asked >= _POLL_SECONDS:
            try:
                self.threads, self.asked = sum(self.client.nthreads().values()), now
            except Exception as error:
                raise Stopped(f"The Dask scheduler was lost ({error}).") from None
            if self.threads:
                self.last_staffed = now
            elif self.last_staffed is not None and now - self.last_staffed > DESERTED_SECONDS:
                raise Stopped(
                    f"Every Dask worker was lost, and none came in {DESERTED_SECONDS:g} s. If a "
                    "chunk killed them, give them more memory or lower chunk_size."
                )
            elif not self.waiting:
                self.say("Waiting for Dask workers.")
            self.waiting = not self.threads
        return 3 * self.threads + 2

    def result(self, future: Any, task: Task, job: Job) -> Chunk | None:
        """None if the chunk was lost with its worker before it came, and is being made again."""
        from distributed import KilledWorker

        draws = f"draws {task.start:,} to {task.start + task.points.shape[1] - 1:,}"
        if not future.done():
            time.sleep(0.01)
            return None
        try:
            chunk: Chunk = future.result(timeout=10 * _POLL_SECONDS)
        except KilledWorker:
            raise Stopped(
                f"The chunk of {draws} killed one Dask worker after another. Give the workers more "
                "memory, lower chunk_size, or run it on one machine to see the cause."
            ) from None
        except InputError:
            raise
        except Exception as error:
            if job.plan.function and future.status == "error":
                raise  # It is the user's own, with its traceback.
            if isinstance(error, TimeoutError) and future.status != "error":
                return None
            raise Stopped(
                f"A Dask worker could not run {draws}: {error or type(error).__name__}. Every "
                "worker needs the same version of uq."
            ) from None
        return chunk
