"""R0 at a model's baseline: the number, how it was found, and what to warn about."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from uq.errors import InputError, listing, refuse
from uq.expr.evaluator import compute
from uq.expr.graph import TIME, ZERO, Expr, ordered, rewrite, state_symbol
from uq.expr.printing import show
from uq.model.r0.epidemic import Epidemic
from uq.model.r0.next_generation import FAULTS, next_generation

TIME_REMEDY = (
    "Write periodic_R0(period) for the threshold of a seasonal model, or at(R0, 0) for R0 with "
    "time frozen at t = 0."
)


@dataclass(frozen=True)
class Derivation:
    """The computed R0 and its parts, at t = 0 if they depend on time."""

    r0: float
    infected: list[str]
    new_infections: dict[str, str]
    disease_free: dict[str, float]
    F: list[list[float]]
    V: list[list[float]]
    depends_on_time: bool


def derive_r0(model: Epidemic) -> Derivation:
    """Raises InputError, with the reason, if the model has no R0 at its baseline."""
    method = next_generation(model)
    inputs = model.resolve({})
    found = method(inputs, 1)
    if fault := int(found.fault[0]):
        cause, remedy = FAULTS[fault - 1]
        raise refuse(model.place, f"there is no computed R0: {cause}", remedy)
    rates = method.infections.rates
    gains, transitions = method.matrices(inputs, found)
    return Derivation(
        r0=float(found.r0[0]),
        infected=list(model.infected),
        new_infections={s: show(rate, model.names) for s, rate in rates.items() if rate != ZERO},
        disease_free={state: float(value[0]) for state, value in found.equilibrium.items()},
        F=(gains[..., 0] + 0.0).tolist(),
        V=(transitions[..., 0] + 0.0).tolist(),
        depends_on_time=method.depends_on_time,
    )


def declared_r0(model: Epidemic) -> Expr | None:
    """The R0 that the model declares, if a definition or a parameter has that name."""
    r0 = model.symbols.get("R0")
    if r0 is None or "R0" in model.rates or r0.op in ("array", "axis"):
        return None
    return r0


def r0_warnings(model: Epidemic, computed: bool, declared: bool) -> list[str]:
    """The warnings for a user of the `computed` R0, of the `declared` one, or of both."""
    warnings: list[str] = []
    # If there is no computed R0 there is nothing to warn of. Asking for it gives the reason.
    with suppress(InputError):
        if computed:
            warnings += [*next_generation(model).infections.warnings, *_not_an_equilibrium(model)]
            warnings += _changed_by_events(model)
        if declared:
            warnings += _declared_differs(model)
    return warnings


def _declared_differs(model: Epidemic) -> list[str]:
    declared = declared_r0(model)
    if declared is None or declared.varies:
        return []
    value, derivation = float(compute([declared], model.resolve({}))[0]), derive_r0(model)
    if math.isclose(value, derivation.r0, rel_tol=1e-6):
        return []
    when = " at t = 0" if derivation.depends_on_time else ""
    return [
        f"The model declares R0 = {value:.6g}, but its next-generation matrix gives "
        f"{derivation.r0:.6g}{when}. R0 means the declared one; the computed one is ngm_R0."
    ]


def _changed_by_events(model: Epidemic) -> list[str]:
    """A warning if repeating events change something that R0 depends on."""
    if not model.pulsed:
        return []
    used = [*ordered(next_generation(model).expressions), *map(state_symbol, model.infected)]
    names = [node.label for node in dict.fromkeys(used) if node in model.pulsed]
    if not names:
        return []
    return [
        f"R0 uses the values before any event, but repeating events change {listing(names, 5)}, "
        "so it need not tell whether the infection can spread. periodic_R0(period) follows them."
    ]


def _not_an_equilibrium(model: Epidemic) -> list[str]:
    """A warning if [disease_free] gives a state that the model would leave."""
    if not model.disease_free:
        return []
    method, inputs = next_generation(model), model.resolve({}) | {TIME: np.float64(0)}
    point = {state_symbol(s): value[0] for s, value in method(inputs, 1).equilibrium.items()}
    unused = {state: ZERO for state in method.uninfected if state not in point}
    for name in model.disease_free:
        state = state_symbol(name)
        (rate,) = rewrite([method.disease_free_rates[state]], unused)
        value, perturbed = (
            float(compute([rate], inputs | point | {state: point[state] * factor})[0])
            for factor in (1, 1 + 1e-4)
        )
        # A value that was rounded to four digits still passes for an equilibrium.
        if abs(value) > abs(perturbed - value) + 1e-12 * abs(point[state]):
            return [
                f"[disease_free] is not an equilibrium: d{name}/dt is {value:.3g} there. "
                "R0 is given at that state all the same."
            ]
    return []
