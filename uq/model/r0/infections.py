"""Tell new infections from the other flows.

A new infection enters an infected state by contact: it is a product of a factor that vanishes
without the infected and one that vanishes without the uninfected, and that uninfected state
loses members by contact with the same infected.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from uq.errors import InputError, refuse
from uq.expr.graph import ZERO, Expr, total
from uq.expr.printing import show
from uq.expr.terms import Term, TooManyTerms
from uq.formats.language.names import split_element
from uq.model.flows import INFECTED, UNINFECTED, Flows, expand
from uq.model.r0.epidemic import Epidemic
from uq.model.r0.hosts import trace_origins


@dataclass(frozen=True)
class Infections:
    """The rate of new infections into each infected state, and where its hosts came from."""

    rates: dict[str, Expr]
    origins: dict[str, str]
    warnings: tuple[str, ...]


def find_infections(model: Epidemic) -> Infections:
    try:
        return (_as_named if model.new_infections else _as_found)(Flows(model))
    except TooManyTerms:
        cause = "the equations have too many terms to search for new infections"
        raise refuse(model.place, cause, "Simplify the products of sums in them.") from None


def _as_named(flows: Flows) -> Infections:
    model = flows.model
    rates = {state: model.new_infections.get(state, ZERO) for state in model.infected}
    warnings = [
        f"The new infections named for {state} are not among the terms of d{state}/dt. R0 takes "
        "the difference as a transition (V), so check them."
        for state, rate in rates.items()
        if not all(any(map(part.is_like, flows.products(state))) for part in expand(rate))
    ]
    origins = trace_origins(flows, {state: flows.split(rate) for state, rate in rates.items()})
    return Infections(rates, origins, tuple(warnings))


def _as_found(flows: Flows) -> Infections:
    model = flows.model
    new = {state: _new_terms(flows, state) for state in model.infected}
    if not any(new.values()):
        cause = "no term takes members of an uninfected state into an infected one by contact"
        raise _ask(model, cause, model.infected[0])
    warnings = []
    for state, terms in new.items():
        for gain in _left_over(flows, state, terms):
            written = f"{show(gain.expression, model.names)} in d{state}/dt"
            if _meets_pool(flows, state, gain):
                raise _ask(model, f"{written} infects a group that has no equation", state)
            if _may_be_new(flows, state, gain, bool(terms)):
                warnings.append(
                    f"R0 counts {written} as a transition (V), not as a new infection (F). If it "
                    "is one, list all the new infections under [new_infections]."
                )
    rates = {state: total(term.expression for term in terms) for state, terms in new.items()}
    return Infections(rates, trace_origins(flows, new), tuple(warnings[:5]))


def _ask(model: Epidemic, cause: str, state: str) -> InputError:
    remedy = "Name all the new infections in the model file:\n[new_infections]\n"
    remedy += f'{split_element(state)[0]} = "the terms of its equation that are new infections"'
    return refuse(model.place, f"cannot find R0: {cause}", remedy)


def _sources(flows: Flows, gain: Term) -> list[str]:
    """The uninfected states that lose members by the contact that this term describes."""
    infectious = set(flows.party(gain, INFECTED))
    return [
        state
        for state in flows.party(gain, UNINFECTED)
        if any(
            loss.scale < 0
            and any(state in flows.states_in(factor) for factor in loss.factors)
            and infectious & set(flows.party(loss, INFECTED))
            for loss in flows.terms(state)
        )
    ]


def _new_terms(flows: Flows, state: str) -> list[Term]:
    terms = flows.terms(state)
    gains = [term for term in terms if term.scale > 0 and _sources(flows, term)]
    losses = (term for term in terms if term.scale < 0)
    return gains + [loss for loss in losses if any(_is_part(flows, loss, gain) for gain in gains)]


def _is_part(flows: Flows, loss: Term, gain: Term) -> bool:
    """Whether a loss is a share taken off a gain, as in lambda*S - p*lambda*S."""
    if loss.contains(gain) and any(part.op != "state" for part in gain.factors + gain.divisors):
        return True
    # Without the gain's own rate in it, d*S*I could be death from crowding, unless it arrives.
    return loss.contains(gain.states_only) and flows.has_opposite(loss, list(flows.model.rates))


def _left_over(flows: Flows, state: str, new: list[Term]) -> Iterator[Term]:
    """The gains of a state, from the infected, that are not plainly new infections."""
    for term in flows.terms(state):
        parts = expand(term.expression)
        losses = [part for part in parts if part.scale < 0] * (term.scale < 0)
        for part in (part for part in parts if part.scale > 0 and flows.party(part, INFECTED)):
            is_new = term in new and flows.party(part, UNINFECTED)
            # The loss g*(1 - p)*I holds +g*p*I only once it is multiplied out.
            is_share = any(part.contains(loss) for loss in losses)
            if not (is_new or is_share):
                yield part


def _is_transfer(flows: Flows, gain: Term) -> bool:
    """Whether the infected that make this gain lose something of the same form."""
    infectious = flows.party(gain, INFECTED)
    losses = (loss for state in infectious for loss in flows.losses(state))
    return any(map(gain.contains, losses))


def _meets_pool(flows: Flows, state: str, gain: Term) -> bool:
    """Whether a gain is the first part of beta*I*(N - E - I), from another infected state."""
    infectious = flows.party(gain, INFECTED)
    if infectious == [state] or flows.is_contact(gain) or _is_transfer(flows, gain):
        return False
    return any(
        loss.scale < 0
        and {state, *infectious} <= set(flows.party(loss, INFECTED))
        and {factor for factor in loss.factors if not factor.has_state} <= set(gain.factors)
        for loss in flows.products(state)
    )


def _may_be_new(flows: Flows, state: str, gain: Term, is_entry: bool) -> bool:
    """Whether a gain looks like births into infection, or a contact that drains no one."""
    if flows.has_opposite(gain, [state]):
        return False  # Sums over all patches hold a move from each to itself, in and out.
    diverted = is_entry and flows.has_opposite(gain, flows.uninfected)
    if diverted or flows.party(gain, INFECTED) == [state]:
        return True
    return (is_entry or flows.is_contact(gain)) and not _is_transfer(flows, gain)
