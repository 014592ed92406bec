"""The rankings are read off the other analyses' tables, so they have no section or table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from uq.analyses.indices.analysis import IndexAnalysis
from uq.formats.language.names import BASELINE
from uq.output.contents import Contents, OutputRows
from uq.output.figures.labels import in_words, of_output, readable, short_name
from uq.output.numbers import digits
from uq.output.presentation import SENSITIVITY, Item, Lines, OutputFinding, PlannedFigure
from uq.output.text import aligned, joined, shortened, titled
from uq.runs.sample import Target
from uq.sampling.designs import DUMMY
from uq.study.analysis import Analysis

_IN_SENTENCE, _IN_LINE, _MAX_LINES = 3, 4, 12


@dataclass
class Rankings(Analysis[None]):
    methods: Sequence[IndexAnalysis[Any]]

    chapter = SENSITIVITY

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.rankings.figures import draw_rankings

        parts: dict[str, OutputRows] = {}
        sizes: dict[str, dict[str, pd.Series[float]]] = {}
        for method in self.methods:
            for part in contents.by_output(method.table, method.index):
                if not part.is_over_time:
                    indices = part.rows.set_index("parameter")[method.index].abs()
                    parts.setdefault(part.stem, part)
                    sizes.setdefault(part.stem, {})[method.title] = indices.drop(
                        DUMMY, errors="ignore"
                    )
        for stem, part in parts.items():
            # The indices of groups cannot be ranked beside those of single inputs.
            inputs = max((set(indices.index) for indices in sizes[stem].values()), key=len)
            ranks = {
                title: indices.rank(ascending=False, method="min")
                for title, indices in sizes[stem].items()
                if set(indices.index) == inputs
            }
            if len(ranks) > 1 and len(inputs) > 1:
                caption = "How the methods rank the inputs of {}. The strongest has rank 1."
                draw = partial(draw_rankings, pd.DataFrame(ranks), of_output(part.rows))
                yield PlannedFigure(
                    f"rankings_{stem}",
                    self.chapter,
                    caption.format(part),
                    draw,
                    folded=len(contents.scenarios) > 1,
                    panel=part.panel(caption),
                )

    def report(self, contents: Contents) -> Iterator[Item]:
        manifest, has_scenarios = contents.manifest, len(contents.scenarios) > 1
        methods = [method for method in self.methods if method.driver_rule]
        if manifest.drawn or manifest.draws_from or contents.settings.correlations:
            methods.sort(key=lambda method: not method.allows_dependence)
        sound: list[tuple[str, str]] = []
        doubtful: list[tuple[str, str]] = []
        for method in methods:
            in_baseline = set()
            for part in contents.by_output(method.table, method.index):
                # The baseline speaks for all scenarios, unless the output has no indices there.
                if part.output in in_baseline:
                    continue
                text = _sentence(method, part, has_scenarios)
                if missed := [readable(name) for name in method.understated(contents, part)]:
                    text += (
                        f" It both rises and falls with {joined(missed)}, which {method.title} "
                        "understates."
                    )
                (doubtful if missed else sound).append((part.output, text))
                if part.scenario == BASELINE:
                    in_baseline.add(part.output)
        described = set[str]()
        for output, text in sound + doubtful:
            yield OutputFinding(output, text, folded=output in described)
            described.add(output)

    def terminal(self, contents: Contents) -> Iterator[Lines]:
        for method in (method for method in self.methods if method.driver_rule):
            # The baseline comes first, since a long list is cut short.
            parts = list(contents.by_output(method.table, method.index))
            table = contents.table(method.table)
            scenarios = [] if table is None else list(table["scenario"].unique())
            parts.sort(key=lambda part: scenarios.index(part.scenario))
            rows = [
                (
                    str(
                        Target(
                            short_name(p.scenario) if p.scenario != BASELINE else BASELINE,
                            p.output,
                        )
                    ),
                    _line(method, p),
                )
                for p in parts
            ]
            lines = shortened(aligned(rows), _MAX_LINES)
            yield Lines(titled(f"Top drivers ({method.driver_rule})", lines))


def _drivers(method: IndexAnalysis[Any], part: OutputRows) -> dict[str, float]:
    """The inputs that stand out, the strongest first. Over time, each is taken at its strongest."""
    rows = part.rows[method.stands_out(part.rows) & (part.rows["parameter"] != DUMMY)]
    rows = rows.sort_values(method.index, key=abs, ascending=False).drop_duplicates("parameter")
    return dict(zip(rows["parameter"], rows[method.index], strict=True))


def _line(method: IndexAnalysis[Any], part: OutputRows) -> str:
    strongest = list(_drivers(method, part).items())[:_IN_LINE]
    if not strongest:
        return "none stands out"
    listed = ", ".join(f"{name} {index:{method.number_format}}" for name, index in strongest)
    return f"{listed} (each at its strongest)" if part.is_over_time else listed


def _sentence(method: IndexAnalysis[Any], part: OutputRows, has_scenarios: bool) -> str:
    start = f"In {in_words(part.scenario)} it" if has_scenarios else "It"
    if not (drivers := list(_drivers(method, part).items())[:_IN_SENTENCE]):
        return f"{start} has no input whose {method.index_title} stands out."
    by_verb: dict[str, list[str]] = {}
    for name, index in drivers:
        verb = "rises most with" if index > 0 else "falls most with"
        number = format(index, method.number_format).replace("-", "−")
        number = digits(index) if method.number_format.endswith("g") else number
        if not by_verb:
            number = f"{method.index_title} {'up to ' if part.is_over_time else ''}{number}"
        # Over time an index may change its sign, so no direction is claimed.
        verb = verb if method.is_signed and not part.is_over_time else "depends most on"
        by_verb.setdefault(verb, []).append(f"{readable(name)} ({number})")
    clauses = [f"{verb} {joined(inputs)}" for verb, inputs in by_verb.items()]
    return f"{start} {', and '.join(clauses)}."
