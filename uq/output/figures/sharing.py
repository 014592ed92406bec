"""Let other processes draw the figures, since Matplotlib can use only one core.

A helper process, `output/drawer.py`, loads the libraries while the study is still being solved.
This is the study's side, which imports nothing slow, so the command can start the helper first.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from uq.output.figures.shortcuts import load_with_shortcuts
from uq.processes import helper_process, stop_helper

if TYPE_CHECKING:
    from uq.output.contents import Contents
    from uq.output.figures.appearance import Appearance
    from uq.output.presentation import PlannedFigure, Presenter

CAN_FORK = sys.platform == "linux"  # On macOS, the system's libraries are not safe after a fork.
# Sending results that are unfinished may take this share of a study's time.
_SHARE_OF_PREVIEWS = 0.05


@dataclass(frozen=True)
class DrawRequest:
    contents: "Contents"
    presenters: "Sequence[Presenter]"
    appearance: "Appearance"
    draft: Path | None = None
    """Where the figures and the report go. None if the results are unfinished."""
    processes: int = 1
    """How many may draw the finished results."""
    with_report: bool = False


class FigureSaver:
    """Saves a study's figures and its report. The files are the same with or without a helper.

    Args:
        helper: The helper process, and the private folder in which it is given requests.
    """

    is_in_command: ClassVar[bool] = False
    """Whether this process is the command's, in which uq may alter the plotting libraries."""

    def __init__(self, helper: tuple[subprocess.Popen[bytes], Path] | None = None) -> None:
        self._helper, self._sent, self._next_preview = helper, 0, time.monotonic()

    def preview(self, request: Callable[[], DrawRequest]) -> None:
        """Offer the results so far. A figure of them is kept if the rest leave it as it is."""
        if self._helper and (start := time.monotonic()) >= self._next_preview:
            self._send(request())
            self._next_preview += (time.monotonic() - start) / _SHARE_OF_PREVIEWS

    def save(
        self,
        contents: "Contents",
        presenters: "Sequence[Presenter]",
        appearance: "Appearance",
        draft: Path,
        jobs: int = 1,
    ) -> None:
        (folder := draft / "figures").mkdir()
        # A helper that can fork uses all the cores, and spares this process the slow imports.
        is_left_to_helper = CAN_FORK and "seaborn" not in sys.modules
        processes = jobs if is_left_to_helper else max(1, jobs - 1)
        request = DrawRequest(contents, presenters, appearance, draft, processes, is_left_to_helper)
        helper = self._send(request)
        if helper and is_left_to_helper and not helper.wait():
            return
        if self.is_in_command:
            load_with_shortcuts()
        # Done here, whatever stopped the helper shows as an error of this process.
        from uq.output.figures import gallery
        from uq.output.report.page import write_report

        figures = gallery.within_limit(gallery.plan_figures(contents, presenters, appearance))
        mine: set[str] = set()
        gallery.save_figures(claim(figures, folder, mine), appearance, folder)
        if helper and len(mine) < len(figures) and helper.wait():
            gallery.save_figures((f for f in figures if f.name not in mine), appearance, folder)
        self.stop()
        write_report(contents, presenters, appearance, draft)

    def stop(self) -> None:
        """Go on without the helper."""
        if self._helper:
            stop_helper(self._helper[0])
        self._helper = None

    def _send(self, request: DrawRequest) -> subprocess.Popen[bytes] | None:
        """Withdraw the last request and make this one. Gives the helper if it has been sent."""
        if not self._helper:
            return None
        helper, private = self._helper
        assert helper.stdin
        # An analysis that cannot be pickled leaves all the figures to this process.
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            (private / str(self._sent)).unlink(missing_ok=True)
            self._sent += 1
            # Through a file, since a full pipe would block us until the helper reads it.
            (private / str(self._sent)).write_bytes(pickle.dumps(request))
            os.write(helper.stdin.fileno(), f"{self._sent}\n".encode())
            return helper
        self.stop()
        return None


@contextlib.contextmanager
def figure_saver(with_helper: bool) -> Iterator[FigureSaver]:
    with contextlib.ExitStack() as stack:
        saver = FigureSaver()
        if with_helper:
            with contextlib.suppress(OSError):  # Without a helper it only takes longer.
                folder = tempfile.TemporaryDirectory(prefix="uq-", ignore_cleanup_errors=True)
                private = stack.enter_context(folder)
                streams = subprocess.PIPE, subprocess.DEVNULL
                helper = helper_process("uq.output.drawer", *streams, private, forks=CAN_FORK)
                saver = FigureSaver((stack.enter_context(helper), Path(private)))
        yield saver


def claim(
    figures: "Iterable[PlannedFigure]", folder: Path, claimed: set[str]
) -> "Iterator[PlannedFigure]":
    """The figures that no other process has begun. Their names are added to `claimed`."""
    for figure in figures:
        try:
            (folder / f"{figure.name}.png").touch(exist_ok=False)
        except FileExistsError:
            continue
        claimed.add(figure.name)
        yield figure
