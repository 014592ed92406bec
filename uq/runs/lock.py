"""One writer for a result folder, or any number of shards of one study.

A writer first makes its claim, and then looks for those of others. Of two that come at once, at
least one therefore sees the other, and steps back. The file system need only create, list and
delete files.
"""

import contextlib
import itertools
import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from uq.errors import InputError, Place, refuse
from uq.files import UNFINISHED, retry_if_transient
from uq.runs.claims import HELD, Claim, claims_in, last_renewed, new_claim
from uq.runs.disk import writing

RENEWAL_SECONDS = 2.0
LEASE_SECONDS = 60.0
"""A claim that has not been renewed for this long is taken for that of a dead process."""
_LEAST_RENEWALS_MISSED = 5
# How the file of a claim begins: for `locked`, and for `taking_turns`.
_LOCK, _TURN = ".lock-", UNFINISHED + "turn-"
_FIRST_BACKOFF, _MOST_BACKOFF = 0.05, 5.0
_RANDOM = random.SystemRandom()  # Two processes with one seed would back off in step.

Notify = Callable[[str], None] | None
"""Shows the user a line about a wait."""


@contextlib.contextmanager
def locked(folder: Path, group: str | None = None, say: Notify = None) -> Iterator[None]:
    """Hold the folder, alone or with others of the same `group`. Refused if it is in use.

    A folder that had to be made for this is removed again if nothing was written to it.
    """
    with writing(folder):
        missing = list(itertools.takewhile(lambda p: not p.exists(), (folder, *folder.parents)))
    try:
        with _holding(folder, _LOCK, group, wait=False, say=say):
            yield
    finally:
        for path in missing:
            with contextlib.suppress(OSError):
                path.rmdir()


def taking_turns(folder: Path) -> contextlib.AbstractContextManager[None]:
    """For a short step that those who share a folder must take one at a time."""
    return _holding(folder, _TURN, None, wait=True)


@contextlib.contextmanager
def _holding(
    folder: Path, prefix: str, group: str | None, wait: bool, say: Notify = None
) -> Iterator[None]:
    """Claim the folder until no rival is in the way. A holder is waited for, or else refused."""
    # The path is made absolute, since a model that is a function may change the working directory.
    absolute, rivals_met = folder.absolute(), set[Claim]()
    for attempt in itertools.count():
        with contextlib.ExitStack() as stack:
            with writing(folder):
                path, claim = stack.enter_context(_claiming(absolute, prefix, group))
                rival = _living_rival(path, claim, prefix, say)
            if rival is None:
                stack.callback(HELD.reset, HELD.set((*HELD.get(), path)))
                yield
                return
        # A rival that is also still trying for the lock withdraws as we did, and makes a new claim.
        # So a claim that is met twice belongs to a process that holds the lock.
        if rival in rivals_met and not wait:
            raise _in_use(folder, rival)
        rivals_met.add(rival)
        time.sleep(_RANDOM.uniform(0, min(_FIRST_BACKOFF * 2 ** min(attempt, 10), _MOST_BACKOFF)))


@contextlib.contextmanager
def _claiming(folder: Path, prefix: str, group: str | None) -> Iterator[tuple[Path, Claim]]:
    """Make a claim, and renew it until the block ends."""
    path, pid, released = None, os.getpid(), threading.Event()
    try:
        for tries_left in reversed(range(5)):
            try:
                folder.mkdir(parents=True, exist_ok=True)
                claim = new_claim(folder, group)
                (path := folder / (prefix + claim.name)).touch(exist_ok=False)
                break
            except FileNotFoundError:  # Another writer gave up, and removed the empty folder.
                if not tries_left:
                    raise
        assert path is not None
        threading.Thread(target=_renew, args=(path, released), daemon=True).start()
        yield path, claim
    finally:
        if path and pid == os.getpid():  # A forked child must not release its parent's claim.
            released.set()
            with contextlib.suppress(OSError):
                retry_if_transient(path.unlink)


def _renew(path: Path, released: threading.Event) -> None:
    while not released.wait(RENEWAL_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(path)


def _living_rival(our_path: Path, our_claim: Claim, prefix: str, say: Notify) -> Claim | None:
    """A claim that stands in the way of ours. Those of dead processes are removed."""
    folder, leases = our_path.parent, {}
    for path, claim in claims_in(folder, prefix).items():
        if claim.group == our_claim.group:
            continue
        if is_alive := claim.is_alive(folder):
            return claim
        if is_alive is False:
            path.unlink(missing_ok=True)
        elif (renewed := last_renewed(path)) is not None:
            leases[path] = claim, renewed
    # The present time is read from our new claim's file, so that every time is by the file server's
    # clock. In case clocks differ even so, a lease ends only after we see it miss several renewals.
    now, start = our_path.stat().st_mtime, time.monotonic()
    if leases and say:
        say(
            f"Waiting up to {LEASE_SECONDS:g} s to see whether this folder's last writer has ended."
        )
    while leases:
        time.sleep(RENEWAL_SECONDS / 20)
        watched = time.monotonic() - start
        for path, (claim, renewed) in list(leases.items()):
            latest, age = last_renewed(path), max(now - renewed, 0) + watched
            if latest not in (None, renewed):
                return claim
            is_over = age > LEASE_SECONDS and watched > _LEAST_RENEWALS_MISSED * RENEWAL_SECONDS
            if latest is None or is_over:
                path.unlink(missing_ok=True)
                del leases[path]
    return None


def _in_use(folder: Path, rival: Claim) -> InputError:
    who = "another run" if rival.group == rival.token else "a shard"
    return refuse(
        Place(str(folder)),
        f"this folder is in use: {who} is writing to it (process {rival.pid} on {rival.host})",
        "Only shards of one study can share a folder. Wait for that process to end, or stop it, "
        "and try again. New results can go to another folder meanwhile.",
    )
