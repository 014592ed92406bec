"""Choose and fetch the runs that the audit solves again: of a design, or of the baseline alone."""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from uq.analysis.archive import kept_findings
from uq.analysis.audit import Audited, Selection, audit, extreme_draws, select
from uq.analysis.findings import Findings
from uq.analysis.sample import StoredSample
from uq.expr.graph import Expr, labels
from uq.expr.operations import Array
from uq.kernel.system import Tolerances
from uq.results.store import RunStore
from uq.simulation.plan import Plan, Runner
from uq.simulation.reductions import SOLVED, column_names, times_of, uses
from uq.simulation.runs import STATUSES, Runs

# Random draws come in no order, so these first ones serve as well as any, and are quick to read.
_FIRST_DRAWS = 50_000


def _needs_solver(plan: Plan, value: Expr) -> bool:
    uses_start = plan.start and any(name.endswith("(0)") for name in labels([value], "input"))
    return uses(value, SOLVED) or bool(uses_start)


def _solved_outputs(plan: Plan) -> dict[str, slice]:
    """The rows of `Runs.values` of each output that needs the solver."""
    counts = [len(column_names("", times_of(x, plan.t_end))) for x in plan.outputs.values()]
    edges = pairwise(np.cumsum([0, *counts]).tolist())
    return {
        name: slice(*rows)
        for (name, value), rows in zip(plan.outputs.items(), edges, strict=True)
        if _needs_solver(plan, value)
    }


def audit_design(plan: Plan, sample: StoredSample, is_grid: bool, found: Findings) -> None:
    """The stored values are what is checked, whichever version of uq made them."""
    if not (outputs := _solved_outputs(plan)):
        return
    store, scenarios, columns = sample.store, plan.scenario_names, plan.columns()
    over_time = {name for name in outputs if sample.outputs[name].times is not None}
    extremes: list[int] = []
    for scenario in range(len(scenarios)):
        for name, rows in outputs.items():
            own = columns[rows]
            some = list(dict.fromkeys([own[-1], own[len(own) // 2], own[len(own) // 4]]))
            for values in store.columns(some, scenario, series=name in over_time):
                extremes += extreme_draws(values)
    steps = sum(facts.steps for facts in store.facts.values()) / (store.size * len(scenarios))
    spread = store.size if is_grid else _FIRST_DRAWS
    selection = select(plan.model, store.size, len(scenarios), steps, extremes, spread)

    chosen = selection.draws
    stored = np.full((len(scenarios), len(columns), len(chosen)), np.nan)
    for series in (False, True):
        names = [name for name in outputs if (name in over_time) == series]
        if places := [i for name in names for i in range(len(columns))[outputs[name]]]:
            stored[:, places] = _fetch(store, chosen, [columns[i] for i in places], series)
    runs = []
    doubts = Counter(text for facts in store.facts.values() for own in facts.doubts for text in own)
    for scenario_name, values in zip(scenarios, stored, strict=True):
        status = np.zeros(len(chosen), dtype=np.int8)
        for word, failed in sample.failures(scenario_name).items():
            status[failed[chosen]] = STATUSES.index(word)
        runs.append(Runs(values, status, doubts))

    term_sizes = {
        (scenario, name): max(
            facts.sizes[i].get(column, 0)
            for facts in store.facts.values()
            for column in columns[rows]
        )
        for i, scenario in enumerate(scenarios)
        for name, rows in outputs.items()
    }
    tolerances, solve = plan.tolerances, _solver(plan, _inputs(sample, chosen), len(chosen))
    audited = Audited(
        store.design, scenarios, outputs, selection, runs, tolerances, solve, term_sizes
    )
    key = hashlib.sha256(store.key.encode() + chosen.tobytes() + stored.tobytes()).hexdigest()
    found.merge(kept_findings(store.audit_archive, key, lambda: audit(audited)))


def _fetch(store: RunStore, draws: np.ndarray, names: Sequence[str], series: bool = False) -> Array:
    """The values of (scenarios, names, draws). The draws ascend."""
    parts = []
    for start, facts in sorted(store.facts.items()):
        if len(own := draws[(start <= draws) & (draws < facts.stop)]):
            chunk = store.chunk(start, names, series)
            parts.append(np.stack([chunk[name][:, own - start] for name in names], axis=1))
    return np.concatenate(parts, axis=2)


def audit_baseline(section: str, plan: Plan, found: Findings) -> None:
    """For a section that solves the model at its baseline, with tolerances of its own."""
    if _solved_outputs(plan):
        selection = select(plan.model, 1, 1, 0, [], 1)
        audited = _solved_afresh(section, plan, selection, {})
        found.merge(audit(replace(audited, has_settings=False)))


def audit_unstored(plan: Plan, sample: StoredSample, found: Findings) -> None:
    """For what is solved over a design's draws, but is no output: the plan's outputs name it."""
    if _solved_outputs(plan):
        store = sample.store
        selection = select(plan.model, store.size, len(sample.scenarios), 0, [], _FIRST_DRAWS)
        draws = _inputs(sample, selection.draws)
        found.merge(audit(_solved_afresh(store.design, plan, selection, draws)))


def _inputs(sample: StoredSample, draws: np.ndarray) -> dict[str, Array]:
    return dict(zip(sample.inputs, _fetch(sample.store, draws, sample.inputs)[0], strict=True))


def _solver(
    plan: Plan, draws: Mapping[str, Array], count: int
) -> Callable[[Tolerances], list[Runs]]:
    return lambda tolerances: Runner(replace(plan, tolerances=tolerances))(draws, count).runs


def _solved_afresh(
    design: str, plan: Plan, selection: Selection, draws: Mapping[str, Array]
) -> Audited:
    count, scenarios = len(selection.draws), plan.scenario_names
    first, solve = Runner(plan)(draws, count), _solver(plan, draws, count)
    sizes = {
        (scenario, name): size
        for scenario, own in zip(scenarios, first.sizes, strict=True)
        for name, size in own.items()
    }
    outputs = _solved_outputs(plan)
    return Audited(design, scenarios, outputs, selection, first.runs, plan.tolerances, solve, sizes)
