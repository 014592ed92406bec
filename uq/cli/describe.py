"""What `uq check` prints."""

import itertools
from collections.abc import Mapping, Sequence

from uq.errors import InputError, clipped, listing
from uq.execution.resources import in_units, needs_of
from uq.expr.graph import Expr
from uq.expr.printing import format_number, show
from uq.formats.language.names import split_element
from uq.model.model import Model
from uq.model.r0.baseline import derive_r0
from uq.sampling.designs import Design, Fourier, Grid, Hypercube, Morris, Saltelli
from uq.study.study import Study

_MOST_LINES, _MOST_INFECTED = 40, 12


def aligned(rows: Sequence[Sequence[str]], indent: int = 2) -> list[str]:
    widths = [min(40, max(map(len, column))) for column in zip(*rows, strict=True)]
    padded = ([cell.ljust(w) for cell, w in zip(row, widths, strict=True) if w] for row in rows)
    return [" " * indent + "  ".join(cells).rstrip() for cells in padded]


def section(title: str, lines: list[str]) -> list[str]:
    return ["", title, *lines] if lines else []


def matrix_lines(title: str, names: list[str], matrix: list[list[float]]) -> list[str]:
    rows = [[name, *(f"{x:.6g}" for x in row)] for name, row in zip(names, matrix, strict=True)]
    return [f"  {title}:", *aligned([["", *names], *rows], indent=4)]


def shortened(lines: list[str], most: int = _MOST_LINES) -> list[str]:
    return (
        lines
        if len(lines) <= most
        else [*lines[: most - 1], f"  and {len(lines) - most + 1:,} more"]
    )


def _equations(model: Model) -> list[str]:
    """Of a large array, only the first and the last element."""
    hidden = {name for own in model.arrays.values() if len(own) > 4 for name in own[1:-1]}
    lines = []
    for name, value in model.definitions.items():
        if name in model.series:
            own = model.series[name]
            lines.append(f"  {name}: data from t = {own.start:g} to {own.end:g}")
        elif name not in hidden:
            others = {other: n for other, n in model.names.items() if other is not value}
            lines.append(f"  {name} = {show(value, others)}")
    rates = ((state, rate) for state, rate in model.rates.items() if state not in hidden)
    lines += [f"  d{state}/dt = {show(rate, model.names)}" for state, rate in rates]
    return [clipped(line, 400) for line in lines]


def _events(model: Model) -> list[str]:
    lines = []
    for event in model.events:
        moment = f"when {show(event.when, model.names)}" if event.when else ""
        moment = moment or "at t = " + listing(show(time, model.names) for time in event.at)
        lines.append(f"  {moment}" + (f", and every {show(event.every)}" if event.every else ""))
        changes = [
            f"    {target.label} = {show(new, model.names)}" for target, new in event.changes
        ]
        lines += shortened(changes, 12)
    return lines


def _notes(notes: Sequence[str]) -> list[str]:
    return section("Notes", [f"  {note}" for note in notes])


def describe_model(model: Model) -> list[str]:
    return [*_model(model), *_notes(model.file_notes)]


def _model(model: Model) -> list[str]:
    parameters = model.parameters
    facts = [f"{len(model.states)} states, {len(parameters)} parameters"]
    if model.time_unit:
        facts.append(f"time unit: {model.time_unit}")
    if model.start_date:
        facts.append(f"t = 0 is {model.start_date}")
    return [
        f"Model: {model.name} ({model.source})" if model.source else f"Model: {model.name}",
        "; ".join(facts),
        *section("Axes", aligned([(axis.name, listing(axis.labels)) for axis in model.axes])),
        *section("Equations", _equations(model)),
        *section("Events", _events(model)),
        *section("Parameters", _inputs(model, list(parameters))),
        *section(
            "Initial values", _inputs(model, [n for n in model.inputs if n not in parameters])
        ),
        *section("R0 by the next-generation matrix", _r0(model) if model.infected else []),
    ]


def _inputs(model: Model, names: list[str]) -> list[str]:
    rows, matrices = [], []
    for name, elements in itertools.groupby(names, lambda name: split_element(name)[0]):
        inputs = [model.inputs[element] for element in model.arrays.get(name, elements)]
        entry = inputs[0]
        formula = "derived" if inputs[1:] else f"derived: {show(entry.formula)}"
        details = [
            f"solved from {entry.equation.text}"
            if entry.equation
            else any(i.derived for i in inputs) and formula,
            entry.about,
            entry.bounds_text != "[-inf, inf]" and f"bounds {entry.bounds_text}",
            entry.fixed and "fixed",
        ]
        shape = model.shapes.get(name, ())
        value = (
            "by " + ", ".join(axis.name for axis in shape)
            if shape
            else f"{model.baseline[name]:.12g}"
        )
        rows.append((name, value, entry.unit, "; ".join(str(d) for d in details if d)))
        matrices.append(_array_lines(model, name) if shape else [])
    return [
        line for row, below in zip(aligned(rows), matrices, strict=True) for line in [row, *below]
    ]


def _array_lines(model: Model, name: str) -> list[str]:
    """The last axis runs across."""
    *down, across = model.shapes[name]
    values = (f"{model.baseline[element]:.6g}" for element in model.arrays[name])
    rows = [
        [",".join(labels), *itertools.islice(values, len(across.labels))]
        for labels in itertools.product(*(axis.labels for axis in down))
    ]
    return shortened(aligned([["", *across.labels], *rows], indent=6))


def _r0(model: Model) -> list[str]:
    try:
        found = derive_r0(model)
    except InputError as error:
        return [f"  {line}" for p in error.problems for line in [p.cause, *p.remedy.splitlines()]]
    state = listing(f"{name} = {value:.6g}" for name, value in found.disease_free.items())
    new = found.new_infections.items()
    lines = [f"  new infections into {s}: {clipped(rate, 200)}" for s, rate in new]
    lines = shortened(lines, 9)
    if state:
        lines.append(f"  disease-free state: {state}")
    if len(found.infected) <= _MOST_INFECTED:
        lines += matrix_lines("F", found.infected, found.F)
        lines += matrix_lines("V", found.infected, found.V)
    name = "ngm_R0" if "R0" in model.symbols else "R0"
    if found.depends_on_time:
        return [*lines, f"  at({name}, 0) = {found.r0:.12g}, with time frozen: F or V depends on t"]
    return [*lines, f"  {name} = {found.r0:.12g}"]


def _grid(grid: Grid) -> str:
    return "; ".join(
        f"{name} = {', '.join(map(format_number, values))}"
        if len(values) <= 6
        else f"{name}: {len(values):,} values from {min(values):g} to {max(values):g}"
        for name, values in grid.axes.items()
    )


def _design(design: Design) -> str:
    match design:
        case Hypercube():
            text = "Latin hypercube, with a dummy input" if design.dummy else "Latin hypercube"
            return f"{text}; {listing(design.correlated)} correlated" if design.correlated else text
        case Saltelli():
            order = "second" if design.second_order else "first and total"
            return f"{design.n:,} base rows; {order} order of {listing(design.groups, 8)}"
        case Morris():
            return f"{design.n:,} trajectories on {design.levels} levels"
        case Fourier():
            return f"{design.n:,} points on a curve for each input"
    assert isinstance(design, Grid)
    return _grid(design)


def _analyses(study: Study) -> list[str]:
    rows = [
        (name.replace("_", ".", 1), design.size, _design(design))
        for name, design in study.designs.items()
    ]
    for name, part in study.trajectories.items():
        shown = f"{listing(part.show)} to t = {part.t_end:g}; {_grid(part.grid)}".rstrip("; ")
        rows.append((f"trajectories.{name}", part.grid.size, shown))
    for name, each in study.one_at_a_time.items():
        changes = f"±{100 * each.share:g}% in {', '.join(each.parameters)}"
        rows.append((f"one_at_a_time.{name}", each.size, changes))
    rows += [(f"threshold.{name}".rstrip("."), 0, "") for name in study.thresholds]
    for name, own in study.bifurcations.items():
        span = f"{own.parameter} from {own.span[0]:g} to {own.span[1]:g}"
        rows.append((f"bifurcation.{name}", 0, span))
    if study.published:
        rows.append(("published", 0, f"{len(study.published)} printed figures"))
    scenarios = len(study.plan.scenario_names)
    return aligned([(name, f"{n * scenarios:,}" if n else "", text) for name, n, text in rows])


def _changes(changes: Mapping[str, Expr]) -> str:
    return listing((f"{name} = {show(value)}" for name, value in changes.items()), 6)


def describe_study(study: Study) -> list[str]:
    plan, needs = study.plan, needs_of(study)
    varied = [(name, own.written("{:.6g}".format)) for name, own in study.varied.items()]
    start = []
    if plan.start:
        origin = f"a burn-in of {plan.start.burn_in:g}" if plan.start.burn_in else "the equilibrium"
        changes = f", with {_changes(plan.start.changes)}" if plan.start.changes else ""
        start = [f"  {origin}{changes}"]
    seed = "to be drawn" if study.seed is None else study.seed
    atol = "from the model's scale" if plan.tolerances.atol is None else plan.tolerances.atol
    memory, solver = in_units(needs.memory), plan.tolerances.solver
    span = f"; t_end {plan.t_end:g}" if plan.t_end else ""
    return [
        *_model(study.model),
        *section("Parameter table", aligned(list(study.readings.items()))),
        *section("Varied inputs", aligned(varied)),
        *section("Start", start),
        *section("Scenarios", aligned([(n, _changes(own)) for n, own in plan.scenarios.items()])),
        *section("Outputs", aligned(list(study.written.get("outputs", {}).items()))),
        *section(
            "Summary", aligned([(n, str(v)) for n, v in study.written.get("summary", {}).items()])
        ),
        *section("Analyses, and their runs", _analyses(study)),
        *_notes(study.notes),
        "",
        f"{study.size:,} runs: about {in_units(needs.disk)} on disk, and {memory} of memory",
        f"seed {seed}{span}; solver {solver}; rtol {plan.tolerances.rtol:g}; atol {atol}",
    ]
