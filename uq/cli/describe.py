"""What `uq check` prints."""

from collections.abc import Sequence

from uq.algebra.graph import Expr
from uq.algebra.printing import format_number, show
from uq.errors import InputError
from uq.model.model import Model
from uq.study.study import Grid, Study
from uq.threshold.baseline import derive_r0


def aligned(rows: Sequence[Sequence[str]], indent: int = 2) -> list[str]:
    widths = [min(40, max(map(len, column))) for column in zip(*rows, strict=True)]
    padded = ([cell.ljust(w) for cell, w in zip(row, widths, strict=True) if w] for row in rows)
    return [" " * indent + "  ".join(cells).rstrip() for cells in padded]


def section(title: str, lines: list[str]) -> list[str]:
    return ["", title, *lines] if lines else []


def matrix_lines(title: str, names: list[str], matrix: list[list[float]]) -> list[str]:
    rows = [[name, *(f"{x:.6g}" for x in row)] for name, row in zip(names, matrix, strict=True)]
    return [f"  {title}:", *aligned([["", *names], *rows], indent=4)]


def describe_model(model: Model) -> list[str]:
    def equation(left: str, value: Expr, known: dict[Expr, str]) -> str:
        return f"  {left} = {show(value, known)}"

    equations = [
        equation(name, value, {other: n for other, n in model.names.items() if other is not value})
        for name, value in model.definitions.items()
    ]
    equations += [equation(f"d{s}/dt", rate, model.names) for s, rate in model.rates.items()]
    parameters = model.parameters
    return [
        f"Model: {model.name}" + f" ({model.source})" * bool(model.source),
        f"{len(model.states)} states, {len(parameters)} parameters"
        + f"; time unit: {model.time_unit}" * bool(model.time_unit),
        *section("Equations", equations),
        *section("Parameters", _inputs(model, list(parameters))),
        *section(
            "Initial values", _inputs(model, [n for n in model.inputs if n not in parameters])
        ),
        *section("R0 by the next-generation matrix", _r0(model) if model.infected else []),
    ]


def _inputs(model: Model, names: list[str]) -> list[str]:
    rows = []
    for name in names:
        entry = model.inputs[name]
        details = [
            entry.derived and f"derived: {show(entry.formula)}",
            entry.about,
            entry.bounds_text != "[-inf, inf]" and f"bounds {entry.bounds_text}",
            entry.fixed and "fixed",
        ]
        value = f"{model.baseline[name]:.12g}"
        rows.append((name, value, entry.unit, "; ".join(str(d) for d in details if d)))
    return aligned(rows)


def _r0(model: Model) -> list[str]:
    try:
        found = derive_r0(model)
    except InputError as error:
        return [f"  {line}" for p in error.problems for line in [p.cause, *p.remedy.splitlines()]]
    state = ", ".join(f"{name} = {value:.6g}" for name, value in found.disease_free.items())
    lines = [f"  new infections into {s}: {rate}" for s, rate in found.new_infections.items()]
    lines += [f"  disease-free state: {state}"] * bool(state)
    lines += matrix_lines("F", found.infected, found.F) + matrix_lines("V", found.infected, found.V)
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


def describe_study(study: Study) -> list[str]:
    analyses = []
    if study.prcc:
        design = "Latin hypercube" + ", with a dummy input" * study.prcc.dummy
        analyses.append(("prcc", f"{study.prcc.n:,}", design))
    analyses += [(f"sweep.{name}", f"{g.size:,}", _grid(g)) for name, g in study.sweeps.items()]
    for name, part in study.trajectories.items():
        shown = f"{', '.join(part.show)} to t = {part.t_end:g}; {_grid(part.grid)}".rstrip("; ")
        analyses.append((f"trajectories.{name}", f"{part.grid.size:,}", shown))
    for name, each in study.one_at_a_time.items():
        changes = f"±{100 * each.share:g}% in {', '.join(each.parameters)}"
        analyses.append((f"one_at_a_time.{name}", str(each.size), changes))
    analyses += [(f"threshold.{name}".rstrip("."), "", "") for name in study.thresholds]
    for name, own in study.bifurcations.items():
        span = f"{own.parameter} from {own.span[0]:g} to {own.span[1]:g}"
        analyses.append((f"bifurcation.{name}", "", span))
    if study.published:
        analyses.append(("published", "", f"{len(study.published)} printed figures"))
    varied = [
        (name, f"{type(d).__name__.lower()}({d.low:.6g}, {d.high:.6g})")
        for name, d in study.varied.items()
    ]
    seed = "to be drawn" if study.seed is None else study.seed
    atol = "from the model's scale" if study.tolerances.atol is None else study.tolerances.atol
    span = f"; t_end {study.t_end:g}" if study.t_end else ""
    return [
        *describe_model(study.model),
        *section("Varied inputs", aligned(varied) + [f"  {note}" for note in study.notes]),
        *section("Outputs", aligned([(n, o.written) for n, o in study.outputs.items()])),
        *section("Analyses, and their runs", aligned(analyses)),
        "",
        f"{study.size:,} runs; seed {seed}{span}; rtol {study.tolerances.rtol:g}; atol {atol}",
    ]
