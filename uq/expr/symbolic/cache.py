"""Keep the algebra's replies on disk. A cache that is damaged or unwritable only costs time."""

import contextlib
import hashlib
import json
import sys
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from uq.files import cache_root, replace_file

# The folders whose code runs in the algebra's process.
_FOLDERS = ("expr", "formats/language")


@cache
def _toolchain() -> bytes:
    """Everything besides the request that a reply depends on."""
    package = Path(__file__).parents[2]
    sources = [path for folder in _FOLDERS for path in sorted((package / folder).rglob("*.py"))]
    versions = [sys.version, *map(metadata.version, ("sympy", "mpmath", "numpy"))]
    return hashlib.sha256(repr((versions, list(map(Path.read_bytes, sources)))).encode()).digest()


def _entry(request: bytes) -> Path:
    return cache_root() / "algebra" / hashlib.sha256(_toolchain() + request).hexdigest()


def _with_checksum(entry: Path, body: bytes) -> bytes:
    """The body after a checksum. That covers the name too, so no entry can pass for another."""
    return hashlib.sha256(entry.name.encode() + body).hexdigest().encode() + b"\n" + body


def load_replies(request: bytes) -> Any:
    """What was stored for this request, or None."""
    with contextlib.suppress(OSError):
        data = (entry := _entry(request)).read_bytes()
        if data == _with_checksum(entry, body := data.partition(b"\n")[2]):
            return json.loads(body)
    return None


def store_replies(request: bytes, replies: Any) -> None:
    with contextlib.suppress(OSError):
        entry = _entry(request)
        replace_file(entry, _with_checksum(entry, json.dumps(replies).encode()))
