"""Let a second process draw some of the figures, since Matplotlib can use only one core.

Run as a module, this is that process. It loads the libraries while the study is still being solved.
"""

import contextlib
import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from uq.processes import helper_process
from uq.results.results import Results

_HANDED_OVER = ("sweep_", "trajectories_", "one_at_a_time_")


def _save(results: Results, folder: Path) -> None:
    from uq.figures.gallery import save_figures

    save_figures(results, folder)


@contextlib.contextmanager
def drawing(share: bool) -> Iterator[Callable[[Results, Path], None]]:
    """Gives the function that saves every figure. The files are the same with or without help."""
    if not share:
        yield _save
        return

    def save(results: Results, folder: Path) -> None:
        theirs = {name: t for name, t in results.tables.items() if name.startswith(_HANDED_OVER)}
        ours = {name: table for name, table in results.tables.items() if name not in theirs}
        handed = replace(results, tables=theirs, runs={})
        assert helper.stdin is not None
        with contextlib.suppress(OSError), helper.stdin as pipe:
            pickle.dump((handed, folder), pipe)
        _save(replace(results, tables=ours), folder)
        if helper.wait():
            _save(handed, folder)  # Here, whatever stopped the helper shows as an error of ours.

    with helper_process("uq.figures.sharing", subprocess.PIPE, subprocess.DEVNULL) as helper:
        yield save


if __name__ == "__main__":
    gc.set_threshold(100_000)
    from uq.figures import gallery

    gallery.save_figures(*pickle.load(sys.stdin.buffer))
    gc.freeze()
