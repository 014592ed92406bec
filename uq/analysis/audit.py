"""The audit: solve some of a study's runs again by a stricter route, and report the difference.

A tighter tolerance alone would step over the same pulse as the first route did. So the stricter
route must also take thousands of steps, whatever the error estimate and the form of the equations
suggest. `Tolerances.strict` has the details.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uq.analysis.failures import section_name
from uq.analysis.findings import Findings
from uq.errors import listing
from uq.expr.graph import ordered
from uq.expr.operations import Array
from uq.kernel.passes.filippov import switches_on_states
from uq.kernel.runtime.layout import OK, TOO_MANY_STEPS
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.runs import CAUSES, STATUSES, Runs

ALLOWED_ERROR = 1e-3
"""An output agrees if its error is at most this share of its largest size."""
COLUMNS = ["design", "scenario", "output", "n", "worst_error", "agrees"]

# Work is counted as steps times operations, so that the choice of runs does not depend on the
# machine. The fixed allowance takes about 0.05 s, and a large study adds a share of its own work.
_FIXED_WORK, _SHARE_OF_WORK = 1e8, 0.03
_FEWEST_RUNS, _USUAL_RUNS, _MOST_RUNS = 4, 32, 256
_FEWEST_STEPS, _MOST_STEPS = 1000, 4000
# A method of the fifth order needs this many times the steps for a thousandth of the error.
_STRICT_COST = 4
# Where switches on states are thrown often, locating them costs this many times the steps.
_COST_OF_LOCATING = 20
_MOST_WARNINGS = 5
_FRESH = "--fresh (in Python, fresh=True)"


@dataclass(frozen=True)
class Selection:
    """The draws to solve again, and the fewest steps that each must then take."""

    draws: np.ndarray
    steps: int


def select(
    model: Model, size: int, scenarios: int, steps: float, extremes: Sequence[int], spread: int
) -> Selection:
    """Choose among `size` draws, whose runs took `steps` steps on average.

    The `extremes` come first, in their order. The rest are spaced evenly over the first `spread`.
    """
    operations = sum(node.varies for node in ordered(model.rates.values())) + 5 * len(model.rates)
    if switches_on_states(model.rates.values()):
        operations *= _COST_OF_LOCATING
    share = _SHARE_OF_WORK * size * steps
    budget = share + _FIXED_WORK / (max(operations, 1) * scenarios)
    extremes = list(dict.fromkeys(extremes))
    wanted = max(_USUAL_RUNS, len(extremes) + _USUAL_RUNS // 4, min(size // 1000, _MOST_RUNS))
    affordable = int(budget / max(_FEWEST_STEPS, _STRICT_COST * steps))
    count = min(size, max(_FEWEST_RUNS, min(wanted, affordable)))
    others = np.linspace(0, min(size, spread) - 1, count).astype(int).tolist()
    draws = list(dict.fromkeys([*extremes, *others]))[:count]
    return Selection(np.sort(draws), int(np.clip(share / count, _FEWEST_STEPS, _MOST_STEPS)))


def extreme_draws(values: Array) -> list[int]:
    """The draws with the greatest and the least of some values, if these differ."""
    greatest, least = np.fmax.reduce(values), np.fmin.reduce(values)
    if not greatest > least:
        return []
    return [int(np.argmax(values == greatest)), int(np.argmax(values == least))]


@dataclass(frozen=True)
class Audited:
    """Some runs of a study, and the means to solve them again."""

    design: str
    scenarios: Sequence[str]
    outputs: Mapping[str, slice]
    """The rows of `Runs.values` that each output has: one, or one for each time."""
    selection: Selection
    runs: Sequence[Runs]
    """What the study reports for the selected draws, in each scenario."""
    tolerances: Tolerances
    solve: Callable[[Tolerances], Sequence[Runs]]
    term_sizes: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By scenario and output, the size of the terms of an output that is a sum of results."""
    has_settings: bool = True
    """Whether the study's rtol, atol and solver apply to these runs."""


@dataclass(frozen=True)
class _Comparison:
    scenario: str
    output: str
    n: int
    error: float
    """NaN if no run could be compared, and infinite if only one route gave a value."""
    draw: int = 0
    first: float = math.nan
    strict: float = math.nan


def audit(audited: Audited) -> Findings:
    """Rows of the table `audit`, and a warning for each output that disagrees."""
    found = Findings()
    strict = audited.solve(audited.tolerances.strict(audited.selection.steps))
    comparisons = list(_compare(audited, audited.runs, strict))
    rows = [
        (audited.design, own.scenario, own.output, own.n, own.error, own.error <= ALLOWED_ERROR)
        for own in comparisons
        if own.n
    ]
    found.add_rows("audit", rows, COLUMNS)
    found.warnings += _unconfirmed(audited, strict)
    # Runs that an earlier version stored may lack a warning that they would now get.
    known = {doubt for runs in audited.runs for doubt in +runs.doubts}
    for doubt in sorted({doubt for runs in strict for doubt in +runs.doubts} - known):
        found.warnings.append(f"{section_name(audited.design)}In runs of the audit {doubt}")

    worst: dict[str, _Comparison] = {}
    for own in sorted((c for c in comparisons if c.error > ALLOWED_ERROR), key=lambda c: -c.error):
        worst.setdefault(own.output, own)
    if not worst:
        return found
    remedies, wrong = _remedies(audited, strict, list(worst)), list(worst.values())
    for own in wrong[:_MOST_WARNINGS]:
        found.warnings.append(f"{_disagreement(audited.design, own)} {remedies[own.output]}")
    if others := [own.output for own in wrong[_MOST_WARNINGS:]]:
        found.warnings.append(
            f"{section_name(audited.design)}The audit also found errors in {listing(others)}. "
            "They are in audit.csv."
        )
    return found


def _compare(
    audited: Audited, first: Sequence[Runs], strict: Sequence[Runs]
) -> Iterator[_Comparison]:
    solved = [(a.status == OK) & (b.status == OK) for a, b in zip(first, strict, strict=True)]
    for i, scenario in enumerate(audited.scenarios):
        for output, rows in audited.outputs.items():
            a, b = first[i].values[rows], strict[i].values[rows]
            # An output that uses baseline() has no value where that scenario failed.
            usable = solved[i] & (solved[0] | ~np.isnan(a + b).any(axis=0))
            usable &= ~(np.isnan(a) & np.isnan(b)).all(axis=0)
            if not usable.any():
                yield _Comparison(scenario, output, 0, math.nan)
                continue
            a, b = a[:, usable], b[:, usable]
            gaps = np.where(np.isnan(a) != np.isnan(b), np.inf, np.nan_to_num(np.abs(a - b)))
            size = np.fmax.reduce(np.abs([a, b]), axis=None)
            # Terms that cancel, as in S + I + R - N, leave a zero that has no size of its own.
            terms = audited.term_sizes.get((scenario, output), 0)
            if size <= 10 * audited.tolerances.rtol * terms:
                size = terms
            row, run = np.unravel_index(np.argmax(gaps), gaps.shape)
            error = float(gaps[row, run] / size) if size > 0 else float(gaps[row, run])
            draw = int(audited.selection.draws[usable][run])
            yield _Comparison(scenario, output, a.shape[1], error, draw, a[row, run], b[row, run])


def _unconfirmed(audited: Audited, strict: Sequence[Runs]) -> Iterator[str]:
    """Warnings about runs that were solved at first, but not by the stricter route."""
    for scenario, first, second in zip(audited.scenarios, audited.runs, strict, strict=True):
        solved = first.status == OK
        failed = solved & (second.status != OK)
        # That the stricter route ran out of steps says nothing against a run.
        if (solved & ~failed).any():
            failed &= second.status != TOO_MANY_STEPS
        if failed.any():
            run = int(np.argmax(failed))
            status = STATUSES[second.status[run]]
            yield (
                f"{section_name(audited.design, scenario)}The audit could not confirm "
                f"{failed.sum():,} of its {solved.sum():,} runs, such as draw "
                f"{audited.selection.draws[run]:,}. The stricter solve failed with status {status} "
                f"({CAUSES[status]})."
            )


def _disagreement(design: str, own: _Comparison) -> str:
    first, strict = ("no value" if math.isnan(x) else f"{x:.6g}" for x in (own.first, own.strict))
    size = f" of {100 * own.error:.3g}%" if math.isfinite(own.error) else ""
    return (
        f"{section_name(design, own.scenario)}The audit found an error{size} in {own.output}: "
        f"draw {own.draw:,} gave {first}, and a stricter solve gives {strict}."
    )


def _remedies(audited: Audited, strict: Sequence[Runs], outputs: list[str]) -> dict[str, str]:
    """Advice for each output. Each setting that is advised has been tried on the audit's runs."""
    found: dict[str, str] = {}
    last, errors = audited.tolerances, [math.inf, math.inf]
    for tolerances, advice in _settings_to_try(audited.tolerances) if audited.has_settings else ():
        is_only_tighter = replace(tolerances, rtol=last.rtol) == last != audited.tolerances
        if is_only_tighter and not errors[-1] < errors[-2] / 2:
            continue  # The last tightening did not help, and the next would cost far more.
        if tolerances != audited.tolerances:
            strict = audited.solve(tolerances.strict(audited.selection.steps))
        comparisons = list(_compare(audited, audited.solve(tolerances), strict))
        # The margin is for the study's other draws, which may be harder than these.
        wrong = {own.output for own in comparisons if own.error > ALLOWED_ERROR / 10}
        mended = {own.output for own in comparisons if own.n} - wrong
        found = dict.fromkeys(mended, advice) | found
        left = [own.error for own in comparisons if own.n and own.output in wrong & {*outputs}]
        last, errors = tolerances, [*errors, min(left, default=math.inf)]
        if all(output in found for output in outputs):
            break
    hopeless = (
        "No setting of the solver was found that mends it, so do not rely on this output. It may "
        "be chaotic, or no larger than the solver's noise."
    )
    return {output: found.get(output, hopeless) for output in outputs}


def _settings_to_try(used: Tolerances) -> Iterator[tuple[Tolerances, str]]:
    yield used, f"The stored runs are not what uq now gives. Make them anew with {_FRESH}."
    again = f", and run the study again with {_FRESH}."
    unset = "" if used.atol is None else " and leave atol unset"
    if unset:
        yield replace(used, atol=None), f"Leave atol unset{again}"
    for digits in (digits for digits in (6, 8, 10, 12) if 10.0**-digits < used.rtol / 2):
        tighter = Tolerances(float(f"1e-{digits}"), None, used.solver)
        yield tighter, f"Set rtol = 1e-{digits}{unset}{again}"
    if used.atol != 0:
        yield (
            Tolerances(min(used.rtol, 1e-8), 0, used.solver),
            (f"Set atol = 0 and rtol = {min(used.rtol, 1e-8)}{again}"),
        )
