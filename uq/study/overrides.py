"""Warn where the values that a section gives to an input are not those that its runs use."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from uq.errors import listing
from uq.expr.graph import ZERO, Expr, input_symbol
from uq.formats.language.names import initial_name
from uq.model.factors import moved_by
from uq.model.model import Model
from uq.model.r0.cycle import Cycle
from uq.model.r0.next_generation import next_generation
from uq.sampling.designs import Grid, Sampled
from uq.simulation.cases import Changes
from uq.simulation.plan import Plan
from uq.simulation.reductions import PERIODIC, uses
from uq.simulation.start import counters
from uq.study.inputs import about_factor, reads_as_factor
from uq.study.study import Study


@dataclass(frozen=True)
class _Section:
    heading: str
    names: Sequence[str]
    results: Sequence[Expr]
    """What its runs record."""
    grid: Grid | None = None


def with_thresholds(model: Model, expressions: Collection[Expr]) -> list[Expr]:
    """The expressions, and the inputs behind any R0 in them, which its own node does not show."""
    roots = list(expressions)
    if any(uses(value, {"ngm"}) for value in expressions):
        roots += next_generation(model).inputs
    if any(uses(value, {PERIODIC}) for value in expressions):
        roots += Cycle(model).inputs
    return roots


def detached(model: Model, names: Collection[str]) -> Model:
    """The model in which these inputs no longer follow their formulas."""
    plain = {name: replace(model.inputs[name], formula=ZERO, equation=None) for name in names}
    return replace(model, inputs={**model.inputs, **plain}) if plain else model


def reached_anywhere(plan: Plan, model: Model, roots: Sequence[Expr]) -> set[str]:
    """The inputs behind some expressions, in any scenario, or before the start."""
    reached = model.reach(roots)
    changes = [*plan.scenarios.values(), *([plan.start.changes] if plan.start else [])]
    return reached | model.reach(part[name] for part in changes for name in part if name in reached)


def _reached_after(model: Model, changes: Changes, roots: Sequence[Expr]) -> set[str]:
    """The inputs whose values from before the changes still matter after them."""
    reached = detached(model, changes).reach(roots)
    return reached - set(changes) | model.reach(changes[name] for name in reached & set(changes))


def _sections(study: Study) -> Iterator[_Section]:
    plan, model = study.plan, study.model
    outputs = with_thresholds(model, plan.outputs.values())
    if plan.function:
        outputs = list(map(input_symbol, model.inputs))
    if any(isinstance(design, Sampled) for design in study.designs.values()):
        yield _Section("[vary]", list(study.varied), outputs)
    for name, design in study.designs.items():
        if isinstance(design, Grid):
            yield _Section(f"[{name.replace('_', '.', 1)}]", list(design.axes), outputs, design)
    for name, curves in study.trajectories.items():
        shown = list(curves.show.values())
        yield _Section(f"[trajectories.{name}]", list(curves.grid.axes), shown, curves.grid)
    for name, each in study.one_at_a_time.items():
        yield _Section(f"[one_at_a_time.{name}]", each.parameters, list(each.curves.show.values()))


def override_cautions(study: Study) -> tuple[list[str], list[str]]:
    """Notes, and warnings."""
    model, notes, warnings = study.model, list[str](), list[str]()
    for section in _sections(study):
        moved = {name: set(moved_by(model, name)) for name in section.names}
        # A factor leaves the elements to their formulas. Any other column replaces them.
        own = detached(
            model, {e for name in moved if name not in model.arrays for e in moved[name]}
        )
        reached = reached_anywhere(study.plan, own, section.results)
        matter = {name: inputs for name, inputs in moved.items() if inputs & reached}
        # To fix an uncertain input in one scenario is usual, and to fix a swept one is not.
        said = notes if section.heading == "[vary]" else warnings
        said += _replaced_by_scenarios(study.plan, own, section, matter)
        warnings += _replaced_by_start(study.plan, section, matter)
        notes += _held_before_start(study.plan, own, section, matter)
        for name, values in section.grid.axes.items() if section.grid else ():
            if name in model.arrays:
                said = notes if reads_as_factor(min(values), max(values)) else warnings
                said.append(f"{section.heading} {about_factor(model, name)}")
            if name not in matter and len(values) > 1:
                notes.append(
                    f"{section.heading} {name} cannot reach anything that this section records, so "
                    "all its values give the same results."
                )
    return notes, warnings


def _replaced_by_scenarios(
    plan: Plan, model: Model, section: _Section, moved: Mapping[str, set[str]]
) -> Iterator[str]:
    before = model.reach(section.results)
    for scenario, changes in plan.scenarios.items():
        after = _reached_after(model, changes, section.results)
        lost = [name for name, own in moved.items() if own & before and not own & after]
        if not lost:
            continue
        remedy = ""
        if direct := [name for name in lost if name in changes and name.isidentifier()]:
            remedy = f' To build on them, write a change such as {direct[0]} = "0.5*{direct[0]}".'
        yield (
            f"{section.heading} The scenario {scenario} replaces {listing(lost, 6)}, so its runs "
            f"do not use the values that this section gives, though the tables show them.{remedy}"
        )


def _replaced_by_start(
    plan: Plan, section: _Section, moved: Mapping[str, set[str]]
) -> Iterator[str]:
    if not plan.start:
        return
    model, start = plan.model, plan.start
    kept = [] if start.burn_in else counters(model)
    initial = {initial_name(state) for state in model.rates if state not in kept}
    if names := [name for name, own in moved.items() if own <= initial]:
        effect = "where the burn-in begins" if start.burn_in else "which equilibrium is reached"
        yield (
            f"{section.heading} [start] replaces the initial values, so the runs do not have the "
            f"given {listing(names, 6)} at t = 0. At most it decides {effect}."
        )


def _held_before_start(
    plan: Plan, model: Model, section: _Section, moved: Mapping[str, set[str]]
) -> Iterator[str]:
    if plan.start:
        before = model.reach(rates := list(model.rates.values()))
        after = _reached_after(model, plan.start.changes, rates)
        if names := [name for name, own in moved.items() if own & before and not own & after]:
            yield (
                f"{section.heading} [start] replaces {listing(names, 6)} before t = 0, so the "
                "values that this section gives hold only from t = 0, and do not move the start."
            )
