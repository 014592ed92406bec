"""The record of what was run."""

import hashlib
import math
import platform
from collections import Counter
from dataclasses import asdict
from importlib import metadata
from typing import Any

from uq.algebra.graph import fingerprint
from uq.algebra.printing import show
from uq.errors import InputError
from uq.model.model import Input, Model
from uq.pipeline.analyses import Findings
from uq.results.results import FORMAT
from uq.study.study import Grid, Study
from uq.threshold.baseline import derive_r0
from uq.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "SALib", "matplotlib", "seaborn")


def study_fingerprint(study: Study, seed: int) -> str:
    """Equal for two studies just if their model, inputs, outputs, solver settings and seed are."""
    model = study.model
    parts = [
        model.rates,
        {name: model.inputs[name].formula for name in sorted(model.inputs)},
        model.new_infections,
        model.disease_free,
        {name: study.outputs[name].value for name in sorted(study.outputs)},
    ]
    graphs = [(list(part), fingerprint(part.values())) for part in parts]
    varied = [(name, str(distribution)) for name, distribution in study.varied.items()]
    settings = (model.infected, study.t_end, study.tolerances.rtol, study.tolerances.atol, seed)
    return hashlib.sha256(repr((graphs, varied, settings)).encode()).hexdigest()


def build_manifest(study: Study, seed: int, found: Findings) -> dict[str, Any]:
    grids = {f"sweep_{name}": _grid(grid) for name, grid in study.sweeps.items()}
    for name, part in study.trajectories.items():
        grids[f"trajectories_{name}"] = _grid(part.grid) | {"together": part.together}
    versions = {"uq": __version__, "python": platform.python_version()}
    return {
        "format": FORMAT,
        "fingerprint": study_fingerprint(study, seed),
        "seed": seed,
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
        "counts": {"ok": 0, **sum(map(Counter, found.counts.values()), Counter())},
        "counts_by_analysis": found.counts,
        "warnings": list(dict.fromkeys(found.warnings)),
        "errors": found.errors,
        "notes": study.notes,
        "study": study.written | {"seed": seed},
        "model": _model(study.model),
        "next_generation": _next_generation(study),
        "thresholds": found.thresholds,
        "bifurcations": found.bifurcations,
        "grids": grids,
        "files": [],
    }


def _grid(grid: Grid) -> dict[str, Any]:
    return {"inputs": list(grid.axes), "logarithmic": list(grid.logarithmic)}


def _model(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "source": model.source,
        "time_unit": model.time_unit,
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
        "formula": entry.derived and show(entry.formula),
        "bounds": bounds != [None, None] and bounds,
        "fixed": entry.fixed,
        "about": entry.about,
        "unit": entry.unit,
    }
    return {"value": value} | {key: detail for key, detail in details.items() if detail}


def _next_generation(study: Study) -> dict[str, Any] | None:
    try:
        return asdict(derive_r0(study.model)) if study.computes_r0 else None
    except InputError:
        return None  # The baseline has no R0. Draws that lack one are in the warnings.
