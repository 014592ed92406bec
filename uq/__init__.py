"""Uncertainty and sensitivity analysis of ODE models.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from uq.errors import InputError, UqWarning
from uq.version import __version__

if TYPE_CHECKING:
    from uq.figures.bifurcation import plot_bifurcation
    from uq.figures.elasticities import plot_elasticities
    from uq.figures.sweep import plot_sweep
    from uq.figures.tornado import plot_tornado
    from uq.figures.trajectories import plot_trajectories
    from uq.model.library import load_model
    from uq.model.model import Model
    from uq.pipeline.bifurcation import Bifurcation
    from uq.pipeline.calls import evaluate, prcc, r0, simulate
    from uq.pipeline.run import run
    from uq.pipeline.theory import bifurcation, elasticities, equilibria
    from uq.results.folder import load_results
    from uq.results.results import Results

__all__ = [
    "Bifurcation",
    "InputError",
    "Model",
    "Results",
    "UqWarning",
    "__version__",
    "bifurcation",
    "elasticities",
    "equilibria",
    "evaluate",
    "load_model",
    "load_results",
    "plot_bifurcation",
    "plot_elasticities",
    "plot_sweep",
    "plot_tornado",
    "plot_trajectories",
    "prcc",
    "r0",
    "run",
    "simulate",
]

# Each name is imported on first use, so that `import uq` and `uq --help` cost nothing.
_HOMES = {
    "Bifurcation": "pipeline.bifurcation",
    "Model": "model.model",
    "Results": "results.results",
    "bifurcation": "pipeline.theory",
    "elasticities": "pipeline.theory",
    "equilibria": "pipeline.theory",
    "evaluate": "pipeline.calls",
    "load_model": "model.library",
    "load_results": "results.folder",
    "plot_bifurcation": "figures.bifurcation",
    "plot_elasticities": "figures.elasticities",
    "plot_sweep": "figures.sweep",
    "plot_tornado": "figures.tornado",
    "plot_trajectories": "figures.trajectories",
    "prcc": "pipeline.calls",
    "r0": "pipeline.calls",
    "run": "pipeline.run",
    "simulate": "pipeline.calls",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uq' has no attribute '{name}'")
    return getattr(importlib.import_module(f"uq.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
