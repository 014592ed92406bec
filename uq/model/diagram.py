"""Read the flows between compartments off the equations, for the flow diagram."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

from uq.expr.graph import ONE, Expr, input_symbol, state_symbol, total
from uq.expr.printing import show
from uq.expr.terms import Term, TooManyTerms, multiply_out
from uq.formats.language.names import split_element
from uq.model.model import Model

MAX_COMPARTMENTS = 16
_LONGEST = 34
_Key = tuple[str | None, str | None]


def flow_diagram(model: Model) -> dict[str, Any] | None:
    """None where a diagram would be unreadable. An array is one compartment."""
    names = list(dict.fromkeys(map(_array, model.rates)))
    try:
        flows = _Flows(model).found() if 0 < len(names) <= MAX_COMPARTMENTS else {}
    except TooManyTerms:
        return None
    return (
        {
            "compartments": names,
            "infected": list(dict.fromkeys(map(_array, model.infected))),
            "stratified": names != model.states,
            "flows": [{"from": a, "to": b, "rate": rate} for (a, b), rate in flows.items()],
        }
        if flows
        else None
    )


def _array(name: str) -> str:
    return split_element(name)[0]


class _Flows:
    def __init__(self, model: Model) -> None:
        self.model = model
        # A definition that is one product, such as a force of infection, keeps its name.
        products = {
            name: terms[0]
            for name, value in model.definitions.items()
            if value.op in ("mul", "div")
            and len(terms := multiply_out(value, lambda *_: False)) == 1
        }
        self.named = sorted(products.items(), key=lambda item: -len(item[1].factors))
        self.closed = {part for term in products.values() for part in term.factors}
        self.closed |= {value for value in model.definitions.values() if _is_a_total(value)}
        self.terms = {state: multiply_out(rate, self.opens) for state, rate in model.rates.items()}

    def opens(self, bracket: Expr, _: Term) -> bool:
        is_share = bracket.op == "sub" and bracket.args[0] is ONE and not bracket.has_state
        return not is_share and bracket.op != "if" and bracket not in self.closed

    def found(self) -> dict[_Key, str]:
        losses = [(s, term) for s, terms in self.terms.items() for term in terms if term.scale < 0]
        by_states: dict[object, list[tuple[str, Term]]] = {}
        for state, loss in losses:
            by_states.setdefault(loss.states_only.form, []).append((state, loss))
        flows: dict[_Key, list[Term]] = {}
        spent = set()
        for state, gain in (
            (s, t) for s, terms in self.terms.items() for t in terms if t.scale > 0
        ):
            near = [pair for pair in by_states.get(gain.states_only.form, []) if pair[0] != state]
            sources = [pair for pair in near if gain.is_like(pair[1])] or [
                pair for pair in near if self.is_share(gain, pair[1])
            ]
            # Where two states lose the same, as cells and virus do, the first gives its members.
            source = sources[0][0] if sources and gain.expression.has_state else None
            spent |= set(sources[:1] * bool(source))
            flows.setdefault((source, state), []).append(gain)
        for state, loss in losses:
            if (state, loss) not in spent:
                flows.setdefault((state, None), []).append(replace(loss, scale=-loss.scale))
        merged: dict[_Key, Counter[str]] = {}
        for (source, target), terms in flows.items():
            key = (source and _array(source), target and _array(target))
            if key[0] != key[1]:
                infected, label = self.model.infected, self.label(terms, source)
                if len(label) > _LONGEST:
                    infects = source and source not in infected and target in infected
                    label = "infection" if infects else "…"
                merged.setdefault(key, Counter())[label] += 1
        return {key: labels.most_common(1)[0][0] for key, labels in merged.items()}

    def is_share(self, gain: Term, loss: Term) -> bool:
        """Whether a gain is a part of a loss, as p*sigma*E is, and no multiple that is shed."""
        extra = Counter(gain.factors) - Counter(loss.factors)
        sizes = self.model.at_baseline(extra.elements())
        small = all(size.op == "number" and 0 <= size.value <= 1 for size in sizes)
        return gain.contains(loss) and small and gain.scale <= -loss.scale

    def label(self, terms: list[Term], source: str | None) -> str:
        parts = [self.for_each_member(term, source).expression for term in terms]
        return re.sub(r"\[[^\]]*\]", "", show(total(parts), self.model.names))

    def for_each_member(self, term: Term, source: str | None) -> Term:
        factors, divisors = Counter(term.factors), Counter(term.divisors)
        if source and factors[state_symbol(source)]:
            factors[state_symbol(source)] -= 1
        elif source:
            divisors[state_symbol(source)] += 1
        scale = term.scale
        for name, own in self.named:
            if Counter(own.factors) <= factors and Counter(own.divisors) <= divisors:
                factors = Counter([input_symbol(name)]) + (factors - Counter(own.factors))
                divisors, scale = divisors - Counter(own.divisors), scale / own.scale
        return Term(scale, tuple(factors.elements()), tuple(divisors.elements()))


def _is_a_total(value: Expr) -> bool:
    pending = [value]
    while pending and (node := pending.pop()).op in ("add", "state"):
        pending += node.args
    return value.op == "add" and not pending and node.op == "state"
