"""A chunk of runs as Parquet that carries its own checksum, so that any damage shows."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from pyarrow import parquet

_MARK, _BLANK = b"uq-checksum:", b"00000000"


class ChunkFacts(msgspec.Struct, frozen=True):
    """What is known of a chunk besides its columns. The lists have an entry for each scenario."""

    key: str
    """Tells the runs of one study and design from those of any other."""
    start: int
    stop: int
    counts: list[dict[str, int]]
    """The number of runs with each status."""
    warning_counts: list[dict[str, int]] = msgspec.field(default_factory=list, name="doubts")
    """The number of runs of which each warning is true. On disk its name is "doubts"."""
    stiff: int = 0
    solvers: list[str] = msgspec.field(default_factory=list)
    sizes: list[dict[str, float]] = msgspec.field(default_factory=list)
    """For each output that is a sum of terms which may cancel, the size of those terms."""
    steps: int = 0
    has_series: bool = False
    """Whether a second file holds outputs over time. Chunks of format 1 do not say."""

    @property
    def draws(self) -> range:
        return range(self.start, self.stop)


@dataclass(frozen=True)
class Chunk:
    facts: ChunkFacts
    scalars: bytes
    series: bytes | None = None


def categorical_column(codes: np.ndarray, vocabulary: Sequence[str]) -> Any:
    """A column of text, from the position of each entry in a vocabulary."""
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), list(vocabulary))


def encode(columns: Mapping[str, Any], facts: ChunkFacts) -> bytes:
    table, sink = pa.table(dict(columns)), pa.BufferOutputStream()
    as_data = msgspec.to_builtins(facts, enc_hook=lambda number: number.item())
    # Random numbers do not compress, and trying takes longer than solving a small model.
    with parquet.ParquetWriter(
        sink,
        table.schema,
        compression="none",
        use_dictionary=["scenario", "status"],
        write_statistics=False,
        store_schema=False,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"uq": json.dumps(as_data), "sum": _MARK + _BLANK})
    data = bytearray(sink.getvalue())
    at = data.rindex(_MARK) + len(_MARK)
    data[at : at + len(_BLANK)] = _checksum(data, at)
    return bytes(data)


def _checksum(data: bytes | bytearray, at: int) -> bytes:
    view = memoryview(data)
    return b"%08x" % zlib.crc32(view[at + len(_BLANK) :], zlib.crc32(view[:at]))


def facts_of(data: bytes) -> ChunkFacts | None:
    """None if the file is damaged in any way."""
    at = data.rfind(_MARK) + len(_MARK)
    if at < len(_MARK) or data[at : at + len(_BLANK)] != _checksum(data, at):
        return None
    metadata = parquet.read_metadata(pa.BufferReader(data)).metadata
    return msgspec.convert(json.loads(metadata[b"uq"]), ChunkFacts)
