"""Keep compiled code on disk, safe from damage and from other processes.

Numba's own cache files are neither locked nor checked. So Numba only ever sees a private temporary
folder, and the shared cache holds that folder as one zip file. The zip's checksums expose damage,
and replacing it is atomic, so no lock is needed.
"""

import contextlib
import hashlib
import os
import platform
import re
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import llvmlite
import numba

from uq.files import cache_root
from uq.kernel.codegen.processor import name_and_features

Compiled = TypeVar("Compiled")
_LOCK = threading.RLock()


def cache_folder() -> Path:
    """The folder for this kind of processor, under UQ_CACHE_DIR or the user's cache folder."""
    processor = name_and_features()[0]
    return cache_root() / re.sub(r"\W", "_", f"{platform.machine()}_{processor}")


@cache
def _toolchain() -> str:
    """Everything besides the programs that the machine code depends on."""
    sources = [
        (str(path), path.read_bytes()) for path in sorted(Path(__file__).parents[1].rglob("*.py"))
    ]
    versions = (sys.version, numba.__version__, llvmlite.__version__)
    return hashlib.sha256(repr((sources, versions, name_and_features())).encode()).hexdigest()


def cached(key: str, compile_: Callable[[bool], Compiled]) -> Compiled:
    """Call `compile_(cache)`, which passes `cache` on to Numba and compiles at once."""
    name = hashlib.sha256((key + _toolchain()).encode()).hexdigest()[:32]
    with _LOCK:
        try:
            entry = cache_folder() / f"{name}.zip"
            for trusted in (True, False):  # The second attempt ignores the stored entry.
                with tempfile.TemporaryDirectory(prefix="uq-", ignore_cleanup_errors=True) as path:
                    try:
                        return _compile_in(Path(path), entry, trusted and entry.exists(), compile_)
                    except Exception:
                        # Damage shows in many ways, from a bad checksum to a bad pickle.
                        if not trusted:
                            raise
        except OSError:
            pass
        return compile_(False)


def _compile_in(
    private: Path, entry: Path, unpack: bool, compile_: Callable[[bool], Compiled]
) -> Compiled:
    """Compile with Numba's cache in a private folder, and store that folder if it has changed."""
    if unpack:
        with zipfile.ZipFile(entry) as archive:
            archive.extractall(private)
    before = _contents(private)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(private)
    try:
        compiled = compile_(True)
    finally:
        numba.config.CACHE_DIR = usual
    if (after := _contents(private)) != before:
        with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
            _store(after, entry)
    return compiled


def _contents(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _store(contents: dict[str, bytes], entry: Path) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=entry.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            for name, data in contents.items():
                archive.writestr(name, data, zipfile.ZIP_DEFLATED)
        Path(draft).replace(entry)
    finally:
        Path(draft).unlink(missing_ok=True)
