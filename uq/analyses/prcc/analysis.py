"""[prcc]. Its runs are the study's draws, which later analyses such as [summary] use too."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from msgspec import Struct

from uq.analyses.indices.analysis import IndexAnalysis
from uq.analyses.indices.repeats import repeats_in
from uq.analyses.prcc.dependence import add_cautions
from uq.analyses.prcc.design import read_design, unreached_correlations
from uq.analyses.prcc.keep import add_keep_advice, apply_keep
from uq.analyses.prcc.tables import PRCC, RESIDUALS, SIGNIFICANCE_LEVEL
from uq.analyses.prcc.tabulate import tabulate_prcc
from uq.errors import listing
from uq.formats.language.document import Field
from uq.output.contents import Contents, OutputRows
from uq.output.presentation import DIAGNOSTICS, Item, LatexFile, MethodsSentence, PlannedFigure
from uq.output.report.latex import latex_name, tabular
from uq.output.text import counted
from uq.sampling.designs import GivenDraws, LatinHypercube
from uq.study.analysis import Need
from uq.study.context import Context
from uq.study.study import Memory, Request, Section, SharedSettings


class _Settings(Struct):
    n: int
    dummy: bool


class Prcc(IndexAnalysis[None]):
    key = "prcc"
    needs = frozenset({Need.VARIED_INPUTS})
    provides_draws = True
    tables = (PRCC, RESIDUALS)
    table, index = PRCC, "prcc"
    title = index_title = "PRCC"
    driver_rule = f"PRCC, adjusted p < {SIGNIFICANCE_LEVEL:g}"
    is_signed, number_format = True, "+.2f"

    def read(self, field: Field, shared: SharedSettings) -> Request[None]:
        design, warnings = read_design(field, shared)
        description = "given draws" if shared.draws else "draws from the posterior"
        if isinstance(design, GivenDraws) and design.added:
            description += f", with a Latin hypercube of {listing(design.added.inputs, 6)}"
            warnings += unreached_correlations(design.added)
        elif isinstance(design, LatinHypercube) and not shared.given_size:
            description = (
                "Latin hypercube, with a dummy input" if design.dummy else "Latin hypercube"
            )
            if design.correlated:
                description += f"; {listing(design.correlated)} correlated"
            warnings += unreached_correlations(design)
        # Beside the ranks, it holds either seven k by k matrices for the eigendecomposition of
        # their correlations, or three arrays of partial residuals.
        k, n = len(design.inputs), design.size
        working_bytes = n * (8 * k + 50) + 8 * k * max(7 * k, 3 * min(n, 50_000))
        return Request(
            None,
            description,
            design,
            Memory(working_bytes, rows_per_output=k),
            defaults={"n": n, "dummy": design.dummy},
            warnings=warnings,
        )

    def run(self, section: Section[None], context: Context) -> None:
        sample = context.samples[section.label]
        if keep := context.study.keep:
            sample = apply_keep(sample, keep, context)
        else:
            add_keep_advice(sample, context)
        context.draws, findings = sample, context.findings
        is_given = isinstance(sample.design, GivenDraws)
        if is_given and sample.size_drawn < len(sample.inputs) + 3:
            findings.warnings.append(f"{sample.size_drawn} draws are too few for a PRCC.")
            return
        repeats = repeats_in(sample)
        explained = tabulate_prcc(sample, findings, repeats=repeats)
        if is_given:
            add_cautions(sample, explained, repeats, findings)

    def stands_out(self, rows: pd.DataFrame) -> "pd.Series[bool]":
        return rows["p_adjusted"] < SIGNIFICANCE_LEVEL

    def understated(self, contents: Contents, part: OutputRows) -> list[str]:
        """Those in which the output is not monotone, which are the ones with residual plots."""
        if (points := contents.table(RESIDUALS)) is None:
            return []
        is_own = (points["scenario"] == part.scenario) & (points["output"] == part.output)
        return list(points["parameter"][is_own].unique())

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.prcc.figures import draw_residuals, plot_tornado

        caption = "Partial rank correlation of each input with {}."
        yield from self.index_figures(
            contents, plot_tornado, caption, "tornado", with_heat_map=True
        )
        for part in contents.by_output(RESIDUALS, "residual"):
            caption = "How {} both rises and falls with an input, once the others are allowed for."
            yield PlannedFigure(
                f"residuals_{part.stem}",
                DIAGNOSTICS,
                caption.format(part),
                partial(draw_residuals, part.rows),
                RESIDUALS.kind,
                warns=True,
                panel=part.panel(caption),
            )

    def report(self, contents: Contents) -> Iterator[Item]:
        if settings := contents.section(self.key, _Settings):
            yield MethodsSentence(_sampling(contents, settings))
        if contents.table(PRCC) is not None:
            yield MethodsSentence(
                "Sensitivity was measured by partial rank correlation coefficients (Marino et al. "
                "2008). Their 95% Monte Carlo error came from Fisher's transformation, and their "
                "p-values were adjusted within each output (Holm 1979)."
            )
        for part in contents.by_output(PRCC, "prcc"):
            if not part.is_over_time:
                yield LatexFile(f"prcc_{part.stem}", _latex_table(part))


def _sampling(contents: Contents, settings: _Settings) -> str:
    study = contents.settings
    if source := contents.manifest.draws_from:
        text = f"We used {settings.n:,} draws from [{source}]"
    elif drawn := contents.manifest.drawn:
        text = f"We used {settings.n:,} given joint draws of {counted(len(drawn), 'input')}"
        if study.vary.keys() - drawn.keys():
            text += ", with a Latin hypercube sample (McKay et al. 1979) of the others"
    else:
        sets = f"{settings.n:,} sets of {counted(len(study.vary), 'input')}"
        text = f"We drew a Latin hypercube sample (McKay et al. 1979) of {sets}"
    if settings.dummy:
        text += " and a dummy input"
    if study.correlations and not source:
        text += ", with rank correlations imposed (Iman and Conover 1982)"
    if study.keep is None:
        return f"{text}."
    return f"{text}. Only draws with {study.keep} were analysed."


def _latex_table(part: OutputRows) -> str:
    def p_value(value: float) -> str:
        return "$<0.001$" if value < 0.001 else f"${value:.3f}$"

    ranked = part.rows.dropna(subset="prcc").sort_values("prcc", key=abs, ascending=False)
    rows = (
        [
            latex_name(row["parameter"]),
            f"${row['prcc']:+.3f}$",
            f"$({row['ci_low']:+.3f}, {row['ci_high']:+.3f})$",
            p_value(row["p_value"]),
            p_value(row["p_adjusted"]),
        ]
        for row in ranked.to_dict("records")
    )
    return tabular(
        "lrcrr", ["Parameter", "PRCC", r"95\% Monte Carlo interval", "$p$", "Adjusted $p$"], rows
    )
