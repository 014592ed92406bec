"""The runs of one design, kept chunk by chunk in a folder or in memory.

A file's name gives its stretch of draws, so chunks of any size fit together. Rows run through the
scenarios of one draw before the next, so the whole reads the same however it was cut.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from uq.expr.operations import Array
from uq.files import UNFINISHED, retry_if_transient
from uq.runs.chunks import Chunk, ChunkFacts, facts_of
from uq.runs.disk import cannot, write_whole, writing

RUNS, SERIES = "runs", "series_"
_FILE = re.compile(r"part-(\d{12})-(\d{12})\.parquet")
_NUMBERS_AT_ONCE = 16_000_000


def chunk_files(folder: Path) -> dict[Path, range]:
    """The files in a folder of runs that uq wrote, in order, with the draws of each."""
    matches = ((path, _FILE.fullmatch(path.name)) for path in sorted(folder.glob("part-*")))
    return {path: range(int(match[1]), int(match[2])) for path, match in matches if match}


def sound_contents(path: Path) -> tuple[bytes, ChunkFacts] | None:
    try:
        data = retry_if_transient(path.read_bytes)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise cannot("read", path, error) from None
    return (data, facts) if (facts := facts_of(data)) else None


def remove_runs(folder: Path, design: str) -> None:
    for own in (folder / RUNS / design, folder / RUNS / (SERIES + design)):
        for path in [*chunk_files(own), *own.glob(UNFINISHED + "*")]:
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            own.rmdir()


def as_frame(files: Sequence[bytes]) -> pd.DataFrame:
    return _joined([parquet.ParquetFile(pa.BufferReader(file)).read() for file in files])


def _joined(tables: Sequence[Any]) -> pd.DataFrame:
    frame: pd.DataFrame = pa.concat_tables(tables, promote_options="default").to_pandas()
    return frame


class RunStore:
    def __init__(
        self, folder: Path | None, design: str, key: str, size: int, has_series: bool = False
    ) -> None:
        """`folder` is the result folder, and `size` the number of draws."""
        self.design, self.key, self.size = design, key, size
        self.names = [design, SERIES + design] if has_series else [design]
        self.folders = [folder / RUNS / name for name in self.names] if folder else []
        self.facts: dict[int, ChunkFacts] = {}
        self.stale: list[Path] = []
        self.damaged = 0
        self._memory: dict[int, Chunk] = {}
        self._footers: dict[tuple[int, int], Any] = {}

    def take_stock(self, stretches: Sequence[range]) -> None:
        """Find the sound chunks that touch these draws, and note the files that are of no use.

        Other shards may be at work, so a file is judged only by the one that owns its first draw.
        """
        starts = np.array([stretch.start for stretch in stretches])
        files = [chunk_files(folder) for folder in self.folders]
        end = 0
        for draws in sorted({d for own in files for d in own.values()}, key=lambda d: d.start):
            before = int(np.searchsorted(starts, draws.stop)) - 1
            past_end = draws.stop > self.size
            if not past_end and (before < 0 or stretches[before].stop <= draws.start):
                continue
            paths = [folder / _file_name(draws.start, draws.stop) for folder in self.folders]
            found = [sound_contents(path) for path in paths]
            facts = [own[1] for own in found if own and own[1].key == self.key]
            is_whole = len(facts) == len(paths) and range(facts[0].start, facts[0].stop) == draws
            if is_whole and end <= draws.start and not past_end:
                self.facts[draws.start], end = facts[0], draws.stop
            elif past_end or any(draws.start in stretch for stretch in stretches):
                self.stale += paths
                self.damaged += any(
                    p.exists() and not own for p, own in zip(paths, found, strict=True)
                )

    def missing(self, stretches: Sequence[range]) -> list[range]:
        gaps, stored = [], sorted(self.facts)
        for stretch in stretches:
            at = stretch.start
            first, last = np.searchsorted(stored, [stretch.start, stretch.stop])
            for start in stored[max(first - 1, 0) : last]:
                gaps.append(range(at, start))
                at = max(at, self.facts[start].stop)
            gaps.append(range(at, stretch.stop))
        return list(filter(None, gaps))

    def drop_stale(self) -> None:
        for path in self.stale:
            with writing(path):
                path.unlink(missing_ok=True)

    def put(self, chunk: Chunk) -> None:
        facts = chunk.facts
        for folder, data in zip(self.folders, (chunk.scalars, chunk.series), strict=False):
            write_whole(folder / _file_name(facts.start, facts.stop), data or b"")
        if not self.folders:
            self._memory[facts.start] = chunk
        self.facts[facts.start] = facts

    def sort(self) -> None:
        """Chunks come as they are finished, and no result may follow that order."""
        self.facts = dict(sorted(self.facts.items()))

    def _read(self, start: int, names: Sequence[str] | None, series: bool) -> Any:
        if self.folders:
            source = self.folders[series] / _file_name(start, self.facts[start].stop)
        else:
            chunk = self._memory[start]
            source = pa.BufferReader(chunk.series if series else chunk.scalars)

        def read() -> Any:
            with parquet.ParquetFile(source, metadata=self._footers.get((start, series))) as file:
                if not series:
                    self._footers[start, series] = file.metadata
                return file.read(names, use_threads=False)

        try:
            return retry_if_transient(read)
        except (OSError, ValueError) as error:
            raise cannot("read", self.folders[series], error) from None

    @property
    def headings(self) -> list[str]:
        return list(self._read(min(self.facts), None, False).column_names)

    def columns(self, names: Sequence[str], scenario: int, series: bool = False) -> Iterator[Array]:
        """Each over all the draws. Only a few are in memory at once."""
        batch = max(1, _NUMBERS_AT_ONCE // self.size)
        for first in range(0, len(names), batch):
            wanted = names[first : first + batch]
            rows = [np.empty(self.size) for _ in wanted]
            for start, facts in self.facts.items():
                table = self._read(start, wanted, series)
                for row, name in zip(rows, wanted, strict=True):
                    row[start : facts.stop] = table[name].to_numpy()[scenario :: len(facts.counts)]
            while rows:
                yield rows.pop(0)

    def chunk(self, start: int, names: Sequence[str], series: bool = False) -> dict[str, Array]:
        """Columns of the chunk that starts here, each as (scenarios, draws)."""
        table, scenarios = self._read(start, names, series), len(self.facts[start].counts)
        return {name: table[name].to_numpy().reshape(-1, scenarios).T for name in names}

    def marked(self, status: str, scenario: int) -> np.ndarray:
        """Whether each draw has this status."""
        found = np.zeros(self.size, dtype=bool)
        for start, facts in self.facts.items():
            count = facts.counts[scenario].get(status, 0)
            found[start : facts.stop] = count
            if 0 < count < facts.stop - start:
                words = self._read(start, ["status"], False)["status"].to_numpy()
                found[start : facts.stop] = words[scenario :: len(facts.counts)] == status
        return found

    def chunk_frame(self, start: int) -> pd.DataFrame:
        return _joined([self._read(start, None, False)])

    def frame(self, series: bool = False) -> pd.DataFrame:
        return _joined([self._read(start, None, series) for start in sorted(self.facts)])


def _file_name(start: int, stop: int) -> str:
    return f"part-{start:012}-{stop:012}.parquet"
