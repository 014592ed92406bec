"""The run loop: carry out a study from start to end, or go on with one that was begun."""

import contextlib
import json
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from msgspec.structs import replace

from uq.errors import FolderTakenOver, InputError, Place, listing, log_notes, refuse
from uq.output.contents import Contents
from uq.output.figures.sharing import DrawRequest, FigureSaver, figure_saver
from uq.output.folder import clear, read_head, read_manifest_data, write_manifest
from uq.output.manifest import Manifest, ManifestHead
from uq.output.stored_runs import runs_in_folder, runs_in_memory
from uq.output.writing import appearance_of, write_results
from uq.runs.cluster import cluster_workers
from uq.runs.job import Workers
from uq.runs.local import local_workers
from uq.runs.lock import locked, taking_turns
from uq.runs.progress import Progress
from uq.runs.resources import one_thread_of_blas
from uq.runs.sample import stored_sample
from uq.runs.schedule import Batch, Shard, batches_of, bytes_per_draw, read_shard
from uq.runs.store import RUNS, chunk_files
from uq.simulation.chunks import count_jobs
from uq.simulation.digest.snapshot import Snapshot, snapshot
from uq.study import function_runs
from uq.study.analysing import analyse, calibrate
from uq.study.checkpoints import Checkpoints
from uq.study.context import Context
from uq.study.identity import digest, runs_fingerprint, sharing_key, study_fingerprint
from uq.study.record import closing_manifest, opening_manifest, version_warnings
from uq.study.resources import check_room
from uq.study.study import Study

# Shards that agree in these keys of the manifest have nothing to add to it.
_SHARED_BY_SHARDS = ("complete", "fingerprint", "keys", "runs", "study", "versions")
# The keys of a study to name when it differs from the one in its folder.
_FINGERPRINTED = (
    *("model", "seed", "t_end", "rtol", "atol", "solver", "set", "vary", "correlations"),
    *("outputs", "scenarios", "start", "data", "draws"),
)


@dataclass(frozen=True)
class Options:
    """The arguments of `uq.run`."""

    folder: Path | None = None
    jobs: int | None = None
    scheduler: Any = None
    shard: Any = None
    fresh: bool = False
    quiet: bool = False
    saver: FigureSaver | None = None
    """One whose helper process is started already."""


def run_study(study: Study, options: Options) -> tuple[Contents, Mapping[str, pd.DataFrame]]:
    """Gives the results, and the table of runs of each design."""
    jobs, shard = count_jobs(options.jobs), _read_shard(study, options)
    function = snapshot(study.plan.function) if study.plan.function else None
    with contextlib.ExitStack() as stack:
        if options.folder:
            group = sharing_key(study, function) if shard else None
            stack.enter_context(locked(options.folder, group, Progress(options.quiet).say))
        if function:
            stack.enter_context(function_runs.watching(study.plan.function, function))
        return _Run(study, options, jobs, shard).carry_out(function)


def _read_shard(study: Study, options: Options) -> Shard | None:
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


class _Run:
    """One call of `uq.run`, which holds the folder's lock throughout."""

    def __init__(self, study: Study, options: Options, jobs: int, shard: Shard | None) -> None:
        self.options, self.folder, self.shard = options, options.folder, shard
        self.progress, self.must_clear = Progress(options.quiet), options.fresh
        found = read_head(self.folder) if self.folder else None
        self.earlier = None if options.fresh else found
        """The manifest of the results that this run goes on from."""
        seed = study.seed
        if seed is None:
            seed = self.earlier.seed if self.earlier else secrets.randbits(31)
        self.context = Context(
            study,
            seed,
            jobs,
            Checkpoints(self.folder),
            progress=self.progress,
            is_shard=bool(shard),
        )

    @property
    def study(self) -> Study:
        return self.context.study

    def carry_out(self, function: Snapshot | None) -> tuple[Contents, Mapping[str, pd.DataFrame]]:
        folder, jobs = self.folder, self.context.jobs
        opening, function_warnings = self.identify(function)
        runs_key = opening.fingerprint
        if self.study.calibrates:
            state = function and sorted({**function.settings, **function.state}.items())
            self.context.identity = digest([opening.fingerprint, state])
            # The calibration keeps its checkpoints in the folder, so that is opened first, after
            # the checks that could still refuse the study.
            self.take_stock(runs_key)
            if not self.shard:  # A shard only reads a calibration that is there.
                with self.workers(is_needed=self.must_clear):
                    self.open_folder(opening)
            self.earlier = self.earlier or opening
            opening, runs_key = self.calibrate(opening)
        batches = self.take_stock(runs_key)
        opening = self.with_kept_runs(opening, batches, function_warnings)

        log_notes(opening.notes)
        is_work_left = any(batch.missing or batch.store.stale for batch in batches)
        is_drawing_shared = bool(folder) and jobs > 1 and not self.shard
        with contextlib.ExitStack() as stack:
            # A cluster that cannot be reached is refused before anything is cleared.
            workers = stack.enter_context(self.workers(is_work_left))
            if is_work_left or not self.earlier:
                self.open_folder(opening)
            saver = self.options.saver or stack.enter_context(figure_saver(is_drawing_shared))
            if not is_drawing_shared:
                saver.stop()
            saver.preview(lambda: self.to_draw(Contents(opening, {})))
            self.fill(batches, workers)
            if folder and self.shard:
                return Contents(opening, {}), runs_in_folder(folder, opening)
            contents = self.analyse(batches, opening, saver)
            if folder is None:
                return contents, runs_in_memory(batch.store for batch in batches)
            _check_not_displaced(folder, opening)
            manifest = write_results(contents, self.study.analyses, folder, saver, jobs=jobs)
            return Contents(manifest, contents.tables), runs_in_folder(folder, manifest)

    def identify(self, function: Snapshot | None) -> tuple[Manifest, list[str]]:
        """The opening manifest, and warnings about a function's kept runs.

        A folder that holds another study is refused.
        """
        study, seed, earlier = self.study, self.context.seed, self.earlier
        change = function_runs.compare(study, seed, function, earlier) if function else None
        fingerprint = change.fingerprint if change else study_fingerprint(study, seed)
        opening = opening_manifest(study, seed, fingerprint)
        if earlier and earlier.fingerprint != fingerprint:
            in_function = change.different if change else []
            raise self.different_study(_difference(earlier, opening, in_function))
        if change is None:
            return opening, []
        opening = replace(opening, function=function_runs.record_to_keep(study, change, earlier))
        if not (change.uncertain and self.folder):
            return opening, []
        with self.workers(is_needed=True) as workers:
            batches = self.batches(fingerprint, Shard())
            is_same = function_runs.gives_stored_runs(batches, seed, workers)
        if is_same is False:
            names = listing(change.uncertain, 6)
            raise self.different_study(f": the function now gives other numbers (see {names})")
        return opening, [function_runs.change_warning(change.uncertain, is_same)]

    def different_study(self, difference: str) -> InputError:
        remedy = "Choose another with --out, or replace them with --fresh (in Python, fresh=True)."
        if self.shard:
            remedy = "A shard cannot replace them. Give all the shards a new folder with --out."
        cause = f"this folder holds the results of a different study{difference}"
        return refuse(Place(str(self.folder)), cause, remedy)

    def calibrate(self, opening: Manifest) -> tuple[Manifest, str]:
        """The manifest of the calibrated study, and the key that its runs carry.

        The folder stays that of the study as it was written, whatever the calibration gives.
        """
        context, draws_from = self.context, None
        runs_key = digest([context.identity, runs_fingerprint(self.study, context.seed)])
        if self.options.scheduler is not None or self.study.plan.function:
            context.workers = partial(self.workers, is_needed=True)
        with one_thread_of_blas():
            for section, calibration in calibrate(context):
                runs_key = digest([runs_key, dict(calibration.baseline)])
                if calibration.draws is not None:
                    draws_from = str(section.label)
        calibrated = opening_manifest(self.study, opening.seed, opening.fingerprint)
        return replace(calibrated, function=opening.function, draws_from=draws_from), runs_key

    def batches(self, runs_key: str, shard: Shard) -> list[Batch]:
        study = self.study
        return batches_of(study.plan, study.designs, study.chunk_size, runs_key, self.folder, shard)

    def take_stock(self, runs_key: str) -> list[Batch]:
        """Find which chunks are stored, and refuse a study whose other chunks would not fit."""
        batches = self.batches(runs_key, self.shard or Shard())
        if not self.options.fresh:
            for batch in batches:
                batch.store.take_stock(batch.share)
        if not self.earlier and any(b.store.foreign_draws for b in batches):
            remedy = (
                "If they are this study's, give it the seed that made them. Otherwise choose "
                "another folder, or replace them with --fresh (in Python, fresh=True)."
            )
            cause = "this folder has no manifest, and holds runs that this study would not make"
            raise refuse(Place(str(self.folder)), cause, remedy)
        plan = self.study.plan
        growth = sum(sum(map(len, b.missing)) * bytes_per_draw(plan, b.design) for b in batches)
        freed = [path for batch in batches for path in batch.store.stale]
        if self.folder and self.must_clear:
            freed = list(self.folder.glob(f"{RUNS}/*/part-*"))
        for path in freed:
            with contextlib.suppress(OSError):
                growth -= path.stat().st_size
        check_room(self.study, self.folder, growth, analysing=self.shard is None)
        return batches

    def with_kept_runs(
        self, opening: Manifest, batches: list[Batch], function_warnings: list[str]
    ) -> Manifest:
        """The manifest with the key of each design, and any warnings about runs that are kept."""
        keys = {batch.store.design: batch.store.key for batch in batches}
        warnings, has_stored = list(opening.warnings), any(b.store.facts for b in batches)
        if self.earlier and (has_stored or self.other_shards_have_runs(batches, self.earlier)):
            warnings += version_warnings(self.earlier)
        if self.study.plan.function and has_stored:
            warnings.append(" ".join([function_runs.RUNS_KEPT, *function_warnings]))
        return self.with_earlier_designs(replace(opening, keys=keys, warnings=warnings))

    def with_earlier_designs(self, opening: Manifest) -> Manifest:
        """A design that the study has dropped stays listed, so that --fresh deletes its runs."""
        if (earlier := self.earlier) is None:
            return opening
        return replace(opening, runs=earlier.runs | opening.runs, keys=earlier.keys | opening.keys)

    def other_shards_have_runs(self, batches: list[Batch], earlier: ManifestHead) -> bool:
        """A shard takes stock of its own share only, but writes the manifest for all."""
        if not (self.folder and self.shard):
            return False
        return any(
            earlier.keys.get(store.design) == store.key
            and chunk_files(self.folder / RUNS / store.design)
            for store in (batch.store for batch in batches)
        )

    def open_folder(self, opening: Manifest) -> None:
        """Mark the folder as holding this study, unfinished."""
        if self.folder is None:
            return
        if self.must_clear:
            clear(self.folder, opening.runs)
            self.must_clear = False
        if self.earlier:
            opening = replace(self.with_earlier_designs(opening), files=self.earlier.files)
        (_write_once if self.shard else write_manifest)(self.folder, opening.to_json())

    @contextlib.contextmanager
    def workers(self, is_needed: bool) -> Iterator[Workers]:
        options = self.options
        if options.scheduler is not None and is_needed:
            with cluster_workers(options.scheduler, self.progress.say) as workers:
                yield workers
        elif self.study.plan.function and options.jobs is None:
            # A function may not be safe to run in several processes, so that must be asked for.
            yield local_workers(1)
        else:
            yield local_workers(self.context.jobs)

    def fill(self, batches: list[Batch], workers: Workers) -> None:
        say = self.progress.say
        total = sum(batch.runs_in(batch.share) for batch in batches)
        done = total - sum(batch.runs_in(batch.missing) for batch in batches)
        for batch in batches:
            if replaced := batch.store.foreign_draws:
                say(f"[{batch.label}] has changed, so its {replaced:,} stored draws are replaced.")
        if damaged := sum(batch.store.damaged for batch in batches):
            say(f"Damaged chunks, which will be made again: {damaged:,}.")
        if done:
            say(f"{done:,} of {total:,} runs are stored already.")
        limit = contextlib.nullcontext() if self.study.plan.function else one_thread_of_blas()
        with limit, self.progress.counting(total, done) as advance:
            for batch in batches:
                batch.store.drop_stale()
            for batch in batches:
                batch.fill(self.context.seed, workers, advance)
                batch.store.sort()

    def analyse(self, batches: list[Batch], opening: Manifest, saver: FigureSaver) -> Contents:
        context, study = self.context, self.study
        context.samples = {
            batch.label: stored_sample(batch, study.max_failed, context.seed, context.jobs)
            for batch in batches
        }
        # A function's outputs are known only from its runs. An array's elements share its text.
        names = [*study.plan.outputs, *(n for s in context.samples.values() for n in s.outputs)]
        outputs = {name: study.output_texts.get(name.split("[")[0], name) for name in names}

        def contents() -> Contents:
            findings = context.findings
            return Contents(closing_manifest(opening, outputs, findings), findings.tables)

        with one_thread_of_blas():
            analyse(context, partial(saver.preview, lambda: self.to_draw(contents())))
        finished = contents()
        log_notes(note for note in finished.manifest.notes if note not in opening.notes)
        return finished

    def to_draw(self, contents: Contents) -> DrawRequest:
        return DrawRequest(contents, self.study.analyses, appearance_of(contents))


def _write_once(folder: Path, manifest: Mapping[str, Any]) -> None:
    """The first shard writes the manifest, and the others leave it alone."""
    ours = json.loads(json.dumps(manifest))

    def is_written() -> bool:
        stored = read_manifest_data(folder) or {}
        return all(stored.get(key) == ours[key] for key in _SHARED_BY_SHARDS)

    if not is_written():
        with taking_turns(folder):
            if not is_written():
                write_manifest(folder, manifest)


def _check_not_displaced(folder: Path, opening: Manifest) -> None:
    """Stop if another study's manifest has replaced ours. uq 0.1.0 could, as it takes no lock."""
    if (read_head(folder) or opening).fingerprint != opening.fingerprint:
        raise FolderTakenOver(
            f"Another study was written to {folder} while this one was running, and their runs "
            "may be mixed. Run it again with --fresh, once the other has ended."
        )


def _difference(earlier: ManifestHead, now: Manifest, in_function: list[str]) -> str:
    before, after = earlier.study, json.loads(json.dumps(now.study))
    changed = [key for key in _FINGERPRINTED if before.get(key) != after.get(key)]
    if "vary" not in changed and list(before.get("vary", {})) != list(after.get("vary", {})):
        changed.append("the order of [vary], which decides the draws")
    if in_function:
        changed.append(f"the function ({listing(in_function, 6)})")
    return f": it differs in {', '.join(changed)}" if changed else ""
