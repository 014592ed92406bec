"""Write a picture as a PNG file (ISO/IEC 15948), with no alpha channel and no filter.

Pillow tries several filters on each row. For a plot, which is mostly white, that takes twice as
long as compressing it and makes the file no smaller.
"""

import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGB, _PER_METRE = 8, 2, 1
_METRES_PER_INCH = 0.0254


def write_png(pixels: NDArray[np.uint8], dpi: float, path: Path) -> None:
    """`pixels` is (height, width, 4): red, green, blue, and an alpha that is left out."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # Each begins with 0, for no filter.
    for colour in range(3):
        rows[:, 1 + colour :: 3] = pixels[:, :, colour]
    density = round(dpi / _METRES_PER_INCH)
    chunks = [
        _chunk(b"IHDR", struct.pack(">2I5B", width, height, _BITS, _RGB, 0, 0, 0)),
        _chunk(b"pHYs", struct.pack(">2IB", density, density, _PER_METRE)),
        _chunk(b"IDAT", zlib.compress(rows.data, 3)),
        _chunk(b"IEND", b""),
    ]
    path.write_bytes(b"".join([_SIGNATURE, *chunks]))


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
