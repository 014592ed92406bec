"""What SBML's ids stand for: in a run, at its start, and right after an event."""

import math
from collections.abc import Mapping
from typing import Any

from uq.errors import suggest
from uq.formats.language.names import FUNCTION_NAMES
from uq.formats.sbml.document import Document
from uq.formats.sbml.mathml import Writer
from uq.formats.sbml.symbols import Symbol, Symbols
from uq.formats.sbml.terms import ONE, ZERO, Term, Untranslatable, number


class InRun:
    """Every id is its name."""

    def __init__(self, document: Document, symbols: Symbols, writer: Writer) -> None:
        self.document, self.symbols, self.writer = document, symbols, writer

    def formula(self, owner: Any) -> Term:
        """The formula of a rule, a kinetic law, an assignment or a trigger."""
        bound = {}
        if owner.getElementName() == "kineticLaw":
            reaction = owner.getParentSBMLObject().getId()
            own = (owner.getParameter(i).getId() for i in range(owner.getNumParameters()))
            bound = {key: self.value(f"{reaction}.{key}") for key in own}
        return self.write(owner, owner.getMath(), bound)

    def write(self, owner: Any, node: Any, bound: Mapping[str, Term]) -> Term:
        try:
            return self.writer.write(node, self, bound)
        except Untranslatable as error:
            raise self.document.error(owner, *error.args) from None

    def find(self, key: str) -> Symbol:
        if key not in self.symbols.by_id:
            remedy = suggest(key, self.symbols.by_id, "Declare it, or correct the id.")
            raise Untranslatable(f"unknown id '{key}'", remedy)
        return self.symbols.by_id[key]

    def time(self) -> Term:
        return Term("t")

    def value(self, symbol: str) -> Term:
        found = self.find(symbol)
        if not has_value(found):
            raise self.document.error(found.element, *_no_value(found))
        term = self.term(found)
        return Term(term.text, term.level, symbol)

    def term(self, symbol: Symbol) -> Term:
        return Term(symbol.name)

    def rate(self, symbol: str) -> Term:
        found = self.find(symbol)
        if found.rule:
            cause = f"rateOf is not supported for '{symbol}', which a formula sets"
            raise Untranslatable(cause, "Write out the derivative of that formula.")
        rate = self.stored_rate(found)
        if found.amount and found.size:
            rate = (rate - self.term(found) * self.rate(found.size.id)) / self.term(found.size)
        return rate

    def stored_rate(self, symbol: Symbol) -> Term:
        """The rate of change of the state that holds a symbol."""
        if symbol.rate_rule:
            return self.formula(symbol.rate_rule)
        total = None
        for sign, reference, reaction in self.symbols.flows.get(symbol.id, []):
            coefficient = self.stoichiometry(reference)
            flow = coefficient * Term(self.term(reaction).text, self.term(reaction).level)
            if total is None:
                total = flow if sign > 0 else -flow
            else:
                total = total + flow if sign > 0 else total - flow
        if total is None:
            return ZERO
        factor = symbol.element.getConversionFactor() or self.document.model.getConversionFactor()
        total = self.value(factor) * total if factor else total
        return total / self.term(symbol.size) if symbol.size and not symbol.amount else total

    def stoichiometry(self, reference: Any) -> Term:
        if reference.getLevel() > 2 and reference.isSetId():
            return self.value(reference.getId())
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.formula(reference.getStoichiometryMath())
        value = reference.getStoichiometry()
        return ONE if math.isnan(value) else number(value / reference.getDenominator())

    def first(self, symbol: Symbol) -> Term:
        """The value at t = 0 of the state or the parameter that holds a symbol."""
        element = symbol.element
        if symbol.initial:
            value = self.formula(symbol.initial)
            return value * self.term(symbol.size) if symbol.amount and symbol.size else value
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
        return value / self.term(compartment) if as_amount else value * self.term(compartment)


class AtStart(InRun):
    """A parameter may use neither states nor time, so rules are written out as they are at 0."""

    def time(self) -> Term:
        return ZERO

    def term(self, symbol: Symbol) -> Term:
        if symbol.rule:
            return self.formula(symbol.rule)
        stored = Term(f"{symbol.stored}(0)" if symbol.is_state else symbol.stored)
        if symbol.is_state and symbol.stored in FUNCTION_NAMES:
            stored = self.first(symbol)  # exp(0) would be taken for the function.
        return stored / self.term(symbol.size) if symbol.amount and symbol.size else stored


class AfterEvent(InRun):
    """Values right after an event, in terms of those before it."""

    def __init__(self, run: InRun, changes: Mapping[str, Term]) -> None:
        super().__init__(run.document, run.symbols, run.writer)
        self.changes = changes

    def term(self, symbol: Symbol) -> Term:
        if not any(s.stored in self.changes for s in self.symbols.behind([symbol])):
            return Term(symbol.name)
        if symbol.rule:
            return self.formula(symbol.rule)
        stored = self.changes.get(symbol.stored, Term(symbol.stored))
        return stored / self.term(symbol.size) if symbol.amount and symbol.size else stored


def has_value(symbol: Symbol, or_rule: bool = True) -> bool:
    element = symbol.element
    if symbol.initial or (symbol.rule and or_rule):
        return True
    if symbol.kind == "species":
        return bool(element.isSetInitialAmount() or element.isSetInitialConcentration())
    return symbol.kind != "parameter" or bool(element.isSetValue())


def _no_value(symbol: Symbol) -> tuple[str, str]:
    return f"the {symbol.kind} '{symbol.id}' has no value", "Give it one, or an initial assignment."
