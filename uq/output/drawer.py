"""The helper process that draws a study's figures. `figures/sharing.py` starts it.

Each line of its input names a file that holds a request. While the study goes on, it draws ahead
from the results so far. It keeps such a figure under a hash of the function that draws it, with all
its arguments, and uses it only if the finished results ask for just the same.
"""

import contextlib
import gc
import hashlib
import importlib
import io
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from uq.output.figures.sharing import CAN_FORK, DrawRequest, claim
from uq.output.figures.shortcuts import load_with_shortcuts
from uq.processes import collect_only_new_garbage

if TYPE_CHECKING:
    from uq.output.presentation import PlannedFigure

_MOST_PROCESSES = 8
_LAST = "last"  # The file of the request with the finished results, once it has been read.


def _load_libraries() -> None:
    load_with_shortcuts()
    importlib.import_module("matplotlib.backends.backend_pdf")
    importlib.import_module("uq.output.report.page")
    importlib.import_module("uq.output.figures.font").lean_fonts()


def _fork(work: Callable[[], None]) -> int:
    """Begin the work in a copy of this process, and give its id."""
    if child := os.fork():
        return child
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def _wait_for(children: list[int]) -> None:
    """Empty the list of forks, as each of them ends."""
    statuses = [os.waitpid(children.pop(), 0)[1] for _ in range(len(children))]
    if any(statuses):
        raise ChildProcessError


class _Spare:
    """A copy of this process, which waits to share the last request's figures among its forks.

    It is made before anything is drawn, or they would all share their places in a font's file.
    """

    def __init__(self, private: Path) -> None:
        self._private, (self._waiting, self._starting) = private, os.pipe()
        self.children = [_fork(self._work)] if CAN_FORK else []

    def start(self) -> None:
        os.write(self._starting, b"\n")

    def _work(self) -> None:
        os.close(self._starting)
        if not os.read(self._waiting, 1):
            return  # The helper has gone.
        request = pickle.loads((self._private / _LAST).read_bytes())
        figures = _planned(request)
        draw = partial(_draw_share, figures, request, self._private)
        # The helper itself is one of those that draw, and this process is the second.
        if (count := min(request.processes, len(figures), _MOST_PROCESSES)) > 1:
            children = [_fork(draw) for _ in range(count - 2)]
            try:
                draw()
            finally:
                _wait_for(children)


def _planned(request: DrawRequest) -> "list[PlannedFigure]":
    from uq.output.figures import gallery

    planned = gallery.plan_figures(request.contents, request.presenters, request.appearance)
    return gallery.within_limit(planned)


def _kept_at(figure: "PlannedFigure", request: DrawRequest, private: Path) -> Path | None:
    """The folder for the figure if it is drawn ahead. None if its arguments cannot be hashed."""
    pickler = pickle.Pickler(data := io.BytesIO())
    pickler.fast = True  # Equal values then give equal bytes, whether or not they are one object.
    try:
        pickler.dump((figure.name, figure.draw, figure.in_report, request.appearance))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return private / hashlib.sha256(data.getvalue()).hexdigest()


def _draw_ahead(request: DrawRequest, path: Path) -> None:
    """Draw until the request at `path` is withdrawn."""
    from uq.output.figures import gallery

    for figure in _planned(request):
        if not path.exists():
            return
        if (kept := _kept_at(figure, request, path.parent)) and not kept.exists():
            draft = Path(tempfile.mkdtemp(dir=path.parent))
            gallery.save_figures([figure], request.appearance, draft)
            draft.rename(kept)


def _draw_share(figures: "list[PlannedFigure]", request: DrawRequest, private: Path) -> None:
    """Save each figure that no other process has begun."""
    from uq.output.figures import gallery

    assert request.draft
    folder = request.draft / "figures"

    def not_drawn_ahead() -> "Iterator[PlannedFigure]":
        # The study's own process starts at the other end.
        for figure in claim(reversed(figures), folder, set()):
            if (kept := _kept_at(figure, request, private)) and kept.exists():
                for path in kept.iterdir():
                    shutil.copyfile(path, folder / path.name)
            else:
                yield figure

    gallery.save_figures(not_drawn_ahead(), request.appearance, folder)


def _finish(request: DrawRequest, spare: _Spare, private: Path) -> None:
    from uq.output.report.page import write_report

    def draw(figures: "list[PlannedFigure]") -> None:
        _draw_share(figures, request, private)
        _wait_for(spare.children)

    spare.start()
    try:
        if request.draft and request.with_report:
            parts = request.contents, request.presenters, request.appearance
            write_report(*parts, request.draft, draw)
        else:
            draw(_planned(request))
    finally:  # After a failure the study's process draws, and nothing else may still be writing.
        _wait_for(spare.children)


def _serve(private: Path) -> None:
    gc.disable()  # Importing makes many objects that stay, and no garbage.
    tempfile.tempdir = str(private)  # The study's process removes it, even if this one is killed.
    _load_libraries()
    spare = None
    for line in sys.stdin:
        path = private / line.strip()
        try:
            request = pickle.loads(path.read_bytes())
        except FileNotFoundError:
            continue
        if spare is None:
            collect_only_new_garbage()
            spare = _Spare(private)
        if request.draft:
            path.rename(private / _LAST)
            _finish(request, spare, private)
            return
        # An analysis need not be able to draw results that are unfinished.
        with contextlib.suppress(Exception):
            _draw_ahead(request, path)


if __name__ == "__main__":
    try:
        _serve(Path(sys.argv[1]))
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)  # The study may have been killed.
    os._exit(0)  # This spares the time that Python takes to shut down.
