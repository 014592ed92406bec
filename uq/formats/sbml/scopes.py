"""Resolve SBML's ids in a formula: during a run, at its start, and just after an event."""

import math
from collections.abc import Mapping
from typing import Any

from uq.errors import suggest
from uq.formats.language.names import FUNCTION_NAMES, YIELDING_FUNCTIONS
from uq.formats.sbml.document import SbmlDocument
from uq.formats.sbml.infix import ONE, ZERO, Infix, Untranslatable, number
from uq.formats.sbml.mathml import MathTranslator
from uq.formats.sbml.symbols import Symbol, Symbols


class RunScope:
    """During a run, each id stands for its name in the model file."""

    def __init__(
        self, document: SbmlDocument, symbols: Symbols, translator: MathTranslator
    ) -> None:
        self.document, self.symbols, self.translator = document, symbols, translator

    def formula(self, owner: Any) -> Infix:
        """The formula of a rule, a kinetic law, an assignment or a trigger."""
        bound = {}
        if owner.getElementName() == "kineticLaw":
            reaction = owner.getParentSBMLObject().getId()
            local = (owner.getParameter(i).getId() for i in range(owner.getNumParameters()))
            bound = {key: self.value(f"{reaction}.{key}") for key in local}
        return self.write(owner, owner.getMath(), bound)

    def write(self, owner: Any, node: Any, bound: Mapping[str, Infix]) -> Infix:
        try:
            return self.translator.write(node, self, bound)
        except Untranslatable as error:
            raise self.document.error(owner, *error.args) from None

    def find(self, key: str) -> Symbol:
        if key not in self.symbols.by_id:
            remedy = suggest(key, self.symbols.by_id, "Declare it, or correct the id.")
            raise Untranslatable(f"unknown id '{key}'", remedy)
        return self.symbols.by_id[key]

    def time(self) -> Infix:
        return Infix("t")

    def value(self, symbol: str) -> Infix:
        """What an id stands for. One that has no value is refused."""
        found = self.find(symbol)
        if not has_value(found):
            raise self.document.error(found.element, *_no_value(found))
        term = self.text_of(found)
        return Infix(term.text, term.level, symbol)

    def text_of(self, symbol: Symbol) -> Infix:
        """The text for a symbol, which the other scopes override."""
        return Infix(symbol.name)

    def rate(self, symbol: str) -> Infix:
        """SBML's rateOf. For a concentration c = n/V with n stored, it is (n' - c V')/V."""
        found = self.find(symbol)
        if found.rule:
            cause = f"rateOf is not supported for '{symbol}', which a formula sets"
            raise Untranslatable(cause, "Write out the derivative of that formula.")
        rate = self.stored_rate(found)
        if found.amount and found.size:
            rate = (rate - self.text_of(found) * self.rate(found.size.id)) / self.text_of(
                found.size
            )
        return rate

    def stored_rate(self, symbol: Symbol) -> Infix:
        """The rate of change of the state that holds a symbol."""
        if symbol.rate_rule:
            return self.formula(symbol.rate_rule)
        total = None
        for sign, reference, reaction in self.symbols.flows.get(symbol.id, []):
            coefficient = self.stoichiometry(reference)
            flow = coefficient * Infix(self.text_of(reaction).text, self.text_of(reaction).level)
            if total is None:
                total = flow if sign > 0 else -flow
            else:
                total = total + flow if sign > 0 else total - flow
        if total is None:
            return ZERO
        factor = symbol.element.getConversionFactor() or self.document.model.getConversionFactor()
        total = self.value(factor) * total if factor else total
        return total / self.text_of(symbol.size) if symbol.size and not symbol.amount else total

    def stoichiometry(self, reference: Any) -> Infix:
        if reference.getLevel() > 2 and reference.isSetId():
            return self.value(reference.getId())
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.formula(reference.getStoichiometryMath())
        value = reference.getStoichiometry()
        return ONE if math.isnan(value) else number(value / reference.getDenominator())

    def initial_value(self, symbol: Symbol) -> Infix:
        """The value at t = 0 of the state or the parameter that holds a symbol."""
        element = symbol.element
        if symbol.initial:
            value = self.formula(symbol.initial)
            return value * self.text_of(symbol.size) if symbol.amount and symbol.size else value
        if not has_value(symbol, or_rule=False):
            raise self.document.error(element, *_no_value(symbol))
        if symbol.kind == "parameter":
            return number(element.getValue())
        if symbol.kind == "compartment":
            return number(element.getSize()) if element.isSetSize() else ONE
        if symbol.kind == "stoichiometry":
            return number(element.getStoichiometry()) if element.isSetStoichiometry() else ONE
        in_amounts = bool(symbol.amount or not symbol.size)
        as_amount = element.isSetInitialAmount()
        value = number(
            element.getInitialAmount() if as_amount else element.getInitialConcentration()
        )
        compartment = self.symbols.compartment(symbol)
        if compartment is None or in_amounts == as_amount or value == ZERO:
            return value
        return value / self.text_of(compartment) if as_amount else value * self.text_of(compartment)


class StartScope(RunScope):
    """At t = 0. A parameter may use neither states nor time, so rules are written out in full."""

    def time(self) -> Infix:
        return ZERO

    def text_of(self, symbol: Symbol) -> Infix:
        if symbol.rule:
            return self.formula(symbol.rule)
        stored = Infix(f"{symbol.stored}(0)" if symbol.is_state else symbol.stored)
        if symbol.is_state and symbol.stored in FUNCTION_NAMES - YIELDING_FUNCTIONS:
            stored = self.initial_value(symbol)  # exp(0) would be taken for the function.
        return stored / self.text_of(symbol.size) if symbol.amount and symbol.size else stored


class EventScope(RunScope):
    """Just after an event, in terms of the values before it."""

    def __init__(self, run: RunScope, changes: Mapping[str, Infix]) -> None:
        super().__init__(run.document, run.symbols, run.translator)
        self.changes = changes

    def text_of(self, symbol: Symbol) -> Infix:
        if not any(s.stored in self.changes for s in self.symbols.dependencies([symbol])):
            return Infix(symbol.name)
        if symbol.rule:
            return self.formula(symbol.rule)
        stored = self.changes.get(symbol.stored, Infix(symbol.stored))
        return stored / self.text_of(symbol.size) if symbol.amount and symbol.size else stored


def has_value(symbol: Symbol, or_rule: bool = True) -> bool:
    element = symbol.element
    if symbol.initial or (symbol.rule and or_rule):
        return True
    if symbol.kind == "species":
        return bool(element.isSetInitialAmount() or element.isSetInitialConcentration())
    return symbol.kind != "parameter" or bool(element.isSetValue())


def _no_value(symbol: Symbol) -> tuple[str, str]:
    return f"the {symbol.kind} '{symbol.id}' has no value", "Give it one, or an initial assignment."
