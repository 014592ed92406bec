"""report.html: one file that needs no network, with every piece of a user's text escaped."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from uq.appearance import Appearance, appearing
from uq.errors import clipped, listing
from uq.figures.gallery import MAX_FIGURES, all_plates
from uq.figures.labels import digits, formula, readable
from uq.figures.plates import Plate
from uq.formats.language.mathml import equations_as_mathml
from uq.report.findings import findings
from uq.report.latex import latex_tables
from uq.report.methods import methods_paragraph
from uq.report.tables import Shown, parameter_table, shown
from uq.results.results import Results

_MOST_EQUATIONS, _MOST_INFECTED = 300, 12
_OBVIOUS = ("scenario", "output", "method", "status")
# Tables that stand alone: by the start of their stem, their section and their title.
_TABLES = {
    "summary": ("Uncertainty", "Statistics over the draws"),
    "uncertainty": ("Uncertainty", "The spread of each output"),
    "equilibria": ("Threshold analysis", "Equilibria"),
    "critical_values": ("Threshold analysis", "What brings R₀ to 1"),
    "checks": ("Threshold analysis", "Positivity and bounds"),
    "published": ("Threshold analysis", "Printed figures beside computed ones"),
    "sample_size": ("Convergence and diagnostics", "The widest interval, and the n for ±0.05"),
    "audit": ("Convergence and diagnostics", "The audit: the solver's error in runs solved again"),
    "failures": ("Failed runs", "Where runs failed, or an output has no value"),
}
_SECTIONS = (
    *("Sensitivity", "Uncertainty", "Sweeps", "Trajectories", "Threshold analysis"),
    *("Failed runs", "Convergence and diagnostics"),
)


def write_report(results: Results, appearance: Appearance, folder: Path) -> None:
    """The report and the LaTeX tables. `folder` holds the figures already."""
    plates = all_plates(results, appearance)
    with appearing(appearance):
        page = _template().render(_contents(results, plates, appearance, folder / "figures"))
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    (folder / "latex").mkdir()
    for stem, text in latex_tables(results):
        while (folder / "latex" / f"{stem}.tex").exists():
            stem += "_"
        (folder / "latex" / f"{stem}.tex").write_text(text, encoding="utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _typeset(text: str) -> list[tuple[Markup, Markup]]:
    """The typesetter escapes the text that it is given."""
    return [(Markup(left), Markup(right)) for left, right in equations_as_mathml(text)]


def _contents(
    results: Results, plates: list[Plate], appearance: Appearance, figures: Path
) -> dict[str, Any]:
    manifest, study = results.manifest, results.manifest["study"]
    written = study["model"] if isinstance(study.get("model"), Mapping) else {}
    sections: dict[str, dict[str, list[Any]]] = {
        name: {"tables": [], "figures": [], "formulas": []} for name in ("Model", *_SECTIONS)
    }
    for plate in plates[:MAX_FIGURES]:
        sections[plate.section]["figures"].append(_figure(plate, appearance, figures))
    for section, *table in _tables(results):
        sections[section]["tables"].append(table)
    for name, facts in manifest["thresholds"].items():
        if facts["formula"]:
            typeset = _typeset(f"R0 = {facts['formula']['text']}")
            sections["Threshold analysis"]["formulas"].append((name, typeset))
    counts = pd.DataFrame(manifest["counts_by_analysis"]).T.fillna(0).astype(int)
    if len(counts):
        by_status = shown(counts.rename_axis("analysis").reset_index())
        sections["Failed runs"]["tables"].insert(0, ("Runs by status", "", by_status))
    equations = _typeset(written.get("equations", ""))
    return {
        "manifest": manifest,
        "findings": findings(results),
        "equations": equations[:_MOST_EQUATIONS],
        "more_equations": len(equations[_MOST_EQUATIONS:]),
        "events": [(event, _typeset(event["do"])) for event in written.get("events", [])],
        "axes": written.get("axes", {}),
        "derivation": _derivation(manifest),
        "parameters": shown(parameter_table(manifest)),
        "definitions": {k: study[k] for k in ("outputs", "summary", "scenarios") if study.get(k)},
        "diagram": sections.pop("Model")["figures"],
        "sections": {name: own for name, own in sections.items() if any(own.values())},
        "more_figures": len(plates[MAX_FIGURES:]),
        "methods": methods_paragraph(results),
    }


def _derivation(manifest: Mapping[str, Any]) -> dict[str, Any] | None:
    """The choices behind the computed R0, so that a reader can check them."""
    own = manifest["thresholds"].get("", {}).get("next_generation")
    if not (found := own or manifest["next_generation"]):
        return None
    new = [(readable(state), rate) for state, rate in found["new_infections"].items()]
    rest = [f"{readable(state)} = {digits(x, 6)}" for state, x in found["disease_free"].items()]
    names = list(map(readable, found["infected"]))
    matrices = {
        name: shown(pd.DataFrame(found[name], names, names).reset_index(names=f"{name} ="))
        for name in "FV"
        if found[name] and len(names) <= _MOST_INFECTED
    }
    return {
        "new": [
            (state, formula(clipped(rate, 300), False)) for state, rate in new[:_MOST_INFECTED]
        ],
        "more": len(new[_MOST_INFECTED:]),
        "disease_free": listing(rest, 2 * _MOST_INFECTED),
        "matrices": matrices.values(),
    }


def _figure(plate: Plate, appearance: Appearance, folder: Path) -> dict[str, Any]:
    image = (folder / f"{plate.name}.png").read_bytes()
    inches = int.from_bytes(image[16:20]) / appearance.dpi  # Where a PNG gives its width.
    return {
        "name": plate.name,
        "caption": plate.caption,
        "stem": plate.stem,
        "image": base64.b64encode(image).decode(),
        "width": round(110 * inches),
        "table": None if plate.table is None or plate.table.empty else shown(plate.table, _OBVIOUS),
    }


def _tables(results: Results) -> Iterator[tuple[str, str, str, Shown]]:
    for start, (section, title) in _TABLES.items():
        for case, table in results.named(start).items():
            if start == "uncertainty":
                table = table[table["time"].isna()]
            if start == "equilibria":
                table = table.drop(columns=["characteristic", "hurwitz"])
            if len(table):
                heading = title + f" ({case[1:]})" * bool(case)
                yield section, heading, start + case, shown(table, ("scenario",))
