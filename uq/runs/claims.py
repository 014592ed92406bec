"""A claim is an empty file whose name says which process is writing to a folder.

The operating system's locks are not used. Some cluster file systems lack them, others keep them
local to a node without saying so, and forked children inherit them. So a claim is a lease: its
holder touches the file every few seconds. Only the holder's own machine can know more than that,
by looking for the process.
"""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import socket
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from pathlib import Path

import psutil

from uq.errors import FolderTakenOver

_NAME = re.compile(r"(\w+)\.(\w+)\.(\d+)\.(\w+)\.(\w+)\.([\w-]*)", re.ASCII)
HELD: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())
"""The files of the claims that this thread holds."""


@dataclass(frozen=True)
class Claim:
    group: str
    """Claims of one group may be held at the same time."""
    machine: str
    """The same for two processes only if each can look the other up by its id."""
    pid: str
    process: str
    """A hash of the holder's start time and the folder's inode. It tells the holder from a later
    process with the same id, and a claim from one that was copied with its folder."""
    token: str
    """Random, so that no two claims have one name."""
    host: str
    """The host's name, for messages."""

    @property
    def name(self) -> str:
        return ".".join(astuple(self))

    def is_alive(self, folder: Path) -> bool | None:
        """Whether the holder still runs. None if only its lease can tell."""
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(int(self.pid))
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            return True if _identity(process, folder) == self.process else None
        except psutil.NoSuchProcess:
            return False
        except (psutil.Error, OverflowError):
            return None


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _machine() -> str:
    """A hash of the host, the user, the boot and the container, within which ids are valid."""
    parts: list[object] = [socket.gethostname(), os.getuid() if hasattr(os, "getuid") else None]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/self/ns/pid").stat().st_ino)
    return _short_hash(*parts)


def _identity(process: psutil.Process, folder: Path) -> str:
    return _short_hash(process.create_time(), folder.stat().st_ino)


def new_claim(folder: Path, group: str | None) -> Claim:
    """With no group, the claim is shared with nobody."""
    token, host = secrets.token_hex(6), socket.gethostname().partition(".")[0]
    try:
        machine, process = _machine(), _identity(psutil.Process(), folder)
    except psutil.Error:  # Processes are hidden here, so even this machine must go by the lease.
        machine = process = token
    host = re.sub(r"[^\w-]", "-", host, flags=re.ASCII)[:24]
    return Claim(group or token, machine, str(os.getpid()), process, token, host)


def claims_in(folder: Path, prefix: str) -> dict[Path, Claim]:
    """The claim of each file in the folder whose name begins with `prefix`."""
    paths = (path for path in folder.iterdir() if path.name.startswith(prefix))
    matches = ((path, _NAME.fullmatch(path.name.removeprefix(prefix))) for path in paths)
    return {path: Claim(*match.groups()) for path, match in matches if match}


def last_renewed(path: Path) -> float | None:
    """When a claim's file was last touched, or None if it is gone.

    The file is opened, since NFS may answer `stat` from its cache.
    """
    try:
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except PermissionError:
        with contextlib.suppress(FileNotFoundError):
            return path.stat().st_mtime
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
    return None


def confirm_claims() -> None:
    """Stop a writer whose claim was taken from it, as when it was suspended past its lease."""
    for path in HELD.get():
        if last_renewed(path) is None:
            raise FolderTakenOver(
                f"This run no longer holds the lock on {path.parent}, so it has stopped writing. "
                "The folder was moved or deleted, or another run took it while this one was "
                "suspended. Run it again, into a folder that nothing else uses."
            )
