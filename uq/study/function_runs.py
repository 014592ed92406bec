"""Decide whether a folder's runs were made by the function that is now the model.

Its *settings* are the values that its code only reads, and its *state* is those that the code also
changes, such as a cache. Its code and settings must be the same. Where only its state differs, or
the folder is too old to say, a stored chunk of each design is made again and compared.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from uq.errors import listing
from uq.output.manifest import FunctionRecord, ManifestHead
from uq.runs.job import Task, Workers
from uq.runs.schedule import Batch
from uq.runs.store import as_frame
from uq.simulation.digest.first_release import function_digest
from uq.simulation.digest.snapshot import CODE, Snapshot, snapshot
from uq.study.identity import study_fingerprint
from uq.study.study import Study

RUNS_KEPT = (
    "Runs were kept from an earlier call. uq notices a change in the function, in your code that "
    "it calls and in the values that they name, but not in files, libraries or other programs: "
    "after such a change, pass fresh=True."
)
_RTOL = 1e-9
_ANYTHING = "what it reads"  # A message names this where it is not known what may have changed.
_UNCHECKED = {_ANYTHING: "unchecked"}  # A state that matches none, so the next run checks again.
_CHANGED_BY_CALLS: dict[str, set[str]] = {}
"""By the digest of a function's code, the settings that this process has seen its calls change."""


@dataclass(frozen=True)
class Comparison:
    """How the function compares with a folder's. The lists hold names from the function's code."""

    fingerprint: str
    """The folder's own, if nothing shows that the study is another."""
    record: FunctionRecord
    different: list[str]
    """Settings that have changed, and so make this another study."""
    uncertain: list[str]
    """State that has changed, which may or may not change the runs."""


def compare(study: Study, seed: int, now: Snapshot, earlier: ManifestHead | None) -> Comparison:
    changing = _CHANGED_BY_CALLS.get(now.settings[CODE], set())
    without_function = study_fingerprint(study, seed)
    record = FunctionRecord(without_function, now.settings, now.state, sorted(changing))
    as_new = Comparison(study_fingerprint(study, seed, now), record, [], [])
    if earlier is None:
        return as_new
    try:
        before = msgspec.convert(earlier.function, FunctionRecord)
    except ValueError:  # uq 0.1.0 kept no record, and put a simpler digest in the fingerprint.
        with contextlib.suppress(ValueError):  # It cannot digest a variable that is still unset.
            old = study_fingerprint(study, seed, function_digest(study.plan.function))
            if old == earlier.fingerprint:
                uncertain = [] if now.is_simple else [_ANYTHING]
                return replace(as_new, fingerprint=old, uncertain=uncertain)
        return as_new
    changing = changing | set(before.changing)
    changed = _differing(before.settings, now.settings)
    different = [CODE] if CODE in changed else [name for name in changed if name not in changing]
    if different or before.study != record.study:
        return replace(as_new, different=different)
    record = msgspec.structs.replace(record, changing=sorted(changing))
    return Comparison(
        earlier.fingerprint, record, [], changed + _differing(before.state, now.state)
    )


def _differing(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return sorted(name for name in {*before, *now} if before.get(name) != now.get(name))


def record_to_keep(
    study: Study, comparison: Comparison, earlier: ManifestHead | None
) -> FunctionRecord:
    """Runs of a design that the study has dropped were not checked, so a later run must do so."""
    checked = {label.stem for label in study.designs}
    if comparison.uncertain and earlier and set(earlier.runs) - checked:
        return msgspec.structs.replace(comparison.record, state=_UNCHECKED)
    return comparison.record


@contextlib.contextmanager
def watching(function: Any, before: Snapshot) -> Iterator[None]:
    """Note the settings that calls in this block change, such as a dict that a helper fills in."""
    try:
        yield
    finally:
        changed = set(_differing(before.settings, snapshot(function).settings)) - {CODE}
        _CHANGED_BY_CALLS.setdefault(before.settings[CODE], set()).update(changed)


def gives_stored_runs(batches: Iterable[Batch], seed: int, workers: Workers) -> bool | None:
    """Whether the first stored chunk of each design comes out the same again.

    None if that cannot be told, as when the function draws random numbers.
    """
    for batch in batches:
        batch.store.take_stock(batch.share)
        if not batch.store.facts:
            continue
        facts = batch.store.facts[min(batch.store.facts)]
        task = Task(facts.start, batch.design.points(seed)(facts.start, facts.stop))
        stored = batch.store.frame(starts=[facts.start])
        (again,) = (as_frame([chunk.scalars]) for chunk in workers(batch.job, [task]))
        if not _agree(stored, again):
            inputs = list(batch.design.inputs)
            (third,) = (as_frame([chunk.scalars]) for chunk in workers(batch.job, [task]))
            is_repeatable = _agree(stored[inputs], again[inputs]) and _agree(again, third)
            return False if is_repeatable else None
    return True


def _agree(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    """A run that failed has NaN for its outputs, so the numbers tell all."""
    if list(a.columns) != list(b.columns):
        return False
    x, y = (table.select_dtypes("number").to_numpy(dtype=float) for table in (a, b))
    return bool(np.allclose(x, y, rtol=_RTOL, atol=0, equal_nan=True))


def change_warning(uncertain: list[str], is_same: bool | None) -> str:
    verdict = "One stored chunk of each design came out the same again, so the runs were kept."
    if is_same is None:
        verdict = "The function does not repeat its results, so uq cannot tell if that matters."
    return f"Since the stored runs were made, {listing(uncertain, 6)} may have changed. {verdict}"
