"""Run one of uq's own modules in a second Python process."""

import gc
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def helper_process(
    module: str,
    stdin: IO[bytes] | int,
    stdout: IO[bytes] | int,
    *arguments: str,
    forks: bool = False,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m module` until the block ends, and then kill it.

    Unlike multiprocessing, this never imports the user's script again. A module that `forks`
    gets a process group of its own, so that its forks are killed with it.
    """
    paths = [str(Path(__file__).parent.parent), *filter(None, sys.path)]
    # SymPy's results depend on the order of sets, so a fixed hash seed keeps them the same.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONHASHSEED": "0"}
    # Idle BLAS threads spin, which would count towards the process's CPU time.
    environment |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    command = [sys.executable, "-P", "-m", module, *arguments]
    with subprocess.Popen(
        command,
        stdin=stdin,
        stdout=stdout,
        stderr=subprocess.DEVNULL,
        env=environment,
        process_group=0 if forks else None,
    ) as process:
        try:
            yield process
        finally:
            stop_helper(process)


def collect_only_new_garbage() -> None:
    """For a process of uq's own, once its imports are done. Collect seldom, and never those."""
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()


def stop_helper(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32" and process.poll() is None:
        with suppress(OSError):
            if os.getpgid(process.pid) == process.pid:
                os.killpg(process.pid, signal.SIGKILL)
    process.kill()
