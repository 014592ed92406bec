"""The study's `keep`, which leaves out the draws that fail a test."""

from uq.analyses.prcc.of_draws import values_in_draws
from uq.expr.graph import input_symbol
from uq.formats.language.names import element_name, initial_name, split_element
from uq.model.model import Model
from uq.runs.sample import StoredSample
from uq.simulation.cases import changed_case, drawn_case
from uq.simulation.start import DIED_OUT, DISEASE_FREE
from uq.study.analysis import Need
from uq.study.context import Context
from uq.study.study import Keep


def apply_keep(sample: StoredSample, keep: Keep, context: Context) -> StoredSample:
    """The test is made in the baseline scenario, so that all scenarios keep the same draws."""
    kept = sample.keeping(values_in_draws(sample, [keep.test], "keep", context)[0, 0])
    assert kept.undecided is not None
    undecided = int(kept.undecided.sum())
    warning = (
        f'{kept.size - undecided:,} of {sample.size:,} draws pass keep = "{keep.text}", and only '
        "those are analysed. This can make the inputs dependent, and shift or even turn a PRCC."
    )
    if undecided:
        warning += f" The test has no value in {undecided:,} draws, which count as missing."
    context.findings.warnings.append(warning)
    return kept


def add_keep_advice(sample: StoredSample, context: Context) -> None:
    """To a warning of draws that start free of disease, add a `keep` that would leave them out."""
    study, findings = context.study, context.findings
    if not study.plan.start or any(
        Need.INDEPENDENT_INPUTS in section.analysis.needs for section in study.sections
    ):
        return
    model = study.model
    before = changed_case(model, {}, drawn_case(model, {}, 1), study.plan.start.changes).known
    seeded = sum(before[input_symbol(initial_name(state))].sum() for state in model.infected)
    # A test on R0 would not do: R0 may depend on time, and uses the parameters from t = 0 on.
    test = f"{_infected_at_start(model)} > {DIED_OUT * seeded:.3g}"
    advice = f' To leave them out, add keep = "{test}" above the first [section].'
    findings.warnings = [
        line + advice
        if line.startswith(sample.label.prefix()) and line.endswith(DISEASE_FREE)
        else line
        for line in findings.warnings
    ]


def _infected_at_start(model: Model) -> str:
    """The sum of the infected states' initial values, in the language of outputs."""
    terms = []
    for array, labels in map(split_element, model.infected):
        if labels and set(model.arrays[array]) <= set(model.infected):
            terms.append(f"sum({initial_name(array)})")
        else:
            terms.append(element_name(initial_name(array), [f"'{label}'" for label in labels]))
    return " + ".join(dict.fromkeys(terms))
