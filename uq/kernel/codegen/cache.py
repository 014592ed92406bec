"""Keep machine code on disk, safe from damage and from other processes and machines.

An entry's name is a hash of all that its code depends on, so machines that share a home folder use
the same entry only if they would have compiled the same code. It begins with a checksum of that
name and the code, and replacing it is atomic, so no lock is needed.
"""

import contextlib
import hashlib
import importlib.util
import os
import platform
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding

import uq
from uq.errors import Place, refuse
from uq.files import cache_root, replace_file

# Of Numba's settings, these differ from job to job, and do not change the code.
_IDLE_SETTINGS = ("NUMBA_NUM_THREADS", "NUMBA_CACHE_DIR", "NUMBA_THREADING_LAYER")
_CHECKSUM_BYTES = 32
_COMPILING = threading.RLock()  # Threads must not use Numba's contexts at the same time.


def cache_folder() -> Path:
    """The folder for this kind of processor, under UQ_CACHE_DIR or the user's cache folder."""
    return cache_root() / re.sub(r"\W", "_", f"{platform.machine()}_{binding.get_host_cpu_name()}")


def _processor() -> list[str]:
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on some systems.
        features = binding.get_host_cpu_features().flatten()
    return [binding.get_process_triple(), binding.get_host_cpu_name(), features]


def _numba() -> list[object]:
    """Numba's version and settings. They are read from its files, since it is slow to import."""
    spec = importlib.util.find_spec("numba")
    version = Path(spec.origin).with_name("_version.py") if spec and spec.origin else Path()
    if not version.is_file():
        return [importlib.import_module("numba").__version__, *_numba_settings()]
    return [version.read_bytes(), *_numba_settings()]


def _numba_settings() -> list[object]:
    names = (name for name in os.environ if name.startswith("NUMBA_"))
    settings: list[object] = [(n, os.environ[n]) for n in sorted(names) if n not in _IDLE_SETTINGS]
    with contextlib.suppress(OSError):
        settings.append(Path(".numba_config.yaml").read_bytes())
    return settings


@cache
def _toolchain() -> str:
    """Everything besides the programs that the machine code depends on."""
    package = Path(uq.__file__).parent
    paths = [path for part in ("expr", "kernel") for path in sorted((package / part).rglob("*.py"))]
    versions = (uq.__version__, sys.version, llvmlite.__version__, _numba(), _processor())
    return hashlib.sha256(
        b"".join([repr(versions).encode(), *map(Path.read_bytes, paths)])
    ).hexdigest()


def cached(key: str, compile_: Callable[[], bytes]) -> bytes:
    """The code that is stored under this key. If it is absent or damaged, it is compiled."""
    name = hashlib.sha256((key + _toolchain()).encode()).hexdigest()[:32]
    entry = cache_folder() / f"{name}.bin"

    def checksum(code: bytes) -> bytes:
        return hashlib.sha256(name.encode() + code).digest()

    with contextlib.suppress(OSError):
        data = entry.read_bytes()
        if data[:_CHECKSUM_BYTES] == checksum(code := data[_CHECKSUM_BYTES:]):
            return code
    if importlib.import_module("numba").config.DISABLE_JIT:
        cause = "Numba's compiler is switched off, and uq cannot solve a model without it"
        raise refuse(Place("NUMBA_DISABLE_JIT"), cause, "Unset it, or set it to 0.")
    with _COMPILING:
        code = compile_()
    with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
        replace_file(entry, checksum(code) + code)
    return code
