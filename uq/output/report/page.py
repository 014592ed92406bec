"""report.html: one file that needs no network, with every piece of a user's text escaped.

This is the shell: the model, and the places that the analyses fill with their items and figures.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from uq.formats.language.mathml import equations_as_mathml
from uq.output.contents import Contents
from uq.output.figures import gallery
from uq.output.figures.appearance import Appearance, appearing, current
from uq.output.figures.labels import readable
from uq.output.names import file_stem
from uq.output.presentation import (
    FINDINGS,
    MODEL,
    Bullets,
    Headline,
    Item,
    LatexFile,
    Passage,
    PlannedFigure,
    Presenter,
    Table,
    chapters_of,
    in_order,
)
from uq.output.report.chapters import fill_chapters
from uq.output.report.findings import findings_of
from uq.output.report.latex import parameter_latex
from uq.output.report.messages import grouped
from uq.output.report.methods import methods_paragraph
from uq.output.report.tables import format_table, parameter_table
from uq.output.text import counted

_MAX_EQUATIONS = 300
_UNFOLDED_ROWS = 15  # A longer list of equations or parameters is folded away.


def write_report(
    contents: Contents,
    presenters: Sequence[Presenter],
    appearance: Appearance,
    folder: Path,
    draw: Callable[[list[PlannedFigure]], None] = lambda _: None,
) -> None:
    """Write the report and the LaTeX tables. The figures are in `folder` once `draw` returns."""
    planned = gallery.plan_figures(contents, presenters, appearance)
    drawn = gallery.within_limit(planned)
    manifest, written = contents.manifest, contents.settings.model
    with appearing(appearance):
        items, leading = list(_model_items(contents)), list[str]()
        for presenter in presenters:
            items += (own := list(presenter.report(contents)))
            if in_order(own, Headline):
                leading.insert(0, presenter.chapter)
        passages, figures = in_order(items, Passage), [f for f in drawn if f.in_report]
        titles = chapters_of(presenters)
        shown_findings, folded_findings = findings_of(contents, items)
        template, methods = _template(contents, presenters), methods_paragraph(contents, items)
        draw(drawn)
        chapters = fill_chapters(titles, leading, passages, figures, folder / "figures")
        page = template.render(
            manifest=manifest,
            headlines=in_order(items, Headline),
            opening=chapters.pop(FINDINGS),
            findings=shown_findings,
            more_findings=folded_findings,
            errors=grouped(manifest.errors, contents),
            warnings=grouped(manifest.warnings, contents),
            notes=grouped(manifest.notes, contents),
            model_file=written if isinstance(written, dict) else {},
            max_equations=_MAX_EQUATIONS,
            unfolded_rows=_UNFOLDED_ROWS,
            chapters=[c for c in chapters.values() if c.shown or c.folded or c.title == MODEL],
            model_title=MODEL,
            more_figures=len(planned) - len(drawn),
            methods=methods,
        )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    _write_latex(in_order(items, LatexFile), folder / "latex")


def _write_latex(files: Sequence[LatexFile], folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)  # A helper that failed may have begun it.
    folder.mkdir()
    for file in files:
        stem = file_stem(file.stem)
        while (folder / f"{stem}.tex").exists():
            stem += "_"
        (folder / f"{stem}.tex").write_text(file.text, encoding="utf-8")


def _template(contents: Contents, presenters: Sequence[Presenter]) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    by_kind = {table.kind: table for presenter in presenters for table in presenter.tables}
    types = {stem: by_kind.get(record.kind) for stem, record in contents.manifest.tables.items()}
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["typeset"] = _typeset
    environment.filters["counted"] = counted
    environment.filters["formatted"] = lambda table: format_table(table, types.get(table.source))
    return environment.get_template("page.html")


def _typeset(text: str) -> list[tuple[Markup, Markup]]:
    """The two sides of each equation, as MathML. The typesetter escapes the user's text."""
    return [(Markup(left), Markup(right)) for left, right in equations_as_mathml(text)]


def _model_items(contents: Contents) -> Iterator[Item]:
    settings = contents.settings
    if len(parameters := parameter_table(contents)):
        is_long = len(parameters) > _UNFOLDED_ROWS
        yield Passage(MODEL, "Parameters and initial values", [Table(parameters)], folded=is_long)
        yield LatexFile("parameters", parameter_latex(parameters))
    if settings.scenarios:
        changes = [(name, _assignments(values)) for name, values in settings.scenarios.items()]
        table = pd.DataFrame([(contents.scenarios[0], "none"), *changes])
        yield Passage(MODEL, "Scenarios", [Table(table.set_axis(["scenario", "changes"], axis=1))])
    if settings.outputs:
        outputs = [(_with_name(name), text) for name, text in settings.outputs.items()]
        yield Passage(MODEL, "Outputs", [Bullets(outputs)], folded=len(outputs) > _UNFOLDED_ROWS)


def _with_name(output: str) -> str:
    """Warnings and files go by an output's name, so that is given beside its label."""
    return f"{readable(output)} ({output})" if output in current().labels else output


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())
