"""Advice on draws that start free of disease, which depends on what else the study holds."""

from uq.expr.graph import input_symbol
from uq.formats.language.names import element_name, initial_name, split_element
from uq.model.model import Model
from uq.sampling.designs import Hypercube, Sampled
from uq.simulation.cases import changed_case, drawn_case
from uq.simulation.start import DIED_OUT, DISEASE_FREE
from uq.study.study import Study


def with_keep_advice(study: Study, warnings: list[str]) -> list[str]:
    """The warnings of [prcc], with a `keep` that leaves such draws out if the study can take it."""
    others = (d for d in study.designs.values() if not isinstance(d, Hypercube))
    if not study.plan.start or study.keep or any(isinstance(d, Sampled) for d in others):
        return warnings
    model = study.model
    before = changed_case(model, {}, drawn_case(model, {}, 1), study.plan.start.changes).known
    first = sum(before[input_symbol(initial_name(state))].sum() for state in model.infected)
    # R0 would not do: it may depend on time, and is that of the parameters from t = 0 on.
    test = f"{_infected_at_start(model)} > {DIED_OUT * first:.3g}"
    advice = f' To leave them out, add keep = "{test}" above the first [section].'
    return [
        line + advice if line.startswith("[prcc]") and line.endswith(DISEASE_FREE) else line
        for line in warnings
    ]


def _infected_at_start(model: Model) -> str:
    terms = []
    for array, labels in map(split_element, model.infected):
        if labels and set(model.arrays[array]) <= set(model.infected):
            terms.append(f"sum({initial_name(array)})")
        else:
            terms.append(element_name(initial_name(array), [f"'{label}'" for label in labels]))
    return " + ".join(dict.fromkeys(terms))
