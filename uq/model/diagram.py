"""The compartments and the labelled arrows of a model's flow diagram."""

import re
from collections import Counter
from functools import partial
from typing import Any

from uq.expr.calculus import is_sum_of_states
from uq.expr.graph import ONE, Expr, input_symbol, state_symbol, total
from uq.expr.printing import show
from uq.expr.terms import Term, TooManyTerms, multiply_out
from uq.formats.language.names import split_element
from uq.model.flows import Flow, Ledger, StateTerm, same_states
from uq.model.model import Model

MAX_COMPARTMENTS = 16
_MAX_LABEL_LENGTH = 34
_Arrow = tuple[str | None, str | None]
"""From and to. None is the outside of the model."""


def flow_diagram(model: Model) -> dict[str, Any] | None:
    """The diagram as plain data, or None if it would be unreadable. An array is one compartment."""
    compartments = list(dict.fromkeys(map(_array_of, model.rates)))
    if len(compartments) > MAX_COMPARTMENTS:
        return None
    try:
        products = _named_products(model)
        arrows = _arrows(model, _flows(model, products), products)
    except TooManyTerms:
        return None
    if not arrows:
        return None
    return {
        "compartments": compartments,
        "infected": list(dict.fromkeys(map(_array_of, model.infected))),
        "stratified": compartments != model.states,
        "flows": [{"from": a, "to": b, "rate": label} for (a, b), label in arrows.items()],
    }


def _array_of(name: str) -> str:
    return split_element(name)[0]


def _named_products(model: Model) -> dict[str, Term]:
    """The definitions that are one product, such as a force of infection, the longest first."""
    products = {}
    for name, value in model.definitions.items():
        if value.op in ("mul", "div") and len(terms := multiply_out(value, lambda *_: False)) == 1:
            products[name] = terms[0]
    return dict(sorted(products.items(), key=lambda item: -len(item[1].factors)))


def _flows(model: Model, products: dict[str, Term]) -> list[Flow]:
    """The flows, with the brackets left whole that a reader would want to see in a label."""
    whole = {factor for term in products.values() for factor in term.factors}
    whole |= {value for value in model.definitions.values() if is_sum_of_states(value)}

    def opens(bracket: Expr, _: Term) -> bool:
        is_complement = bracket.op == "sub" and bracket.args[0] is ONE and not bracket.has_state
        return not is_complement and bracket.op != "if" and bracket not in whole

    terms = {state: multiply_out(rate, opens) for state, rate in model.rates.items()}
    return Ledger(terms, same_states).flows(partial(_one_source, model))


def _one_source(model: Model, gain: Term, losses: list[StateTerm]) -> list[StateTerm]:
    """The loss that a gain is like, or else one of which it is a share, or else none."""
    if not gain.expression.has_state:
        return []
    sources = [loss for loss in losses if gain.is_like(loss.term)]
    sources = sources or [loss for loss in losses if _is_share(model, gain, loss.term)]
    # Where two states lose the same, as cells and virus do, the first gives its members.
    return sources[:1]


def _is_share(model: Model, gain: Term, loss: Term) -> bool:
    """Whether a gain is a part of a loss, as p*sigma*E is, and not a multiple that is shed."""
    extra = model.at_baseline((Counter(gain.factors) - Counter(loss.factors)).elements())
    are_fractions = all(factor.op == "number" and 0 <= factor.value <= 1 for factor in extra)
    return gain.contains(loss) and are_fractions and gain.scale <= -loss.scale


def _arrows(model: Model, flows: list[Flow], products: dict[str, Term]) -> dict[_Arrow, str]:
    """The label of each arrow. Between two arrays it is the commonest among their elements."""
    rates: dict[_Arrow, list[Term]] = {}
    for flow in flows:
        rates.setdefault((flow.source, flow.target), []).append(flow.rate)
    labels: dict[_Arrow, Counter[str]] = {}
    for (source, target), terms in rates.items():
        arrow = (source and _array_of(source), target and _array_of(target))
        if arrow[0] == arrow[1]:
            continue
        rate = total(_with_names(_per_capita(term, source), products).expression for term in terms)
        label = re.sub(r"\[[^\]]*\]", "", show(rate, model.names))
        if len(label) > _MAX_LABEL_LENGTH:
            infects = source and source not in model.infected and target in model.infected
            label = "infection" if infects else "…"
        labels.setdefault(arrow, Counter())[label] += 1
    return {arrow: counts.most_common(1)[0][0] for arrow, counts in labels.items()}


def _per_capita(term: Term, source: str | None) -> Term:
    """The term divided by the state that it leaves."""
    factors, divisors = Counter(term.factors), Counter(term.divisors)
    if source and factors[state_symbol(source)]:
        factors[state_symbol(source)] -= 1
    elif source:
        divisors[state_symbol(source)] += 1
    return Term(term.scale, tuple(factors.elements()), tuple(divisors.elements()))


def _with_names(term: Term, products: dict[str, Term]) -> Term:
    """The term with each named product in it replaced by its name."""
    scale, factors, divisors = term.scale, Counter(term.factors), Counter(term.divisors)
    for name, product in products.items():
        if Counter(product.factors) <= factors and Counter(product.divisors) <= divisors:
            factors = Counter([input_symbol(name)]) + (factors - Counter(product.factors))
            divisors, scale = divisors - Counter(product.divisors), scale / product.scale
    return Term(scale, tuple(factors.elements()), tuple(divisors.elements()))
