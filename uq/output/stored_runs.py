"""A study's runs, as tables that are read only when they are asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from uq.errors import warn
from uq.output.manifest import Manifest
from uq.runs.chunks import ChunkFacts
from uq.runs.disk import write_whole
from uq.runs.store import (
    RUNS,
    SERIES,
    RunStore,
    as_frame,
    chunk_file_name,
    chunk_files,
    read_chunk_file,
)

ChunkFiles = list[tuple[bytes, ChunkFacts]]


class RunTables(Mapping[str, pd.DataFrame]):
    """By the name of their folder. Each is read anew on each access, since it can be very large."""

    def __init__(
        self, readers: Mapping[str, Callable[[], ChunkFiles]], folder: Path | None = None
    ) -> None:
        self._readers = readers
        self.folder = folder
        """The result folder that the runs are read from, unless they are held in memory."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        files = self._readers[name]()
        return as_frame([data for data, _ in files]) if files else pd.DataFrame()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def copy_to(self, folder: Path) -> None:
        for name, read in self._readers.items():
            for data, facts in read():
                write_whole(folder / RUNS / name / chunk_file_name(facts.draws), data)


def runs_in_memory(stores: Iterable[RunStore]) -> RunTables:
    readers = {}
    for store in stores:
        readers[store.design] = partial(store.files_in_memory, series=False)
        if store.has_series:
            readers[SERIES + store.design] = partial(store.files_in_memory, series=True)
    return RunTables(readers)


def runs_in_folder(folder: Path, manifest: Manifest) -> RunTables:
    readers = {}
    for design in manifest.runs:
        is_finished = design in manifest.counts_by_analysis
        for name in (design, SERIES + design):
            if chunk_files(place := folder / RUNS / name):
                readers[name] = partial(_read_files, place, manifest.keys.get(design), is_finished)
    return RunTables(readers, folder)


def _read_files(folder: Path, key: str | None, is_finished: bool) -> ChunkFiles:
    """Until a study is finished, shards can leave chunks that overlap or are of an older design."""
    chunks = [read_chunk_file(path) for path in chunk_files(folder)]
    if damaged := chunks.count(None):
        warn(
            [f"{folder}: {damaged} damaged chunks are left out. Run the study again to mend them."]
        )
    if is_finished and any(key not in (None, facts.key) for _, facts in filter(None, chunks)):
        warn([f"{folder}: the runs of another study are left out. Open the folder again."])
    files, covered = [], 0
    for data, facts in filter(None, chunks):
        if key in (None, facts.key) and facts.start >= covered:
            files.append((data, facts))
            covered = facts.stop
    return files
