"""Write files so that a crash or a full disk never leaves half of one."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from uq.errors import InputError, Place, refuse

UNFINISHED = ".unfinished-"
"""Begins the name of whatever is still being written. Readers of Parquet pass such names over."""


def cannot(verb: str, path: Path, error: Exception) -> InputError:
    cause = f"cannot {verb} the results: {getattr(error, 'strerror', None) or error}"
    remedy = (
        "Check the path, its permissions and the space on the disk. What was stored is unharmed, "
        "and the same command goes on from there."
    )
    return refuse(Place(str(path)), cause, remedy if verb == "write" else "Run the study again.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot("write", path, error) from None


def write_whole(path: Path, data: bytes, durable: bool = False) -> None:
    """`durable` is for files that could not be made again after a power cut."""
    draft = path.with_name(UNFINISHED + secrets.token_hex(8))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
