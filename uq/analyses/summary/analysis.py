"""[summary]."""

from collections.abc import Iterator
from dataclasses import replace

from uq.analyses.summary.reading import read_summary
from uq.analyses.summary.tabulate import SUMMARY, tabulate_summary
from uq.expr.graph import Expr
from uq.formats.language.document import Field
from uq.formats.language.names import BASELINE
from uq.output.contents import Contents
from uq.output.figures.labels import digits, readable
from uq.output.presentation import (
    MODEL,
    UNCERTAINTY,
    Bullets,
    Finding,
    Item,
    Lines,
    Passage,
    table_passages,
)
from uq.output.text import aligned, titled
from uq.study.analysis import Analysis, Need
from uq.study.context import Context
from uq.study.study import Request, Section, SharedSettings

Expressions = dict[str, Expr]
_MAX_SENTENCES, _MAX_LINES = 24, 12


class Summary(Analysis[Expressions]):
    key = "summary"
    needs = frozenset({Need.DRAWS})
    tables = (SUMMARY,)
    chapter = UNCERTAINTY

    def read(self, field: Field, shared: SharedSettings) -> Request[Expressions]:
        expressions = read_summary(field, shared.scope, [*shared.varied, *(shared.draws or ())])
        return Request(
            expressions,
            description=None,
            expressions=list(expressions.values()),
            definitions={name: str(entry.value) for name, entry in field.entries().items()},
        )

    def run(self, section: Section[Expressions], context: Context) -> None:
        if section.spec and context.draws:
            tabulate_summary(context.draws, section.spec, context)

    def report(self, contents: Contents) -> Iterator[Item]:
        if (table := contents.table(SUMMARY)) is None:
            return
        written = contents.section(self.key, dict[str, object]) or {}
        yield Passage(MODEL, "Summary", [Bullets([(k, str(text)) for k, text in written.items()])])
        for passage in table_passages(contents, SUMMARY, self.chapter, "Statistics over the draws"):
            yield replace(passage, leads=True)
        for row in table.dropna(subset="value").head(_MAX_SENTENCES).to_dict("records"):
            has_interval = row["ci_low"] < row["ci_high"]
            if row["scenario"] == BASELINE and row["value"] == 0 and not has_interval:
                continue  # It compares scenarios.
            text = readable(row["name"])
            if row["scenario"] != BASELINE:
                text += f" in the scenario {row['scenario']}"
            text += f" is {digits(row['value'])}"
            if has_interval:
                text += f" (95% interval {digits(row['ci_low'])} to {digits(row['ci_high'])})"
            yield Finding("Summary", f"{text}.")

    def terminal(self, contents: Contents) -> Iterator[Lines]:
        if (table := contents.table(SUMMARY)) is None:
            return
        rows = []
        for row in table.dropna(subset="value").head(_MAX_LINES).to_dict("records"):
            low, high = row["ci_low"], row["ci_high"]
            interval = f"({low:.4g} to {high:.4g})" if low < high else ""
            rows.append((row["name"], row["scenario"], f"{row['value']:.6g}", interval))
        yield Lines(titled("Summary, with 95% intervals", aligned(rows)))
