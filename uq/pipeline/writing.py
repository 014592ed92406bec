"""Put results into a folder: the tables, and from them the figures and the report."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from uq.appearance import read_appearance
from uq.errors import InputError, Place, Stopped, refuse, suggest, warn
from uq.figures.sharing import Drawer, drawing
from uq.formats.language.document import given
from uq.formats.language.names import split_element
from uq.results.damage import check_columns, damaged
from uq.results.folder import (
    clear,
    drafting,
    load_results,
    publish,
    read_manifest,
    require_manifest,
    stored_runs,
)
from uq.results.lock import locked
from uq.results.results import Results
from uq.results.tables import write_csv


def write_results(
    results: Results,
    folder: Path,
    draw: Drawer | None = None,
    *,
    fresh: bool = False,
    tables: bool = True,
) -> Results:
    """The caller holds the folder's lock. Earlier results stay whole until the new are ready."""
    manifest = results.manifest
    section = given(manifest["study"].get("figures", {}), "figures")
    appearance = read_appearance(section)
    section.problems.check()
    unknown = (f"[figures] {a}. {b}" for a, b in _unknown_labels(results, appearance.labels))
    manifest["warnings"] = list(dict.fromkeys([*manifest["warnings"], *unknown]))
    with contextlib.ExitStack() as stack:
        draw = draw or stack.enter_context(drawing(share=False))
        draft = stack.enter_context(drafting(folder))
        for name, table in results.tables.items() if tables else ():
            write_csv(table, draft / f"{name}.csv")
        draw(results, appearance, draft / "figures")
        # Only now, so that a second process can draw while Matplotlib loads here.
        from uq.report.page import write_report

        write_report(results, appearance, draft)
        # The report holds the PNGs, whether or not they are wanted as files.
        for path in (draft / "figures").glob("*.png") if "png" not in appearance.formats else ():
            path.unlink()
        if fresh and (earlier := read_manifest(folder)):
            clear(folder, earlier)
        publish(manifest, draft, kept=() if tables else (".csv",))
    return replace(results, runs=stored_runs(folder, manifest), folder=folder)


def check_no_study(folder: Path, fresh: bool) -> None:
    """The analysis of a table replaces another such analysis, but a study only with `fresh`."""
    if (earlier := read_manifest(folder)) and "seed" in earlier["study"] and not fresh:
        remedy = "Choose another with --out, or replace them with --fresh (in Python, fresh=True)."
        raise refuse(Place(str(folder)), "this folder holds the results of a study", remedy)


def write_analysis(results: Results, folder: Path, fresh: bool) -> Results:
    """Write the analysis of a table of runs, in place of all that uq had in the folder."""
    with locked(folder):
        check_no_study(folder, fresh)
        return write_results(results, folder, fresh=True)


def _unknown_labels(results: Results, labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The cause and remedy for each label of something that no figure shows."""
    model, known = results.manifest["model"], set(results.manifest["outputs"])
    known |= {*model["inputs"], *model["states"], "R0"}
    for table in results.tables.values() if labels else ():
        known.update(
            table.columns, *(table[c].unique() for c in ("parameter", "name") if c in table)
        )
    names = {part for name in map(str, known) for part in (name, split_element(name)[0])}
    for name in (name for name in labels if name not in names):
        remedy = suggest(name, names, "Label an input, a state or an output.")
        yield f"there is no '{name}' to label", remedy


def redraw(folder: str | os.PathLike[str], figures: Mapping[str, Any] | None = None) -> Path:
    """Draw the figures and the report again from a folder's tables, and give the report's path.

    `figures` has the keys of a study's [figures], and replaces them. Nothing is solved.
    """
    section = given(dict(figures or {}), "figures")
    labels = read_appearance(section).labels
    section.problems.check()
    require_manifest(folder := Path(folder))
    with locked(folder):
        results = _load_finished(folder)
        before = len(results.warnings)
        try:
            results = _redraw(results, folder, dict(figures or {}), labels)
        except (InputError, Stopped, MemoryError, Warning):
            raise
        except Exception as error:
            # These files were drawn once, so what fails now is an edit, of which there is no list.
            cause = "a table or the manifest is not as uq wrote it, and cannot be drawn"
            raise damaged(Place(str(folder)), f"{cause} ({error!r})") from error
    warn(results.warnings[before:])
    return folder / "report.html"


def _load_finished(folder: Path) -> Results:
    results = load_results(folder)
    if not results.complete:
        remedy = "Run the study again to finish it. The runs so far are kept."
        raise refuse(Place(str(folder)), "this study is not finished, so it has no tables", remedy)
    for stem, table in results.tables.items():
        check_columns(table, folder / f"{stem}.csv")
    return results


def _redraw(
    results: Results, folder: Path, figures: dict[str, Any], labels: Iterable[str]
) -> Results:
    study = results.manifest["study"]
    for cause, remedy in _unknown_labels(results, labels):
        raise refuse(None, cause, remedy)
    settings = study.get("figures", {}) | figures
    settings.pop("draw", None)
    if settings or "figures" in study:
        study["figures"] = settings
    return write_results(results, folder, tables=False)
