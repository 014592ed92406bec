"""Read the keys of a model file that name states: infected, [new_infections], [disease_free]."""

from collections.abc import Collection, Mapping, Sequence

from uq.errors import Place, listing, refuse, suggest
from uq.expr.graph import NAN, ZERO, Expr, labels, state_symbol, substitute
from uq.formats.language.document import Field
from uq.formats.language.names import input_name, split_element
from uq.model.axes import Slot, select, selected
from uq.model.flattening import merge_parts
from uq.model.ordering import dependency_order
from uq.model.scope import Scope
from uq.model.values import Formulas, read_values


class Compartments:
    """`top_keys` are those that belong above the first section, for the hint if one does not."""

    def __init__(self, scope: Scope, states: Sequence[str], top_keys: Collection[str]) -> None:
        self.scope, self.problems, self.top_keys = scope, scope.problems, top_keys
        self.names = dict.fromkeys(split_element(state)[0] for state in states)

    def part(self, key: str, place: Place) -> tuple[str, list[Slot]]:
        """The state, array of states or part of one that a key names."""
        if (name := split_element(key)[0]) in self.names:
            return select(self.scope.symbols, key, place)
        remedy = f"A state needs an equation d{name}/dt = ..."
        if name in self.top_keys:
            remedy = "Move this key above the first [section]."
        raise refuse(place, f"'{name}' is not a state", suggest(name, self.names, remedy))

    def infected(self, field: Field | None) -> tuple[str, ...]:
        names: dict[str, None] = {}
        with self.problems.gather():
            for entry in field.elements() if field else []:
                with self.problems.gather():
                    states = selected(*self.part(input_name(entry.string()), entry.place))
                    if twice := [name for name in states if name in names]:
                        raise entry.error(f"duplicate state '{twice[0]}'", "List it once.")
                    names |= dict.fromkeys(states)
        return tuple(names)

    def formulas(self, entries: Mapping[str, Field]) -> Formulas:
        """The formula of each state that a section names."""
        parts = []
        for key, field in entries.items():
            with self.problems.gather():
                name, slots = self.part(key, field.key_place)
                parts.append((field.key_place, read_values(name, slots, field, self.scope)))
        return merge_parts(parts, self.problems)

    def new_infections(
        self, entries: Mapping[str, Field], infected: Collection[str]
    ) -> dict[str, Expr]:
        formulas = self.formulas(entries)
        # The elements of an array share a place, where only the first is reported.
        healthy = {place: s for s, (_, place) in reversed(formulas.items()) if s not in infected}
        for place, state in healthy.items():
            cause = f"'{state}' is not an infected state"
            self.problems.add(place, cause, "Add it to infected = [...].")
        return {state: formula for state, (formula, _) in formulas.items()}

    def disease_free(
        self, entries: Mapping[str, Field], infected: Collection[str]
    ) -> dict[str, Expr]:
        """The given disease-free values, each in terms of the inputs alone."""
        formulas = self.formulas(entries)
        uses = {state: labels([formula], "state") for state, (formula, _) in formulas.items()}
        places = {state: place for state, (_, place) in formulas.items()}
        known = {state_symbol(state): ZERO for state in infected}
        faults: dict[Place, tuple[str, str]] = {}
        for state in dependency_order(uses, places, self.problems):
            value = substitute(formulas[state][0], known)
            if state in infected and value not in (ZERO, NAN):
                cause = f"the infected state '{state}' is 0 when there is no disease"
                faults.setdefault(places[state], (cause, "Remove this line."))
            elif value.has_state:
                cause = f"the disease-free '{state}' uses {listing(labels([value], 'state'), 5)}"
                remedy = (
                    "Write it with parameters, initial values such as S(0), and the other "
                    "entries of [disease_free]."
                )
                faults.setdefault(places[state], (cause, remedy))
                value = NAN
            known[state_symbol(state)] = value
        for place, fault in faults.items():
            self.problems.add(place, *fault)
        return {state: known[state_symbol(state)] for state in formulas if state not in infected}
