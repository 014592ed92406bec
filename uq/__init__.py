"""Uncertainty and sensitivity analysis of ODE models.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from uq.errors import InputError, UqWarning
from uq.version import __version__

if TYPE_CHECKING:
    from uq.api.calls import evaluate, r0, simulate
    from uq.figures.bifurcation import plot_bifurcation
    from uq.figures.elasticities import plot_elasticities
    from uq.figures.indices import plot_morris, plot_sobol
    from uq.figures.over_time import plot_over_time
    from uq.figures.sweep import plot_sweep
    from uq.figures.tornado import plot_tornado
    from uq.figures.trajectories import plot_trajectories
    from uq.figures.uncertainty import plot_fan
    from uq.model.library import load_model
    from uq.model.model import Model
    from uq.pipeline.bifurcation import Bifurcation
    from uq.pipeline.external import analyze, prcc, salib_problem, sample
    from uq.pipeline.run import run
    from uq.pipeline.theory import bifurcation, elasticities, equilibria
    from uq.pipeline.writing import redraw
    from uq.results.folder import load_results
    from uq.results.results import Results

__all__ = [
    "Bifurcation",
    "InputError",
    "Model",
    "Results",
    "UqWarning",
    "__version__",
    "analyze",
    "bifurcation",
    "elasticities",
    "equilibria",
    "evaluate",
    "load_model",
    "load_results",
    "plot_bifurcation",
    "plot_elasticities",
    "plot_fan",
    "plot_morris",
    "plot_over_time",
    "plot_sobol",
    "plot_sweep",
    "plot_tornado",
    "plot_trajectories",
    "prcc",
    "r0",
    "redraw",
    "run",
    "salib_problem",
    "sample",
    "simulate",
]

# Each name is imported on first use, so that `import uq` and `uq --help` cost nothing.
_HOMES = {
    "Bifurcation": "pipeline.bifurcation",
    "Model": "model.model",
    "Results": "results.results",
    "analyze": "pipeline.external",
    "bifurcation": "pipeline.theory",
    "elasticities": "pipeline.theory",
    "equilibria": "pipeline.theory",
    "evaluate": "api.calls",
    "load_model": "model.library",
    "load_results": "results.folder",
    "plot_bifurcation": "figures.bifurcation",
    "plot_elasticities": "figures.elasticities",
    "plot_fan": "figures.uncertainty",
    "plot_morris": "figures.indices",
    "plot_over_time": "figures.over_time",
    "plot_sobol": "figures.indices",
    "plot_sweep": "figures.sweep",
    "plot_tornado": "figures.tornado",
    "plot_trajectories": "figures.trajectories",
    "prcc": "pipeline.external",
    "r0": "api.calls",
    "redraw": "pipeline.writing",
    "run": "pipeline.run",
    "salib_problem": "pipeline.external",
    "sample": "pipeline.external",
    "simulate": "api.calls",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uq' has no attribute '{name}'")
    return getattr(importlib.import_module(f"uq.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
