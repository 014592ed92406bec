"""Compare runs with the same runs solved more strictly, and find a setting that mends an error."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uq.analyses.audit.selection import Selection
from uq.errors import listing
from uq.kernel.status import OK, TOO_MANY_STEPS
from uq.kernel.system import Tolerances
from uq.output.tables import TableType
from uq.runs.label import SectionLabel
from uq.simulation.runs import CAUSES, STATUSES, Runs
from uq.study.findings import Findings

AUDIT = TableType(
    "audit",
    {"design": str, "scenario": str, "output": str, "n": int, "worst_error": float, "agrees": bool},
)
ALLOWED_ERROR = 1e-3
"""An output agrees if its error is at most this share of its largest size."""
_MAX_WARNINGS = 5
_FRESH = "--fresh (in Python, fresh=True)"


@dataclass(frozen=True)
class AuditedRuns:
    """Some runs of a study, and the means to solve them again."""

    label: SectionLabel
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
    """The draw with that error. `first` and `strict` are its two values."""
    first: float = math.nan
    strict: float = math.nan


def audit(audited: AuditedRuns) -> Findings:
    """Rows of the table `audit`, and a warning for each output that disagrees."""
    findings = Findings()
    strict = audited.solve(audited.tolerances.strict(audited.selection.steps))
    comparisons = list(_compare(audited, audited.runs, strict))
    rows = [
        (audited.label.stem, one.scenario, one.output, one.n, one.error, one.error <= ALLOWED_ERROR)
        for one in comparisons
        if one.n
    ]
    findings.add_rows(AUDIT, rows)
    findings.warnings += _unconfirmed(audited, strict)
    # Runs that an earlier version stored may lack a warning that they would now get.
    known = {text for runs in audited.runs for text in +runs.warning_counts}
    for text in sorted({text for runs in strict for text in +runs.warning_counts} - known):
        findings.warnings.append(f"{audited.label.prefix()}In runs of the audit {text}")

    worst: dict[str, _Comparison] = {}
    for one in sorted((c for c in comparisons if c.error > ALLOWED_ERROR), key=lambda c: -c.error):
        worst.setdefault(one.output, one)
    if not worst:
        return findings
    remedies, wrong = _remedies(audited, strict, list(worst)), list(worst.values())
    for one in wrong[:_MAX_WARNINGS]:
        findings.warnings.append(f"{_disagreement(audited.label, one)} {remedies[one.output]}")
    if others := [one.output for one in wrong[_MAX_WARNINGS:]]:
        findings.warnings.append(
            f"{audited.label.prefix()}The audit also found errors in {listing(others)}. "
            "They are in audit.csv."
        )
    return findings


def _compare(
    audited: AuditedRuns, first: Sequence[Runs], strict: Sequence[Runs]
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


def _unconfirmed(audited: AuditedRuns, strict: Sequence[Runs]) -> Iterator[str]:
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
                f"{audited.label.prefix(scenario)}The audit could not confirm "
                f"{failed.sum():,} of its {solved.sum():,} runs, such as draw "
                f"{audited.selection.draws[run]:,}. The stricter solve failed with status {status} "
                f"({CAUSES[status]})."
            )


def _disagreement(label: SectionLabel, one: _Comparison) -> str:
    first, strict = ("no value" if math.isnan(x) else f"{x:.6g}" for x in (one.first, one.strict))
    size = f" of {100 * one.error:.3g}%" if math.isfinite(one.error) else ""
    return (
        f"{label.prefix(one.scenario)}The audit found an error{size} in {one.output}: "
        f"draw {one.draw:,} gave {first}, and a stricter solve gives {strict}."
    )


def _remedies(audited: AuditedRuns, strict: Sequence[Runs], outputs: list[str]) -> dict[str, str]:
    """Advice for each output. Each setting that is advised has been tried on the audit's runs."""
    remedies: dict[str, str] = {}
    last, errors = audited.tolerances, [math.inf, math.inf]
    for tolerances, advice in _settings_to_try(audited.tolerances) if audited.has_settings else ():
        is_only_tighter = replace(tolerances, rtol=last.rtol) == last != audited.tolerances
        if is_only_tighter and not errors[-1] < errors[-2] / 2:
            continue  # The last tightening did not help, and the next would cost far more.
        if tolerances != audited.tolerances:
            strict = audited.solve(tolerances.strict(audited.selection.steps))
        comparisons = list(_compare(audited, audited.solve(tolerances), strict))
        # The margin is for the study's other draws, which may be harder than these.
        wrong = {one.output for one in comparisons if one.error > ALLOWED_ERROR / 10}
        mended = {one.output for one in comparisons if one.n} - wrong
        remedies = dict.fromkeys(mended, advice) | remedies
        left = [one.error for one in comparisons if one.n and one.output in wrong & {*outputs}]
        last, errors = tolerances, [*errors, min(left, default=math.inf)]
        if all(output in remedies for output in outputs):
            break
    hopeless = (
        "No setting of the solver was found that mends it, so do not rely on this output. It may "
        "be chaotic, or no larger than the solver's noise."
    )
    return {output: remedies.get(output, hopeless) for output in outputs}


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
        rtol = min(used.rtol, 1e-8)
        yield Tolerances(rtol, 0, used.solver), f"Set atol = 0 and rtol = {rtol}{again}"
