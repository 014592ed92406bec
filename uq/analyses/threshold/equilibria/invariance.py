"""Check that the feasible region is invariant: states stay non-negative, and totals are bounded.

A state stays non-negative if its rate is not negative while it is zero (Nagumo's condition). A
total N is bounded if N' <= births - loss*N, by the comparison theorem. Where neither can be shown,
the rates are tried at random states, which gives evidence or a counterexample.
"""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from uq.analyses.threshold.equilibria.populations import separate_populations
from uq.errors import InputError, listing
from uq.expr.calculus import is_sum_of_states, jacobian, term_sizes
from uq.expr.evaluator import compute_rows
from uq.expr.graph import TIME, ZERO, Expr, labels, ordered, state_symbol, substitute, total
from uq.expr.operations import JUMPS, Array
from uq.formats.language.names import initial_name, split_element
from uq.model.model import Model
from uq.model.r0.next_generation import next_generation
from uq.numerics.linalg import Mask

_POINTS = 4000


@dataclass(frozen=True)
class Check:
    check: str
    """positivity or bound."""
    subject: str
    """The state or the total."""
    verdict: str
    """proved, evidence (it held at random points), fails, or unknown."""
    detail: str
    value: float | None = None


def _signs(root: Expr) -> set[int]:
    """The signs besides 0 that an expression can have while no state is negative."""
    signs: dict[Expr, set[int]] = {}
    for node in ordered([root]):
        args = [signs[arg] for arg in node.args]
        if node.op == "number":
            found = {int(np.sign(np.nan_to_num(node.value)))} - {0}
        elif node.op in {"state", "time", "exp", "abs", "sqrt", *JUMPS} - {"floor"}:
            found = {1}
        elif node.op in ("add", "min", "if"):
            found = args[-2] | args[-1]
        elif node.op in ("sub", "neg"):
            found = {-sign for sign in args[-1]}.union(*args[:-1])
        elif node.op in ("mul", "div"):
            found = {a * b for a in args[0] for b in args[1]}
        elif node.op == "max":
            found = ((args[0] | args[1]) & {1}) | (args[0] & args[1])
        elif node.op in ("pow", "tanh", "floor") and -1 not in args[0]:
            found = {1}
        else:
            found = {-1, 1}
        signs[node] = found
    return signs[root]


class _Region:
    """The rates at the baseline, and random points (states, points) at which to try them.

    The total of each of the `points` is at most the initial one, and that of the `far` points may
    be millions of times more. In both, a fifth of the states are all but zero.
    """

    def __init__(self, model: Model) -> None:
        self.model, rng = model, np.random.default_rng(0)
        self.states = list(map(state_symbol, model.rates))
        self.rates = dict(zip(model.rates, model.at_baseline(model.rates.values()), strict=True))
        self.initial = {state: model.baseline[initial_name(state)] for state in model.rates}
        shape = (len(self.states), _POINTS)
        shares = 10 ** rng.uniform(-6, 0, shape) * (rng.random(shape) < 0.8) + 1e-30
        size = sum(map(abs, self.initial.values())) or 1
        self.points = shares / shares.sum(axis=0) * size * rng.uniform(0, 1, _POINTS)
        self.far = self.points * 10 ** rng.uniform(-1, 7, _POINTS)
        self.times = 10 ** rng.uniform(-2, 4, _POINTS)

    def at(self, expressions: list[Expr], points: Array) -> tuple[Array, Array]:
        """The values, and the sizes of their terms. Each is (expressions, points)."""
        known = dict(zip(self.states, points, strict=True)) | {TIME: self.times}
        rows = compute_rows([*expressions, *term_sizes(expressions)], known, _POINTS)
        return rows[: len(expressions)], rows[len(expressions) :]


def running_total(model: Model) -> tuple[str, list[str]] | None:
    """A state such as N whose equation only adds up those of the others, and those others."""
    region = _Region(model)
    used = labels(model.rates.values(), "state")
    for name, start in region.initial.items():
        for pool in (model.states, used):
            members = [state for state in pool if state != name]
            if len(members) > 1 and math.isclose(start, sum(region.initial[s] for s in members)):
                gap = region.rates[name] - total(region.rates[state] for state in members)
                gap = substitute(gap, {state_symbol(name): total(map(state_symbol, members))})
                value, size = region.at([gap], region.points)
                if (np.abs(value) <= 1e-12 * size).all():
                    return name, members
    return None


def check_invariance(model: Model) -> list[Check]:
    """A check of positivity for each state, and then of a bound for each population."""
    if found := running_total(model):
        name, members = found
        whole = total(map(state_symbol, members))
        rates = {s: substitute(r, {state_symbol(name): whole}) for s, r in model.rates.items()}
        del rates[name]
        model = replace(model, rates=rates, definitions={name: whole})
    region = _Region(model)
    checks = [_positivity(region, state) for state in model.rates]
    return checks + [_bound(region, name, members) for name, members in _populations(model).items()]


def _positivity(region: _Region, state: str) -> Check:
    def result(verdict: str, detail: str) -> Check:
        return Check("positivity", state, verdict, detail)

    if region.initial[state] < 0:
        return result("fails", f"{state} starts below zero")
    when_empty = substitute(region.rates[state], {state_symbol(state): ZERO})
    if -1 not in _signs(when_empty):
        return result("proved", f"nothing leaves {state} while it is empty")
    (rate,), (size,) = region.at([when_empty], region.points)
    if not (leaks := np.flatnonzero(rate < -1e-12 * size)).size:
        return result("evidence", f"nothing left an empty {state} at {_POINTS:,} random states")
    point = dict(zip(region.model.rates, region.points[:, leaks[0]], strict=True))
    where = [f"{s} = {point[s]:.3g}" for s in labels([when_empty], "state")]
    return result(
        "fails", f"d{state}/dt is {rate[leaks[0]]:.3g} at {listing([f'{state} = 0', *where])}"
    )


def _populations(model: Model) -> dict[str, list[str]]:
    """The totals to bound: those defined, if they hold every host, or else each species."""
    used = labels(model.rates.values(), "state")
    hosts, sums = _hosts(model, used), _defined_sums(model)
    if set(hosts) <= {state for members in sums.values() for state in members}:
        return sums
    counted = [state for state in model.rates if state in hosts or state not in used]
    species = separate_populations(model, counted) if model.infected else []
    species = [states for states in species if set(states) & set(hosts)]
    if len(species) <= 1:
        species = [list(model.rates)]
    region, populations = _Region(model), {}
    for states in species:
        # A last compartment that no rate uses is part of the population if the total has a bound.
        is_bounded = _bound(region, "", states).verdict == "proved"
        members = states if is_bounded else [state for state in states if state in hosts]
        defined = (name for name, summed in sums.items() if set(summed) == set(members))
        populations[next(defined, _written_sum(model, members))] = members
    return populations


def _hosts(model: Model, states: list[str]) -> list[str]:
    """Those of the states that hold hosts, and not something that they shed."""
    if not model.infected or model.new_infections:
        return states
    try:
        origins = next_generation(model).infections.origins
    except InputError:
        return states  # With no new infections to trace, every state counts as a host.
    return [state for state in states if state in origins or state not in model.infected]


def _defined_sums(model: Model) -> dict[str, list[str]]:
    """The definitions that are plain sums of states, apart from any that is within another."""
    sums = {
        name: labels([value], "state")
        for name, value in model.definitions.items()
        if is_sum_of_states(value)
    }
    # Members pass between strata, so it is the sum of an array such as N[age] that has a bound.
    for array, names in model.arrays.items():
        if all(name in sums for name in names):
            sums[f"sum({array})"] = list(dict.fromkeys(s for name in names for s in sums.pop(name)))
    return {
        name: members
        for name, members in sums.items()
        if not any(set(members) < set(other) for other in sums.values())
    }


def _written_sum(model: Model, members: list[str]) -> str:
    whole = [name for name, elements in model.arrays.items() if set(elements) <= set(members)]
    parts = (f"sum({name})" if (name := split_element(s)[0]) in whole else s for s in members)
    return " + ".join(dict.fromkeys(parts))


def _is_rounding(rate: Array, size: Array) -> Mask:
    """Whether a rate is no more than the rounding of its terms. One that overflows is more."""
    return np.asarray((rate <= 1e-12 * size) & (rate < np.inf))


def _bound(region: _Region, name: str, members: list[str]) -> Check:
    def result(verdict: str, detail: str, value: float | None = None) -> Check:
        return Check("bound", name, verdict, detail, value)

    growth = total(region.rates[state] for state in members)
    start = sum(region.initial[state] for state in members)
    inside = np.array([state in members for state in region.model.rates])
    (rate,), (size,) = region.at([growth], region.far)
    if _is_rounding(np.abs(rate), size).all():
        return result("proved", f"it is conserved, at {start:.6g}", start)

    # If the rate is births less a loss from each state, it is at most births - least loss * total.
    losses = _loss_rates(region, growth)
    gross = rate + losses @ region.far
    births, least = gross[size.argmin()], losses[inside].min()
    if (np.abs(gross - births) <= 1e-11 * size).all() and (losses >= 0).all():
        if births <= 1e-11 * size.min():
            return result("proved", f"it never rises above its initial {start:.6g}", start)
        if least > 0:
            limit = births / least
            detail = f"its rate is at most {births:.6g} - {least:.6g} times itself, so it ends at "
            detail += f"or below {limit:.6g}, and never passes {max(start, limit):.6g}"
            return result("proved", detail, limit)

    level = _level_of_decline(region, growth, inside, start or 1)
    if level is None:
        return result("unknown", "no total was found above which it must fall")
    return result("evidence", f"it fell at {_POINTS:,} random states from {level:.3g} up", level)


def _loss_rates(region: _Region, growth: Expr) -> Array:
    """Minus the derivative of the growth by each state, at the point where it rounds least."""
    partials, sizes = region.at(jacobian([growth], region.states), region.far)
    best = np.arange(len(sizes)), np.nan_to_num(sizes, nan=np.inf).argmin(axis=1)
    return np.where(np.abs(partials[best]) <= 1e-13 * sizes[best], 0, -partials[best])


def _level_of_decline(region: _Region, growth: Expr, inside: Mask, start: float) -> float | None:
    """The least total from which on the growth is positive at none of the random points.

    Ten totals are tried in each decade, downward from a million times `start`. None unless at least
    the whole of the first decade passes.
    """

    def declines(level: float) -> bool:
        points = region.points.copy()
        points[inside] *= level / points[inside].sum(axis=0)
        return bool(_is_rounding(*region.at([growth], points)).all())

    levels = list(takewhile(declines, start * 10 ** np.linspace(6, -3, 91)))
    return float(levels[-1]) if len(levels) > 10 else None
