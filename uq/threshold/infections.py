"""Tell new infections from the other flows, and trace each infected state to its source.

A new infection enters an infected state by contact: it is a product of a factor that vanishes
without the infected and one that vanishes without the uninfected, and that uninfected state
loses members by contact with the same infected.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from uq.algebra.calculus import derivatives
from uq.algebra.graph import TIME, ZERO, Expr, labels, state_symbol, substitute, total
from uq.algebra.numeric import Value, compute
from uq.algebra.printing import show
from uq.errors import refuse
from uq.model.model import Model
from uq.threshold.terms import Term, TooManyTerms, multiply_out


@dataclass(frozen=True)
class Infections:
    """The rate of new infections into each infected state, and where its members came from.

    `origins` lacks the states that hold no hosts, such as free virus or contaminated water.
    """

    rates: dict[str, Expr]
    origins: dict[str, str]
    warnings: tuple[str, ...]


def find_infections(model: Model) -> Infections:
    try:
        return _Finder(model).find()
    except TooManyTerms:
        cause = "the equations have too many terms to search for new infections"
        raise refuse(model.place, cause, "Simplify the products of sums in them.") from None


class _Finder:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.infected = set(model.infected)
        self.no_infected = {state_symbol(state): ZERO for state in model.infected}
        self.no_others = {state_symbol(s): ZERO for s in model.rates if s not in self.infected}
        self.kind = cache(self._kind)
        self.terms = cache(lambda state: self.split(model.rates[state]))
        # Inputs and states that are all positive, for questions of size that zeros would hide.
        self.typical: dict[Expr, Value] = {
            symbol: np.float64(model.baseline.get(symbol.label) or 1e-3)
            for symbol in model.symbols.values()
            if symbol.op == "input"
        }
        self.typical |= {state_symbol(state): np.float64(1) for state in model.rates}

    def _kind(self, factor: Expr) -> str:
        """'infected' or 'uninfected' if the factor vanishes without states of that kind."""
        if factor.has_state and substitute(factor, self.no_infected) is ZERO:
            return "infected"
        if factor.has_state and substitute(factor, self.no_others) is ZERO:
            return "uninfected"
        return ""

    def party(self, term: Term, kind: str) -> list[str]:
        """The states of one kind that meet in a term."""
        states = labels((factor for factor in term.factors if self.kind(factor) == kind), "state")
        return [state for state in states if (state in self.infected) == (kind == "infected")]

    def is_contact(self, term: Term) -> bool:
        return {"infected", "uninfected"} <= set(map(self.kind, term.factors))

    def split(self, rate: Expr) -> list[Term]:
        def opens(bracket: Expr, others: Term) -> bool:
            whole = Term(1.0, (bracket, *others.factors))
            return bracket.has_state and not self.is_contact(whole)

        return multiply_out(rate, opens)

    def sources(self, gain: Term) -> list[str]:
        """The uninfected states that lose members by the contact that this term describes."""
        infectious = set(self.party(gain, "infected"))
        return [
            state
            for state in self.party(gain, "uninfected")
            if any(
                loss.scale < 0
                and state in labels(loss.factors, "state")
                and infectious & set(self.party(loss, "infected"))
                for loss in self.terms(state)
            )
        ]

    def new_terms(self, state: str) -> list[Term]:
        if self.model.new_infections:
            return self.split(self.model.new_infections.get(state, ZERO))
        terms = self.terms(state)
        gains = [term for term in terms if term.scale > 0 and self.sources(term)]
        losses = (term for term in terms if term.scale < 0)
        return gains + [loss for loss in losses if any(self.is_part(loss, gain) for gain in gains)]

    def is_part(self, loss: Term, gain: Term) -> bool:
        """Whether a loss is a share taken off a gain, as in lambda*S - p*lambda*S."""
        if not loss.contains(gain):
            return False
        if any(factor.op != "state" for factor in gain.factors + gain.divisors):
            return True
        # A bare S*I has no rate to know it by: d*S*I could as well be death from crowding.
        others = (term for state in self.model.rates for term in self.terms(state))
        return any(t.scale == -loss.scale and t.contains(loss) and loss.contains(t) for t in others)

    def find(self) -> Infections:
        model = self.model
        new = {state: self.new_terms(state) for state in model.infected}
        if model.new_infections:
            rates = {state: model.new_infections.get(state, ZERO) for state in model.infected}
            return Infections(rates, self.origins(new), ())
        if not any(new.values()):
            raise refuse(
                model.place,
                "cannot find R0: no term takes members of an uninfected state into an infected "
                "one by contact",
                "Name the new infections in the model file:\n[new_infections]\n"
                f'{model.infected[0]} = "the terms of its equation that are new infections"',
            )
        rates = {state: total(term.expression for term in terms) for state, terms in new.items()}
        doubts = [doubt for state in new if (doubt := self.doubt(state, new[state]))]
        return Infections(rates, self.origins(new), tuple(doubts))

    def doubt(self, state: str, new: list[Term]) -> str:
        """A warning if a gain that was left to V may be meant as a new infection."""
        # With brackets shut, beta*I*(N - I - R) shows as contact with an unnamed pool.
        pooled = [
            term
            for term in multiply_out(self.model.rates[state], lambda *_: False)
            if any(map(self.is_pool, term.factors)) and not self.sources(term)
        ]
        for term in [*pooled, *self.terms(state)]:
            infectious = self.party(term, "infected")
            if term.scale <= 0 or term in new or not infectious:
                continue
            unmatched = self.is_contact(term) and not any(
                loss.scale < 0 and term.contains(loss) for k in infectious for loss in self.terms(k)
            )
            if term in pooled or infectious == [state] or unmatched:
                written = show(term.expression, self.model.names)
                return (
                    f"R0 counts {written} in d{state}/dt as a transition "
                    "(V), not as a new infection (F). If it is one, list all the new "
                    "infections under [new_infections]."
                )
        return ""

    def is_pool(self, factor: Expr) -> bool:
        """Whether a factor is what remains of a fixed total once the infected are taken off."""
        parts = multiply_out(factor, lambda bracket, _: bracket.has_state)
        return any(p.scale > 0 and not p.expression.has_state for p in parts) and any(
            p.scale < 0 and self.party(p, "infected") for p in parts
        )

    def size(self, expression: Expr) -> float:
        return float(compute([substitute(expression, {TIME: ZERO})], self.typical)[0])

    def origins(self, new: dict[str, list[Term]]) -> dict[str, str]:
        origins = {}
        for state, terms in new.items():
            candidates = list(dict.fromkeys(s for t in terms for s in self.party(t, "uninfected")))
            if candidates:
                # Of several sources, "susceptible" means the one that is most easily infected.
                rate = total(term.expression for term in terms)
                risk = {s: self.size(derivatives([rate], state_symbol(s))[0]) for s in candidates}
                origins[state] = max(candidates, key=lambda s: float(f"{risk[s]:.9g}"))
        flows = {s: multiply_out(self.model.rates[s], lambda *_: True) for s in self.model.infected}
        reached = list(origins)
        for earlier in reached:
            for later in self.model.infected:
                if later not in origins and self.moves(earlier, flows[earlier], flows[later]):
                    origins[later] = origins[earlier]
                    reached.append(later)
        return origins

    def moves(self, state: str, own: list[Term], other: list[Term]) -> bool:
        """Whether another state gains all or a share of something that this state loses."""
        losses = [t for t in own if t.scale < 0 and state_symbol(state) in t.factors]
        return any(
            gain.scale > 0
            and gain.contains(loss)
            and (loss.contains(gain) or len(loss.factors) > 1 or gain.scale == -loss.scale)
            and self.size(gain.expression + loss.expression) <= 0
            for loss in losses
            for gain in other
        )
