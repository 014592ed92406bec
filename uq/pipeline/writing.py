"""Put results into a folder: the tables, and from them the figures and the report."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from uq.appearance import read_appearance
from uq.errors import Place, refuse, warn
from uq.figures.sharing import Drawer, drawing
from uq.language.document import given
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


def redraw(folder: str | os.PathLike[str], figures: Mapping[str, Any] | None = None) -> Path:
    """Draw the figures and the report again from a folder's tables, and give the report's path.

    `figures` has the keys of a study's [figures], and wins over them. Nothing is solved.
    """
    results = load_results(folder)
    if not results.complete:
        remedy = "Run the study again to finish it. The runs so far are kept."
        raise refuse(Place(str(folder)), "this study is not finished, so it has no tables", remedy)
    study, before = results.manifest["study"], len(results.warnings)
    if figures:
        study["figures"] = study.get("figures", {}) | dict(figures)
    results = write_results(results, Path(folder), tables=False)
    warn(results.warnings[before:])
    return Path(folder) / "report.html"
