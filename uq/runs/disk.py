"""Write a result folder's files so that a crash or a full disk never leaves half of one."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from uq.errors import InputError, Place, refuse
from uq.files import replace_file
from uq.runs.claims import confirm_claims


def cannot(verb: str, path: Path, error: Exception) -> InputError:
    cause = f"cannot {verb} the results: {getattr(error, 'strerror', None) or error}"
    remedy = (
        "Check the path, its permissions and the space on the disk. What was stored is unharmed, "
        "and the same command goes on from there, unless it has --fresh."
    )
    if verb == "read":
        remedy = "Check the file and its permissions. Running the study again writes it anew."
    return refuse(Place(str(path)), cause, remedy)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Every change to a result folder is made in this block, by one who still holds its lock."""
    try:
        confirm_claims()
        yield
    except OSError as error:
        confirm_claims()
        raise cannot("write", path, error) from None


def write_whole(path: Path, data: bytes, durable: bool = False) -> None:
    """`durable` is for files that could not be made again after a power cut."""
    with writing(path):
        replace_file(path, data, durable)
