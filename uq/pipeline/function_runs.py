"""Decide whether a folder's runs were made by the function that is now the model.

Its code and settings must be the same. Where only its state differs, or the folder is too old to
say, a stored chunk of each design is made again and compared.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq.errors import listing
from uq.execution.job import Task, Workers
from uq.execution.schedule import Shard, batches_of
from uq.pipeline.identity import study_fingerprint
from uq.results.store import as_frame
from uq.simulation.digest.snapshot import CODE, Snapshot, snapshot
from uq.simulation.function import function_digest
from uq.study.study import Study

KEY = "function"
"""Of the record in the manifest."""
RUNS_KEPT = (
    "Runs were kept from an earlier call. uq notices a change in the function, in your code that "
    "it calls and in the values that they name, but not in files, libraries or other programs: "
    "after such a change, pass fresh=True."
)
_RTOL = 1e-9
_CHANGED_BY_CALLS: dict[str, set[str]] = {}
"""By the digest of a function's code, the settings that this process has seen its calls change."""


@dataclass(frozen=True)
class Record:
    study: str
    """The fingerprint of all of the study but the function."""
    settings: dict[str, str]
    state: dict[str, str]
    changing: list[str]
    """Settings that proved to be state: the code changes them in a way that its text hides."""


@dataclass(frozen=True)
class Comparison:
    """With a folder's manifest. The lists hold names from the function's code."""

    fingerprint: str
    """The folder's own, if nothing shows that the study is another."""
    record: Record
    different: list[str]
    doubtful: list[str]


def compare(
    study: Study, seed: int, now: Snapshot, earlier: Mapping[str, Any] | None
) -> Comparison:
    changing = _CHANGED_BY_CALLS.get(now.settings[CODE], set())
    record = Record(study_fingerprint(study, seed), now.settings, now.state, sorted(changing))
    own = Comparison(study_fingerprint(study, seed, now), record, [], [])
    if earlier is None:
        return own
    if (before := _stored_record(earlier)) is None:
        with contextlib.suppress(ValueError):  # It cannot digest a variable that is still unset.
            old = study_fingerprint(study, seed, function_digest(study.plan.function))
            if old == earlier["fingerprint"]:
                doubtful = [] if now.is_simple else ["what it reads"]
                return replace(own, fingerprint=old, doubtful=doubtful)
        return own
    changing = changing | set(before.changing)
    changed = _differing(before.settings, now.settings)
    different = [CODE] if CODE in changed else [name for name in changed if name not in changing]
    if different or before.study != record.study:
        return replace(own, different=different)
    doubtful = changed + _differing(before.state, now.state)
    return Comparison(
        earlier["fingerprint"], replace(record, changing=sorted(changing)), [], doubtful
    )


def _stored_record(manifest: Mapping[str, Any]) -> Record | None:
    try:
        record = Record(**manifest[KEY])
        return Record(
            record.study, dict(record.settings), dict(record.state), list(map(str, record.changing))
        )
    except (KeyError, TypeError, ValueError):
        return None


def _differing(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return sorted(name for name in {*before, *now} if before.get(name) != now.get(name))


def recorded(study: Study, found: Comparison, earlier: Mapping[str, Any] | None) -> dict[str, Any]:
    """What the manifest keeps. Runs of a design that the study now lacks have not been checked."""
    if found.doubtful and earlier and set(earlier["runs"]) - set(study.designs):
        return asdict(replace(found.record, state={"what it reads": "unchecked"}))
    return asdict(found.record)


@contextlib.contextmanager
def watching(function: Any, before: Snapshot) -> Iterator[None]:
    """Note the settings that calls in this block change, such as a dict that a helper fills in."""
    try:
        yield
    finally:
        changed = set(_differing(before.settings, snapshot(function).settings)) - {CODE}
        _CHANGED_BY_CALLS.setdefault(before.settings[CODE], set()).update(changed)


def gives_stored_runs(
    study: Study, seed: int, fingerprint: str, folder: Path, workers: Workers
) -> bool | None:
    """None if that cannot be told, as when the function draws random numbers."""
    for batch in batches_of(study, fingerprint, folder, Shard()):
        batch.store.take_stock(batch.share)
        if not batch.store.facts:
            continue
        facts = batch.store.facts[min(batch.store.facts)]
        task = Task(facts.start, batch.design.points(seed)(facts.start, facts.stop))
        stored = batch.store.chunk_frame(facts.start)
        (again,) = (as_frame([chunk.scalars]) for chunk in workers(batch.job, [task]))
        if not _agree(stored, again):
            inputs = list(batch.design.inputs)
            (third,) = (as_frame([chunk.scalars]) for chunk in workers(batch.job, [task]))
            is_fair = _agree(stored[inputs], again[inputs]) and _agree(again, third)
            return False if is_fair else None
    return True


def _agree(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    """A run that failed has NaN for its outputs, so the numbers tell all."""
    if list(a.columns) != list(b.columns):
        return False
    x, y = (table.select_dtypes("number").to_numpy(dtype=float) for table in (a, b))
    return bool(np.allclose(x, y, rtol=_RTOL, atol=0, equal_nan=True))


def doubt_warning(doubtful: list[str], is_same: bool | None) -> str:
    verdict = "One stored chunk of each design came out the same again, so the runs were kept."
    if is_same is None:
        verdict = "The function does not repeat its results, so uq cannot tell if that matters."
    return f"Since the stored runs were made, {listing(doubtful, 6)} may have changed. {verdict}"
