"""Run a case as a study, and judge what uq gave."""

import tomllib
from dataclasses import dataclass

from tests.awkward.cases import draw_case
from tests.awkward.reference import solve
from tests.support import run

OUTPUTS = {"S": "final(S)", "R": "final(R)", "cases": "total(new)", "top": "peak(I)"}
ALLOWED_ERROR = 1e-3
RIGHT, WARNED, SILENTLY_WRONG = "right", "warned or failed", "wrong in silence"


@dataclass(frozen=True)
class Trial:
    seed: int
    error: float
    """The worst relative error of an output; NaN if the run failed."""
    warnings: list[str]

    @property
    def verdict(self):
        if self.warnings:
            return WARNED
        return RIGHT if self.error <= ALLOWED_ERROR else SILENTLY_WRONG


def try_case(seed):
    case = draw_case(seed)
    study = {"model": tomllib.loads(case.text), "t_end": case.t_end, "solver": case.solver}
    sweep = {"gamma": [case.values["gamma"], 1.01 * case.values["gamma"]]}
    outputs = {f"y_{name}": text for name, text in OUTPUTS.items()}
    results = run(study | {"outputs": outputs, "sweep": {"s": sweep}})
    found, exact = results.sweeps["s"].iloc[0], solve(case)
    # A state that has run out is compared with a millionth of the population.
    floors = {"S": 1e-6 * case.values["N"], "R": 1e-6 * case.values["N"], "cases": 0, "top": 0}
    errors = [abs(found[f"y_{n}"] - exact[n]) / max(abs(exact[n]), floors[n]) for n in OUTPUTS]
    return Trial(seed, max(errors), results.warnings + results.errors)
