"""Read and replace files that other processes, or other machines, may be using."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

UNFINISHED = ".unfinished-"
"""Begins the name of whatever is still being written. Readers of Parquet pass such names over."""

_RETRY_SECONDS = (0.0, 0.01, 0.05, 0.2, 0.5, 1.0)

Result = TypeVar("Result")


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path as a user gave it, in which a leading ~ is the home folder."""
    # Path.expanduser would raise for a name such as ~draft.csv, which is no user's home.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def cache_root() -> Path:
    """The folder of uq's caches: UQ_CACHE_DIR, or else the user's cache folder."""
    import platformdirs

    root = os.environ.get("UQ_CACHE_DIR") or platformdirs.user_cache_dir("uq", appauthor=False)
    return user_path(root)


def draft_in(folder: Path) -> Path:
    """An unused name to write under. `tempfile` would make the file unreadable to other users."""
    return folder / (UNFINISHED + secrets.token_hex(8))


def replace_file(path: Path, data: bytes, durable: bool = False) -> None:
    """Write a file atomically, so that a reader sees either the old content or all of the new.

    `durable` flushes the data to the disk first, so that a power cut cannot leave the file empty.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_in(path.parent)
    try:
        with draft.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        retry_if_transient(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)


def retry_if_transient(action: Callable[[], Result]) -> Result:
    """Try again after the errors that arise when two processes use one file.

    On NFS, a file that another machine has replaced gives ESTALE until it is opened again. On
    Windows, a file cannot be replaced or deleted while another process has it open.
    """
    for pause in _RETRY_SECONDS:
        try:
            return action()
        except OSError as error:
            is_busy = sys.platform == "win32" and isinstance(error, PermissionError)
            if error.errno != errno.ESTALE and not is_busy:
                raise
        time.sleep(pause)
    return action()
