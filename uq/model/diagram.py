"""The compartments and the labelled arrows of a model's flow diagram."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial, reduce
from operator import and_
from typing import Any

from uq.expr.calculus import is_sum_of_states
from uq.expr.graph import ONE, Expr, input_symbol, labels, state_symbol, total
from uq.expr.printing import show
from uq.expr.terms import Term, TooManyTerms, multiply_out
from uq.formats.language.names import split_element
from uq.model.flows import Flow, Ledger, StateTerm, same_size, same_states
from uq.model.model import Model

MAX_COMPARTMENTS = 16
_MAX_LABEL_LENGTH = 42
_Test = Callable[[Expr], bool]
_Arrow = tuple[str | None, str | None]
"""From and to. None is the outside of the model."""


def flow_diagram(model: Model) -> dict[str, Any] | None:
    """The diagram as plain data, or None if it would be unreadable. An array is one compartment."""
    compartments = list(dict.fromkeys(map(_array_of, model.rates)))
    if len(compartments) > MAX_COMPARTMENTS:
        return None
    try:
        products = _named_products(model)
        arrows, shed = (_arrows(model, flows, products) for flows in _flows(model, products))
    except TooManyTerms:
        return None
    if not arrows and not shed:
        return None
    return {
        "compartments": compartments,
        "infected": list(dict.fromkeys(map(_array_of, model.infected))),
        "stratified": compartments != model.states,
        "flows": [{"from": a, "to": b, "rate": label} for (a, b), label in arrows.items()]
        + [{"from": a, "to": b, "rate": label, "is_shed": True} for (a, b), label in shed.items()],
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


def _flows(model: Model, products: dict[str, Term]) -> tuple[list[Flow], list[Flow]]:
    """The transfers, births and deaths; and what is shed.

    The brackets that a reader would want to see in a label are left whole.
    """
    whole = {factor for term in products.values() for factor in term.factors}
    whole |= {value for value in model.definitions.values() if is_sum_of_states(value)}

    def opens(bracket: Expr, _: Term) -> bool:
        is_complement = bracket.op == "sub" and bracket.args[0] is ONE and not bracket.has_state
        return not is_complement and bracket.op != "if" and bracket not in whole

    def opens_fewer(bracket: Expr, rest: Term) -> bool:
        """This also keeps a force of infection that is a sum, and the room left in 1 - I."""
        is_factor = bracket.has_state and any(x.op == "state" for x in rest.factors)
        is_kept = is_factor and (bracket in model.names or _is_remainder(bracket))
        return not is_kept and opens(bracket, rest)

    @cache
    def is_fraction(factor: Expr) -> bool:
        (value,) = model.at_baseline([factor])
        return value.op == "number" and 0 <= value.value <= 1

    # A bracket that is kept in one equation may be written out in another, and then match nothing.
    readings = []
    for rule in (opens_fewer, opens):
        terms = {state: multiply_out(rate, rule) for state, rate in model.rates.items()}
        flows = Ledger(terms, same_states).flows(partial(_one_source, is_fraction))
        readings.append((terms, flows))
    terms, flows = min(readings, key=lambda x: sum(not (f.source and f.target) for f in x[1]))
    copies = _copies(model, terms, flows)
    kept, shed = [], [flows[i] for i in copies]
    for i, flow in enumerate(flows):
        if not flow.source and (parts := _shed_parts(model, flow, terms)):
            shed += parts
        elif i not in copies:
            kept.append(flow)
    return kept, shed


def _is_remainder(bracket: Expr) -> bool:
    """Whether it is a constant less some states, as N - I - R is."""
    while bracket.op == "sub":
        bracket = bracket.args[0]
    return not bracket.has_state


def _copies(model: Model, terms: dict[str, list[Term]], flows: list[Flow]) -> list[int]:
    """The places of the flows whose source has already sent all that it loses to another state.

    A count of cases gains what the infected gain. The members go to the state that rates use.
    """
    used = set(labels(model.rates.values(), "state"))
    losses = {state: [term for term in terms[state] if term.scale < 0] for state in terms}
    left = Counter((state, same_size(term)) for state in losses for term in losses[state])
    unequal = []
    for i in sorted(range(len(flows)), key=lambda i: flows[i].target not in used):
        if (source := flows[i].source) and flows[i].target:
            if left[source, same_size(flows[i].rate)]:
                left[source, same_size(flows[i].rate)] -= 1
            else:
                unequal.append((i, source))
    return [
        i
        for i, source in unequal
        if not any(flows[i].rate.contains(x) and left[source, same_size(x)] for x in losses[source])
    ]


def _shed_parts(model: Model, inflow: Flow, terms: dict[str, list[Term]]) -> list[Flow]:
    """An inflow as what each of some other states gives off. Empty if it is births or growth."""
    assert inflow.target is not None
    array = _array_of(inflow.target)

    def has_target(term: Term) -> bool:
        return array in map(_array_of, labels(term.factors, "state"))

    def constants(term: Term) -> Counter[Expr]:
        return Counter(factor for factor in term.factors if not factor.has_state)

    # In b*S + b*I, the infected give birth just as the target does.
    own = (gain for gain in terms[inflow.target] if gain.scale > 0 and has_target(gain))
    if any(constants(gain) <= constants(inflow.rate) for gain in own):
        return []
    parts = []
    for part in multiply_out(inflow.rate.expression, lambda x, _: is_sum_of_states(x)):
        states = [factor.label for factor in part.factors if factor.op == "state"]
        if not states or part.scale < 0:
            return []
        source = next((state for state in states if state in model.infected), states[0])
        parts.append(Flow(source, inflow.target, part))
    return parts


def _one_source(is_fraction: _Test, gain: Term, losses: list[StateTerm]) -> list[StateTerm]:
    """The loss that a gain is like, or else one of which it is a share, or else none."""
    if not gain.expression.has_state:
        return []
    sources = [loss for loss in losses if gain.is_like(loss.term)]
    sources = sources or [loss for loss in losses if _is_share(is_fraction, gain, loss.term)]
    # Where two states lose the same, as cells and virus do, the first gives its members.
    return sources[:1]


def _is_share(is_fraction: _Test, gain: Term, loss: Term) -> bool:
    """Whether a gain is a part of a loss, as p*sigma*E is, and not a multiple that is shed."""
    if not (gain.contains(loss) and gain.scale <= -loss.scale):
        return False
    return all(map(is_fraction, Counter(gain.factors) - Counter(loss.factors)))


def _arrows(model: Model, flows: list[Flow], products: dict[str, Term]) -> dict[_Arrow, str]:
    """The label of each arrow. The elements of two arrays share one arrow."""

    def written(rate: Expr) -> str:
        return re.sub(r"\[[^\]]*\]", "", show(rate, model.names))

    rates: dict[_Arrow, dict[_Arrow, list[Term]]] = {}
    for flow in flows:
        arrow = (flow.source and _array_of(flow.source), flow.target and _array_of(flow.target))
        term = _with_names(_per_capita(flow.rate, flow.source), products)
        rates.setdefault(arrow, {}).setdefault((flow.source, flow.target), []).append(term)
    found = {}
    for (source, target), elements in rates.items():
        if source == target:
            continue
        # The last stratum ages out of the model, which is no more shown than other ageing is.
        moves = () if target else rates.get((source, source), {}).values()
        hidden = {written(term.expression) for terms in moves for term in terms}
        forms = [{written(x.expression) for x in terms} - hidden for terms in elements.values()]
        # A term that only some strata have is shown. If the strata differ more, the commonest wins.
        counts, every = Counter(map(frozenset, forms)), set().union(*forms)
        chosen = forms.index(every if every in forms else set(counts.most_common(1)[0][0]))
        terms = [x for x in list(elements.values())[chosen] if written(x.expression) not in hidden]
        if not terms:
            continue
        if len(label := written(_factored(terms))) > _MAX_LABEL_LENGTH:
            infected = set(map(_array_of, model.infected))
            label = "infection" if source and source not in infected and target in infected else "…"
        found[source, target] = label
    return found


def _factored(terms: list[Term]) -> Expr:
    """The sum, with the factors that all its terms share in front."""
    shared = reduce(and_, (Counter(term.factors) for term in terms))
    if len(terms) == 1 or not shared:
        return total(term.expression for term in terms)
    rest = (replace(x, factors=tuple((Counter(x.factors) - shared).elements())) for x in terms)
    return Term(1.0, (*shared.elements(), total(term.expression for term in rest))).expression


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
        if not all(map(factors.get, product.factors)):
            continue  # A stratified model has thousands of products, and counting is slow.
        if Counter(product.factors) <= factors and Counter(product.divisors) <= divisors:
            factors = Counter([input_symbol(name)]) + (factors - Counter(product.factors))
            divisors, scale = divisors - Counter(product.divisors), scale / product.scale
    return Term(scale, tuple(factors.elements()), tuple(divisors.elements()))
