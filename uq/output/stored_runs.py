"""The runs in a result folder, as tables that are read only when they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from uq.errors import warn
from uq.output.manifest import Manifest
from uq.runs.store import RUNS, SERIES, as_frame, chunk_files, sound_contents


class LazyTables(Mapping[str, pd.DataFrame]):
    """Tables that are read anew on each access, since they can be too large to keep."""

    def __init__(self, readers: Mapping[str, Callable[[], pd.DataFrame]]) -> None:
        self._readers = readers

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._readers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


def stored_runs(folder: Path, manifest: Manifest) -> LazyTables:
    readers = {}
    for design in manifest.runs:
        is_finished = design in manifest.counts_by_analysis
        for name in (design, SERIES + design):
            if chunk_files(place := folder / RUNS / name):
                readers[name] = partial(_read_runs, place, manifest.keys.get(design), is_finished)
    return LazyTables(readers)


def _read_runs(folder: Path, key: str | None, is_finished: bool) -> pd.DataFrame:
    """Until a study is finished, shards can leave chunks that overlap or are of an older design."""
    chunks = [sound_contents(path) for path in chunk_files(folder)]
    if damaged := chunks.count(None):
        warn(
            [f"{folder}: {damaged} damaged chunks are left out. Run the study again to mend them."]
        )
    if is_finished and any(key not in (None, facts.key) for _, facts in filter(None, chunks)):
        warn([f"{folder}: the runs of another study are left out. Open the folder again."])
    files, end = [], 0
    for data, facts in filter(None, chunks):
        if key in (None, facts.key) and facts.start >= end:
            files.append(data)
            end = facts.stop
    return as_frame(files) if files else pd.DataFrame()
