"""Run a study from start to end, or go on with one that was begun."""

import contextlib
import json
import os
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from uq.analysis.designs import analyse_design
from uq.analysis.findings import Findings
from uq.errors import Displaced, InputError, Place, listing, refuse, warn
from uq.execution.cluster import cluster_workers
from uq.execution.job import Workers
from uq.execution.local import local_workers
from uq.execution.progress import progress, say
from uq.execution.resources import bytes_of_a_draw, check_room, one_thread_of_blas
from uq.execution.schedule import Batch, Shard, batches_of, read_shard
from uq.figures.sharing import drawing
from uq.formats.language.document import given
from uq.pipeline import function_runs
from uq.pipeline.baseline import baseline_findings
from uq.pipeline.identity import sharing_key, study_fingerprint
from uq.pipeline.manifest import (
    Manifest,
    closing_manifest,
    next_generation_facts,
    opening_manifest,
    other_versions,
)
from uq.pipeline.writing import write_results
from uq.results.folder import MANIFEST, clear, read_manifest, stored_runs, write_manifest
from uq.results.lock import locked, taking_turns
from uq.results.results import LazyTables, Results
from uq.results.store import RUNS, chunk_files
from uq.simulation.chunks import count_jobs
from uq.simulation.digest.snapshot import Snapshot, snapshot
from uq.study.reader import StudyLike, read_study, study_document
from uq.study.study import Study

# Shards that agree in these parts of the manifest have nothing to add to it.
_SHARED = ("complete", "fingerprint", "keys", "runs", "study", "versions")


@dataclass(frozen=True)
class Options:
    folder: Path | None = None
    jobs: int | None = None
    scheduler: Any = None
    shard: Any = None
    fresh: bool = False
    quiet: bool = False


def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    shard: str | tuple[int, int] | None = None,
    fresh: bool = False,
    quiet: bool = False,
) -> Results:
    """Run a study, given as a file or as a dict with the same keys.

    With `out`, everything goes into that folder, and only the runs that it lacks are made. A folder
    that holds another study is refused unless `fresh` is true. `scheduler` is a Dask address or
    Client. `shard`, such as "2/8", makes that share of the runs and analyses nothing. An analysis
    that could not be given is named in `results.errors`, and in a warning.
    """
    options = Options(None if out is None else Path(out), jobs, scheduler, shard, fresh, quiet)
    results = run_study(load_study(study), options)
    warn(results.warnings + results.errors)
    return results


def load_study(study: StudyLike) -> Study:
    """A result folder's manifest serves as its study."""
    path = Path(study if isinstance(study, str | os.PathLike) else "")
    if path.name == MANIFEST and (manifest := read_manifest(path.parent)):
        return read_study(given(manifest["study"], str(study)))
    return read_study(study_document(study))


def run_study(study: Study, options: Options) -> Results:
    jobs, shard = count_jobs(options.jobs), _shard(study, options)
    function = snapshot(study.plan.function) if study.plan.function else None
    with contextlib.ExitStack() as stack:
        if options.folder:
            group = sharing_key(study, function) if shard else None
            stack.enter_context(locked(options.folder, group, None if options.quiet else say))
        if function:
            stack.enter_context(function_runs.watching(study.plan.function, function))
        return _run(study, function, options, jobs, shard)


def _run(
    study: Study, function: Snapshot | None, options: Options, jobs: int, shard: Shard | None
) -> Results:
    folder = options.folder
    earlier = read_manifest(folder) if folder else None
    seed = study.seed
    if seed is None:
        seed = earlier["seed"] if earlier and not options.fresh else secrets.randbits(31)
    opening, doubts = _identify(study, function, seed, None if options.fresh else earlier, options)
    fingerprint = opening["fingerprint"]
    batches = batches_of(study, fingerprint, folder, shard or Shard())
    for batch in batches if not options.fresh else ():
        batch.store.take_stock(batch.share)
    _check_room(study, batches, options, earlier)
    opening["keys"] = {batch.store.design: batch.store.key for batch in batches}
    if earlier and not options.fresh:
        for part in ("runs", "keys"):
            opening[part] = earlier.get(part, {}) | opening[part]
        if _keeps_runs(batches, earlier, options):
            opening["warnings"] = [*opening["warnings"], *other_versions(earlier)]
    if function and any(batch.store.facts for batch in batches):
        opening["warnings"] = [*opening["warnings"], " ".join([function_runs.RUNS_KEPT, *doubts])]

    with contextlib.ExitStack() as stack:
        is_work_left = any(batch.missing or batch.store.stale for batch in batches)
        workers = stack.enter_context(_workers(study, options, jobs, is_work_left))
        if folder and earlier and options.fresh:
            clear(folder, earlier)
        if folder and (is_work_left or options.fresh or not earlier):
            ours = earlier["files"] if earlier and not options.fresh else []
            (_open_once if shard else write_manifest)(folder, opening | {"files": ours})
        draw = stack.enter_context(drawing(share=bool(folder) and jobs > 1 and not shard))
        _fill(study, batches, seed, workers, options)
        if folder and shard:
            return Results(opening, {}, stored_runs(folder, opening), folder)
        results = _analyse(study, batches, opening, folder, jobs)
        if folder is None:
            return results
        # uq 0.1.0 takes no lock, but it does write its manifest before any run.
        if (read_manifest(folder) or opening)["fingerprint"] != fingerprint:
            raise Displaced(
                f"Another study was written to {folder} while this one was running, and their runs "
                "may be mixed. Run it again with --fresh, once the other has ended."
            )
        return write_results(results, folder, draw)


def _identify(
    study: Study, function: Snapshot | None, seed: int, earlier: Manifest | None, options: Options
) -> tuple[Manifest, list[str]]:
    """The opening manifest, and any doubt about kept runs. Another study's folder is refused."""
    found = function_runs.compare(study, seed, function, earlier) if function else None
    fingerprint = found.fingerprint if found else study_fingerprint(study, seed)
    opening = opening_manifest(study, seed, fingerprint)
    if earlier and earlier["fingerprint"] != fingerprint:
        raise _different_study(
            options, _difference(earlier, opening, found.different if found else [])
        )
    if found is None:
        return opening, []
    opening[function_runs.KEY] = function_runs.recorded(study, found, earlier)
    if not (found.doubtful and options.folder):
        return opening, []
    with _workers(study, options, count_jobs(options.jobs), is_needed=True) as workers:
        is_same = function_runs.gives_stored_runs(study, seed, fingerprint, options.folder, workers)
    if is_same is False:
        names = listing(found.doubtful, 6)
        raise _different_study(options, f": the function now gives other numbers (see {names})")
    return opening, [function_runs.doubt_warning(found.doubtful, is_same)]


def _open_once(folder: Path, opening: Manifest) -> None:
    """The first shard writes the manifest, and the others leave it alone."""
    ours = json.loads(json.dumps(opening))

    def is_written() -> bool:
        stored = read_manifest(folder) or {}
        return all(stored.get(part) == ours.get(part) for part in _SHARED)

    if not is_written():
        with taking_turns(folder):
            if not is_written():
                write_manifest(folder, opening)


def _keeps_runs(batches: list[Batch], earlier: Manifest, options: Options) -> bool:
    """A shard takes stock of its own share only, but writes the manifest for all."""
    if options.folder and options.shard is not None:
        keys, runs = earlier.get("keys", {}), options.folder / RUNS
        stores = (batch.store for batch in batches)
        if any(keys.get(s.design) == s.key and chunk_files(runs / s.design) for s in stores):
            return True
    return any(batch.store.facts for batch in batches)


def _different_study(options: Options, difference: str) -> InputError:
    remedy = "Choose another with --out, or replace them with --fresh (in Python, fresh=True)."
    if options.shard is not None:
        remedy = "A shard cannot replace them. Give all the shards a new folder with --out."
    cause = f"this folder holds the results of a different study{difference}"
    return refuse(Place(str(options.folder)), cause, remedy)


def _shard(study: Study, options: Options) -> Shard | None:
    if options.shard is None:
        return None
    shard = read_shard(options.shard)
    if study.seed is None:
        cause = "a shard needs a fixed seed, or each would make different draws"
        raise refuse(study.place, cause, "Add seed = 1 above the first [section].")
    if options.fresh or not options.folder:
        cause = "shards need one folder that none of them clears"
        raise refuse(Place("shard"), cause, "Give --out a new folder, and leave out --fresh.")
    return shard


def _difference(earlier: Manifest, now: Manifest, in_function: list[str]) -> str:
    keys = ("model", "seed", "t_end", "rtol", "atol", "solver", "set", "vary", "correlations")
    before, after = earlier["study"], json.loads(json.dumps(now["study"]))
    changed = [k for k in (*keys, "outputs", "scenarios", "start") if before.get(k) != after.get(k)]
    if in_function:
        changed.append(f"the function ({listing(in_function, 6)})")
    return f": it differs in {', '.join(changed)}" if changed else ""


def _check_room(
    study: Study, batches: list[Batch], options: Options, earlier: Manifest | None
) -> None:
    growth = sum(sum(map(len, b.missing)) * bytes_of_a_draw(study, b.design) for b in batches)
    freed = [path for batch in batches for path in batch.store.stale]
    if options.folder and earlier and options.fresh:
        freed = list(options.folder.glob("runs/*/part-*"))
    for path in freed:
        with contextlib.suppress(OSError):
            growth -= path.stat().st_size
    check_room(study, options.folder, growth, analyses=options.shard is None)


@contextlib.contextmanager
def _workers(study: Study, options: Options, jobs: int, is_needed: bool) -> Iterator[Workers]:
    if options.scheduler is not None and is_needed:
        with cluster_workers(options.scheduler, (lambda _: None) if options.quiet else say) as pool:
            yield pool
    else:
        # A function may not be safe to run in several processes, so it is only if that is asked.
        yield local_workers(1 if study.plan.function and options.jobs is None else jobs)


def _fill(
    study: Study, batches: list[Batch], seed: int, workers: Workers, options: Options
) -> None:
    total = sum(batch.runs_in(batch.share) for batch in batches)
    done = total - sum(batch.runs_in(batch.missing) for batch in batches)
    if (damaged := sum(batch.store.damaged for batch in batches)) and not options.quiet:
        say(f"Damaged chunks, which will be made again: {damaged:,}.")
    if done and not options.quiet:
        say(f"{done:,} of {total:,} runs are stored already.")
    limit = contextlib.nullcontext() if study.plan.function else one_thread_of_blas()
    with limit, progress(total, done, options.quiet) as advance:
        for batch in batches:
            batch.store.drop_stale()
        for batch in batches:
            batch.fill(seed, workers, advance)
            batch.store.sort()


def _analyse(
    study: Study, batches: list[Batch], opening: Manifest, folder: Path | None, jobs: int
) -> Results:
    found, outputs = Findings(), list(study.plan.outputs)
    runs: dict[str, Callable[[], pd.DataFrame]] = {}
    with one_thread_of_blas():
        for batch in batches:
            store = batch.store
            outputs += analyse_design(study, batch.job.plan, store, opening["seed"], jobs, found)
            runs |= {name: partial(store.frame, name != store.design) for name in store.names}
        found.merge(baseline_findings(study, folder))
        manifest = closing_manifest(opening, outputs, found)
        manifest["next_generation"] = next_generation_facts(study)
    return Results(manifest, found.tables, LazyTables(runs))
