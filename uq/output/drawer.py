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
from collections.abc import Iterator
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


class _Forks:
    """Copies of this process, which wait to share the figures of the last request.

    They are made before anything is drawn, or they would share their places in a font's file.
    """

    def __init__(self, count: int, private: Path) -> None:
        self._children: list[int] = []
        waiting, self._starting = os.pipe()
        for _ in range(count if CAN_FORK else 0):
            if not (child := os.fork()):
                try:
                    os.close(self._starting)
                    if os.read(waiting, 1):
                        request = pickle.loads((private / _LAST).read_bytes())
                        _draw_share(_planned(request), request, private)
                    os._exit(0)
                finally:
                    os._exit(1)
            self._children.append(child)

    def start(self, count: int) -> None:
        """Set at most this many to work. The others exit."""
        os.write(self._starting, bytes(count))
        os.close(self._starting)

    def wait(self) -> None:
        statuses = [os.waitpid(child, 0)[1] for child in self._children]
        if any(statuses):
            raise ChildProcessError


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


def _finish(request: DrawRequest, forks: _Forks, private: Path) -> None:
    from uq.output.report.page import write_report

    def draw(figures: "list[PlannedFigure]") -> None:
        _draw_share(figures, request, private)
        forks.wait()

    forks.start(request.processes - 1)
    if request.draft and request.with_report:
        write_report(request.contents, request.presenters, request.appearance, request.draft, draw)
    else:
        draw(_planned(request))


def _serve(private: Path) -> None:
    gc.disable()  # Importing makes many objects that stay, and no garbage.
    tempfile.tempdir = str(private)  # The study's process removes it, even if this one is killed.
    _load_libraries()
    forks = None
    for line in sys.stdin:
        path = private / line.strip()
        try:
            request = pickle.loads(path.read_bytes())
        except FileNotFoundError:
            continue
        if forks is None:
            collect_only_new_garbage()
            forks = _Forks(min(request.processes, _MOST_PROCESSES) - 1, private)
        if request.draft:
            path.rename(private / _LAST)
            _finish(request, forks, private)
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
