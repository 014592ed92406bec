"""The record of what was run."""

import math
import platform
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

from uq.analysis.findings import Findings
from uq.errors import InputError
from uq.expr.printing import show
from uq.model.diagram import flow_diagram
from uq.model.model import Input, Model
from uq.model.r0.baseline import derive_r0
from uq.results.results import FORMAT
from uq.sampling.designs import Grid
from uq.study.study import Study
from uq.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "SALib", "matplotlib", "seaborn")
_BEHIND_RUNS = ("uq", "numpy", "scipy", "numba", "llvmlite", "SALib")
_OTHER_VERSIONS = "Runs were kept that were made with "
_FAULTY_SOLVERS = ("0.1.0",)
_MOST_INFECTED = 12  # For more, F and V would be most of the file.
Manifest = dict[str, Any]


@cache
def _versions() -> dict[str, str]:
    ours = {"uq": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}


def other_versions(earlier: Manifest) -> list[str]:
    """Warnings about kept runs. They stay, since the manifest goes on to name today's versions."""
    found = [line for line in earlier["warnings"] if str(line).startswith(_OTHER_VERSIONS)]
    before, now = earlier.get("versions", {}), _versions()
    if old := [f"{n} {before[n]}" for n in _BEHIND_RUNS if before.get(n, now[n]) != now[n]]:
        risk = "Other versions may draw or solve differently."
        if before.get("uq") in _FAULTY_SOLVERS and earlier.get("study", {}).get("t_end"):
            risk = (
                "That version's solver could step over a season, a pulse or a switch, and give a "
                "wrong number with no warning."
            )
        found.append(
            f"{_OTHER_VERSIONS}{', '.join(old)}. {risk} "
            "To make them all anew, use --fresh (in Python, fresh=True)."
        )
    return found


def blank_manifest(fingerprint: str, seed: int, model: Mapping[str, Any]) -> Manifest:
    return {
        "format": FORMAT,
        "complete": False,
        "fingerprint": fingerprint,
        "seed": seed,
        "versions": dict(_versions()),
        "counts": {"ok": 0},
        "counts_by_analysis": {},
        "solvers": [],
        "stiff": 0,
        "warnings": [],
        "errors": [],
        "notes": [],
        "study": {},
        "model": dict(model),
        "outputs": {},
        "runs": {},
        "keys": {},
        "next_generation": None,
        "thresholds": {},
        "bifurcations": {},
        "grids": {},
        "files": [],
    }


def opening_manifest(study: Study, seed: int, fingerprint: str) -> Manifest:
    """All that is known before the first run."""
    grids = {name: _grid(own) for name, own in study.designs.items() if isinstance(own, Grid)}
    for name, part in study.trajectories.items():
        grids[f"trajectories_{name}"] = _grid(part.grid) | {"together": part.together}
    scenarios = len(study.plan.scenario_names)
    model = describe(study.model) | {"diagram": flow_diagram(study.model)}
    return blank_manifest(fingerprint, seed, model) | {
        "warnings": study.warnings,
        "notes": study.notes,
        "study": study.written | {"seed": seed},
        "runs": {name: design.size * scenarios for name, design in study.designs.items()},
        "grids": grids,
    }


def closing_manifest(opening: Manifest, outputs: Iterable[str], found: Findings) -> Manifest:
    written = opening["study"].get("outputs", {})
    return opening | {
        "complete": True,
        "counts": {"ok": 0, **sum(map(Counter, found.counts.values()), Counter())},
        "counts_by_analysis": found.counts,
        "solvers": sorted(set(found.solvers)),
        "stiff": found.stiff,
        "warnings": list(dict.fromkeys(opening["warnings"] + found.warnings)),
        "errors": list(dict.fromkeys(found.errors)),
        "notes": list(dict.fromkeys(opening["notes"] + found.notes)),
        "outputs": {name: written.get(name.split("[")[0], name) for name in outputs},
        "thresholds": found.thresholds,
        "bifurcations": found.bifurcations,
    }


def _grid(grid: Grid) -> dict[str, Any]:
    return {"inputs": list(grid.axes), "logarithmic": list(grid.logarithmic)}


def describe(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "source": model.source,
        "time_unit": model.time_unit,
        "start_date": model.start_date and model.start_date.isoformat(),
        "states": model.states,
        "infected": list(model.infected),
        "inputs": {
            name: _input(entry, model.baseline[name]) for name, entry in model.inputs.items()
        },
        "text": model.text,
    }


def _input(entry: Input, value: float) -> dict[str, Any]:
    bounds = [end if math.isfinite(end) else None for end in entry.bounds]
    details = {
        "formula": entry.derived and not entry.equation and show(entry.formula),
        "solve": entry.equation and entry.equation.text,
        "bounds": bounds != [None, None] and bounds,
        "fixed": entry.fixed,
        "about": entry.about,
        "unit": entry.unit,
    }
    return {"value": value} | {key: detail for key, detail in details.items() if detail}


def next_generation_facts(study: Study) -> dict[str, Any] | None:
    try:
        facts = asdict(derive_r0(study.model)) if study.computes_r0 else None
    except InputError:
        return None  # The baseline has no R0. Draws that lack one are in the warnings.
    return facts | {"F": None, "V": None} if facts and len(facts["F"]) > _MOST_INFECTED else facts
