"""Let a second process draw some of the figures, since Matplotlib can use only one core.

Run as a module, this is that process. It loads the libraries while the study is still being solved.
The two start from opposite ends of the list, and each claims a figure by making its file.
"""

import contextlib
import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from uq.appearance import Appearance
from uq.processes import helper_process
from uq.results.results import Results

if TYPE_CHECKING:
    from uq.figures.plates import Plate

Drawer = Callable[[Results, Appearance, Path], None]
_ORDER = ".order"


def _claimed(plates: Iterable["Plate"], folder: Path, mine: set[str]) -> Iterator["Plate"]:
    for plate in plates:
        try:
            (folder / f"{plate.name}.png").touch(exist_ok=False)
        except FileExistsError:
            continue
        mine.add(plate.name)
        yield plate


def _draw(
    helper: subprocess.Popen[bytes] | None, results: Results, appearance: Appearance, folder: Path
) -> None:
    folder.mkdir()
    if helper and helper.stdin:
        # Through a file, since a pipe would hold us up until the helper is ready to read it.
        order = folder / _ORDER
        order.write_bytes(pickle.dumps((replace(results, runs={}), appearance, folder)))
        with contextlib.suppress(OSError), helper.stdin as pipe:
            pickle.dump(order, pipe)
    from uq.figures import gallery

    plates, mine = gallery.all_plates(results, appearance)[: gallery.MAX_FIGURES], set[str]()
    gallery.save_plates(_claimed(plates, folder, mine), appearance, folder)
    if helper and len(mine) < len(plates) and helper.wait():
        # Here, whatever stopped the helper shows as an error of ours.
        gallery.save_plates((p for p in plates if p.name not in mine), appearance, folder)
    (folder / _ORDER).unlink(missing_ok=True)


@contextlib.contextmanager
def drawing(share: bool) -> Iterator[Drawer]:
    """Gives the function that saves every figure. The files are the same with or without help."""
    with contextlib.ExitStack() as stack:
        process = helper_process("uq.figures.sharing", subprocess.PIPE, subprocess.DEVNULL)
        helper = stack.enter_context(process) if share else None
        yield lambda *arguments: _draw(helper, *arguments)


def _help() -> None:
    gc.set_threshold(100_000)
    from uq.figures import gallery

    results, appearance, folder = pickle.loads(pickle.load(sys.stdin.buffer).read_bytes())
    plates = gallery.all_plates(results, appearance)[: gallery.MAX_FIGURES]
    gallery.save_plates(_claimed(reversed(plates), folder, set()), appearance, folder)
    gc.freeze()


if __name__ == "__main__":
    _help()
