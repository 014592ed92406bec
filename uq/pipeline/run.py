"""Run a study from start to end."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from uq.errors import Place, refuse, warn
from uq.evaluation.chunks import count_jobs
from uq.figures.sharing import drawing
from uq.pipeline.analyses import analyse
from uq.pipeline.manifest import build_manifest, study_fingerprint
from uq.results.folder import drafting, publish, read_manifest, write_tables
from uq.results.results import Results
from uq.study.reader import load_study
from uq.study.study import Study


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    fresh: bool = False,
    quiet: bool = False,
) -> Results:
    """Run a study, given as a file or as a dict with the same keys.

    With `out`, the tables, runs, figures and manifest go into that folder. A folder that holds
    another study is refused unless `fresh` is true. `quiet` hides the progress bar. An analysis
    that could not be given is named in `results.errors`, and in a warning.
    """
    results = run_study(load_study(study), None if out is None else Path(out), jobs, fresh, quiet)
    warn(results.warnings + results.errors)
    return results


def run_study(
    study: Study, folder: Path | None, jobs: int | None, fresh: bool, quiet: bool
) -> Results:
    threads = count_jobs(jobs)
    earlier = read_manifest(folder) if folder else None
    seed = study.seed
    if seed is None:
        seed = earlier["seed"] if earlier and not fresh else secrets.randbits(31)
    if folder is None:
        return _compute(study, seed, threads, quiet)
    if earlier and not fresh and earlier["fingerprint"] != study_fingerprint(study, seed):
        raise refuse(
            Place(str(folder)),
            "this folder holds the results of a different study",
            "Choose another with --out, or replace them with --fresh (in Python, fresh=True).",
        )

    # The draft is made first, so that a folder which cannot be written fails before the work.
    panels = len(study.sweeps) + len(study.trajectories) + len(study.one_at_a_time)
    with drafting(folder) as draft, drawing(share=threads > 1 and panels > 2) as save_figures:
        results = _compute(study, seed, threads, quiet)
        write_tables(results, draft)
        save_figures(results, draft / "figures")
        publish(results.manifest, draft, earlier)
    return replace(results, folder=folder)


def _compute(study: Study, seed: int, threads: int, quiet: bool) -> Results:
    # disable=None shows the bar on a terminal only.
    options: dict[str, Any] = {"unit": " runs", "unit_scale": True, "leave": False}
    with tqdm(total=study.size, disable=True if quiet else None, **options) as bar:
        found = analyse(study, seed, threads, bar.update)
    return Results(build_manifest(study, seed, found), found.tables, found.runs)
