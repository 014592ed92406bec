"""Solve a model straight through `Dynamics`, with expressions given as text."""

import numpy as np

from tests.support import from_text, model_text
from uq.expr.graph import ZERO, number
from uq.kernel.status import STATUS_WORDS
from uq.kernel.system import Tally, Tolerances, Window
from uq.simulation.dynamics import Dynamics

METHODS = ["tsit5", "dop853", "rosenbrock"]


def event(do, **keys):
    lines = [
        f"{key} = {str(x).lower() if isinstance(x, bool) else repr(x)}" for key, x in keys.items()
    ]
    return "\n".join(["[[events]]", *lines, 'do = """', *do.split("; "), '"""\n'])


class Run:
    """`wanted` maps integrals, peaks, sampled, crossings and tallies to lists of expressions."""

    def __init__(self, equations, *events, wanted=None, **values):
        wanted = wanted or {}
        texts = [x[0] if isinstance(x, tuple) else x for kind in wanted.values() for x in kind]
        names = {text: f"wanted{i}" for i, text in enumerate(texts)}
        equations += "".join(f"; {name} = {text}" for text, name in names.items())
        self.model = from_text(model_text(equations, more="".join(events), **values))
        found = self.model.in_run(self.model.symbols[name] for name in names.values())
        of = dict(zip(names, found, strict=True))

        def build(kind, x):
            if kind == "tallies":
                return Tally(of[x[0]], x[1])
            return Window(of[x], ZERO, number(1e300)) if kind in ("peaks", "integrals") else of[x]

        parts = {kind: [build(kind, x) for x in xs] for kind, xs in wanted.items()}
        self.dynamics = Dynamics(self.model, **parts)

    def __call__(self, t_end, draws=None, marks=(), times=None, rtol=1e-8, **tolerances):
        """The solution. `final`, `at`, `words` and `warning_counts` then describe it too."""
        draws = {name: np.asarray(x, dtype=float) for name, x in (draws or {}).items()}
        count = max(map(len, draws.values()), default=1)
        solution, warning_counts = self.dynamics.solve(
            *(self.model.resolve(draws), count, t_end, Tolerances(rtol, **tolerances)),
            *([*map(number, marks), number(t_end)], times),
        )
        names = [state.label for state in self.dynamics.states]
        self.final = dict(zip(names, solution.marked[-1], strict=True))
        self.at = dict(zip(names, solution.marked[:-1].swapaxes(0, 1), strict=True))
        self.words = [STATUS_WORDS[status] for status in solution.status]
        self.warning_counts = +warning_counts
        return solution
