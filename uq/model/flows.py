"""Read the flows between compartments off a model's equations.

Each rate is multiplied out into terms, which are gains or losses by their sign. A gain of one state
that matches a loss of another is a flow between them. R0, the flow diagram, the check on negative
compartments and the search for separate populations all read their flows from here. They differ in
which brackets they open, and in how alike two terms must be to match.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from uq.expr.terms import Term


@dataclass(frozen=True)
class Flow:
    source: str | None
    """None for an inflow, such as births."""
    target: str | None
    """None for an outflow, such as deaths."""
    rate: Term
    """The target's gain, or for an outflow the source's loss. Its scale is positive."""


class StateTerm(NamedTuple):
    """A term in the rate of a state."""

    state: str
    term: Term


def same_size(term: Term) -> Hashable:
    """Matches terms that are equal but for their sign, as g*I and -g*I."""
    return abs(term.scale), term.form


def same_states(term: Term) -> Hashable:
    """Matches terms that differ only in parameters and numbers, as p*g*I and -g*I."""
    return term.states_only.form


class Ledger:
    """The gains and the losses of each state, indexed so that they can be matched.

    Args:
        terms: The terms of each state's rate, from `multiply_out`.
        match: `same_size` or `same_states`. Terms match if it gives them the same key.
    """

    def __init__(
        self, terms: Mapping[str, Sequence[Term]], match: Callable[[Term], Hashable]
    ) -> None:
        self._match = match
        self._terms = [StateTerm(state, term) for state in terms for term in terms[state]]
        self._index: dict[tuple[bool, Hashable], list[StateTerm]] = defaultdict(list)
        for entry in self._terms:
            self._index[entry.term.scale > 0, match(entry.term)].append(entry)

    def counterparts(self, term: Term) -> list[StateTerm]:
        """The losses that match a gain, or the gains that match a loss."""
        return self._index.get((term.scale < 0, self._match(term)), [])

    def flows(
        self, choose: Callable[[Term, list[StateTerm]], list[StateTerm]] = lambda _, losses: losses
    ) -> list[Flow]:
        """A flow for each gain and each of its sources, and then the losses that feed no gain.

        `choose(gain, losses)` picks the sources among the matching losses of the other states.
        """
        flows, spent = [], set()
        for target, gain in self._terms:
            if gain.scale > 0:
                losses = choose(gain, [x for x in self.counterparts(gain) if x.state != target])
                spent.update(losses)
                sources = dict.fromkeys(loss.state for loss in losses) or [None]
                flows += [Flow(source, target, gain) for source in sources]
        for source, loss in self._terms:
            if loss.scale < 0 and (source, loss) not in spent:
                flows.append(Flow(source, None, replace(loss, scale=-loss.scale)))
        return flows
