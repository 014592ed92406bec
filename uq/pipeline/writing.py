"""Put results into a folder: the tables, and from them the figures and the report."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from uq.appearance import read_appearance
from uq.errors import Place, refuse, suggest, warn
from uq.figures.sharing import Drawer, drawing
from uq.language.document import given
from uq.language.names import split_element
from uq.results.folder import clear, drafting, load_results, publish, read_manifest, stored_runs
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
    """Earlier results stay whole until all of the new ones are ready."""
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
    results = load_results(folder)
    if not results.complete:
        remedy = "Run the study again to finish it. The runs so far are kept."
        raise refuse(Place(str(folder)), "this study is not finished, so it has no tables", remedy)
    study, before = results.manifest["study"], len(results.warnings)
    section = given(dict(figures or {}), "figures")
    labels = read_appearance(section).labels
    section.problems.check()
    for cause, remedy in _unknown_labels(results, labels):
        raise refuse(None, cause, remedy)
    settings = study.get("figures", {}) | dict(figures or {})
    settings.pop("draw", None)
    if settings or "figures" in study:
        study["figures"] = settings
    results = write_results(results, Path(folder), tables=False)
    warn(results.warnings[before:])
    return Path(folder) / "report.html"
