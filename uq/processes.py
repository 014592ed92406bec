"""Run one of uq's own modules in a second Python process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def helper_process(
    module: str, stdin: IO[bytes] | int, stdout: IO[bytes] | int
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m module` until the block ends, and then kill it.

    Unlike multiprocessing, this never imports the user's script again.
    """
    paths = [str(Path(__file__).parent.parent), *filter(None, sys.path)]
    # SymPy's results depend on the order of sets, so a fixed hash seed keeps them the same.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONHASHSEED": "0"}
    # Idle BLAS threads spin, which would count towards the process's CPU time.
    environment |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    command = [sys.executable, "-P", "-m", module]
    with subprocess.Popen(
        command, stdin=stdin, stdout=stdout, stderr=subprocess.DEVNULL, env=environment
    ) as process:
        try:
            yield process
        finally:
            process.kill()
