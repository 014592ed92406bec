"""Read the rates that were chosen, and the definitions that they lead to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from uq.errors import InputError, Problems, listing
from uq.formats.language.infix import Infix, binary
from uq.formats.language.precedence import PRODUCT
from uq.formats.language.source import Source
from uq.formats.latex.expressions import ExpressionParser
from uq.formats.latex.layout import ROW
from uq.formats.latex.readings import Doubt, Evidence, doubt_at
from uq.formats.latex.regions import Region
from uq.formats.latex.selection import Selection
from uq.formats.latex.statements import RELATIONS, Statement, is_caption
from uq.formats.latex.symbols import TIME, Symbol, distinct_names, whole_symbol
from uq.formats.latex.tokens import fault, joined

_MAX_CANDIDATES = 20
_VALUE = re.compile(
    r"[\d.,/]+(\*10\^\{-?\d+\})?"
    r"(\\%|\\pm.*|(per)?(hour|day|week|month|year|yr)s?(\^\{-1\})?|(?<!/)[dh]\^\{-1\})?"
)
_FAR = 1000  # In characters. A formula of constants further off may be a result, not a definition.
# What may follow an equation and change nothing: the range of time, or the signs of the starts.
_HARMLESS = re.compile(r"(\\forall)?t(>=?(0|t_\{0\})|\\in.*)|.*\(0\)>=?0|=[\d.]+|>=?0|")


@dataclass(frozen=True)
class Equation:
    statement: Statement
    value: Infix
    used: list[Symbol]
    """The symbols on its right, other than time and its own arguments."""
    doubts: list[Doubt]


@dataclass(frozen=True)
class System:
    """The equation of each state and defined symbol, the names, and any further doubts."""

    equations: dict[Symbol, Equation]
    names: dict[Symbol, str]
    doubts: list[Doubt]


def read_system(source: Source, selection: Selection, regions: Sequence[Region]) -> System:
    reader = _Reader(source, selection, _evidence(source, selection, regions))
    # Each pass reads with what the one before found out, and the last also has the final names.
    for _ in range(2):
        reader.evidence.defined = {
            symbol: equation.statement.left.arguments
            for symbol, equation in reader.equations(Problems()).items()
            if symbol not in selection.rates
        }
    reader.evidence.names = distinct_names(_symbols(reader.equations(Problems())))
    equations = reader.equations(problems := Problems())
    problems.check()
    return System(equations, reader.evidence.names, reader.doubts)


def _symbols(equations: dict[Symbol, Equation]) -> dict[Symbol, None]:
    found = dict.fromkeys(equations)
    for equation in equations.values():
        found |= dict.fromkeys([*equation.used, *equation.statement.left.arguments])
    return found


def _evidence(source: Source, selection: Selection, regions: Sequence[Region]) -> Evidence:
    rates = list(selection.rates.values())
    variables = {rate.left.variable: rate for rate in rates if rate.left.variable}
    if len(variables) > 1:
        cause = f"the rates are by different variables: {listing(v.name for v in variables)}"
        raise fault(source, list(variables.values())[1].head, cause, "Use one for all of them.")
    # The prose introduces a symbol by itself, as in "the rate $b$".
    introduced = {whole_symbol(region.tokens) for region in regions if region.kind == "inline"}
    alone = {s for s in introduced if s and (len(s.base) == 1 or s.is_greek)}
    return Evidence(
        states=frozenset(selection.rates),
        defined={
            symbol: first.left.arguments
            for symbol, (first, *_) in selection.definitions.items()
            if selection.is_near(first) or first.left.arguments
        },
        time=next(iter(variables), TIME),
        has_concentrations=any("[" in joined(rate.head) for rate in rates),
        alone=alone,
        unapplied=set(alone),
    )


class _Reader:
    """Parses the rates, and the definitions that they lead to. `doubts` belong to no equation."""

    def __init__(self, source: Source, selection: Selection, evidence: Evidence) -> None:
        self.source, self.selection, self.evidence = source, selection, evidence
        self.doubts: list[Doubt] = []

    def equations(self, problems: Problems) -> dict[Symbol, Equation]:
        found: dict[Symbol, Equation] = {}
        self.doubts = []
        for state, statement in self.selection.rates.items():
            with problems.gather():
                found[state] = self.parse(statement)
        pending = [symbol for equation in found.values() for symbol in equation.used]
        pending += [s.left.symbol for s in self.selection.beside if s.left.kind == "definition"]
        seen = {*self.selection.rates, self.evidence.time}
        for symbol in pending:  # The list grows as definitions are found.
            if symbol not in seen:
                seen.add(symbol)
                with problems.gather():
                    if equation := self.definition(symbol):
                        found[symbol] = equation
                        pending += equation.used
        for statement in self.selection.beside:
            is_for_state = (
                statement.left.kind == "definition"
                and statement.left.symbol in self.selection.rates
            )
            if statement.left.kind == "other" or is_for_state:
                self.doubts.append(doubt_at(statement.head, "This equation is left out."))
        rates = self.selection.rates
        indexed = [rate for s, rate in rates.items() if {s.below, s.above} & {"i", "j"}]
        if len(indexed) > len(rates) / 2:
            message = "This is read as one state, but it could be one for each value of an index."
            self.doubts.append(doubt_at(indexed[0].head, message))
        return found

    def parse(self, statement: Statement) -> Equation:
        left = statement.left
        parser = ExpressionParser(self.source, self.evidence, left.arguments)
        value = parser.whole(statement.right, statement.head[-1])
        if factors := left.coefficient:
            coefficient = parser.whole(
                factors[:-1] if factors[-1].is_mark("*") else factors, factors[0]
            )
            if coefficient.level < PRODUCT and not factors[0].is_mark("(", "["):
                raise fault(
                    self.source,
                    statement.head,
                    "cannot read the left-hand side",
                    "Put the rate alone on the left.",
                )
            value = binary(value, "/", coefficient)
        own = {*left.arguments, self.evidence.time}
        used = [symbol for symbol in dict.fromkeys(parser.used) if symbol not in own]
        return Equation(statement, value, used, parser.doubts + self.rest(statement))

    def rest(self, statement: Statement) -> list[Doubt]:
        """Check what follows the right-hand side."""
        tokens = [
            t
            for t in statement.rest
            if t.kind != "prose" and not t.is_mark(",", ";", ".", ":", "\\}")
        ]
        words = " ".join(t.value for t in statement.rest if t.kind == "prose").lower().split()
        text = joined(tokens).replace(self.evidence.time.base, "t")
        is_equilibrium = statement.left.kind == "rate" and joined(tokens[:1]) == "="
        is_harmless = is_caption(tokens) or (_HARMLESS.fullmatch(text) and not is_equilibrium)
        if is_harmless and not {"if", "when", "otherwise"}.intersection(words):
            return []
        has_condition = any(token.is_mark("=", "\\dots", *RELATIONS) for token in tokens)
        is_continued = bool(tokens) and tokens[0].is_mark("+", "-", "*", "/")
        if is_continued or not (has_condition or words or statement.region.kind == "inline"):
            remedy = "Use a point for decimals, and no punctuation or prose inside an equation."
            raise fault(
                self.source, statement.rest, "cannot read what follows the equation", remedy
            )
        return [doubt_at(statement.rest, "This is left out.")]

    def varies(self, equation: Equation) -> bool:
        """Whether it is a function, or uses time, a state or another definition."""
        is_function = bool(equation.statement.left.arguments)
        has_time = bool(re.search(r"\bt\b", equation.value.text))
        return is_function or has_time or any(map(self.evidence.declares, equation.used))

    def is_range(self, statement: Statement) -> bool:
        """Whether it lists the values of an index, as i = 1, 2 does."""
        rest = statement.rest
        labels = {label for state in self.selection.rates for label in (state.below, state.above)}
        is_list = len(rest) > 1 and rest[0].is_mark(",") and rest[1].kind != "prose"
        is_index = statement.left.symbol.name in {*labels, "i", "j"}
        return (is_list and is_index) or any(token.is_mark("\\dots") for token in rest)

    def missing_states(self, equation: Equation) -> list[Doubt]:
        """Mark the R of N = S + I + R, if the paper leaves its rate out."""
        is_total = re.fullmatch(r"\w+( \+ \w+)+", equation.value.text)
        if not is_total or not any(symbol in self.selection.rates for symbol in equation.used):
            return []
        return [
            doubt_at(
                equation.statement.right,
                f"{symbol.name} is read as a parameter, but it could be a state that has no rate.",
            )
            for symbol in equation.used
            if symbol.base.isupper() and not self.evidence.declares(symbol)
        ]

    def definition(self, symbol: Symbol) -> Equation | None:
        """None if the symbol is a parameter. A number is a value, and so is no definition."""
        selection, readable = self.selection, list[Equation]()
        for statement in selection.definitions.get(symbol, [])[:_MAX_CANDIDATES]:
            if self.is_range(statement):
                self.doubts.append(
                    doubt_at([*statement.head, *statement.rest], "This is left out.")
                )
                continue
            if _is_value(statement):
                continue
            is_near = selection.is_near(statement)
            try:
                equation = self.parse(statement)
            except InputError:
                if readable:
                    continue
                if is_near and statement.region.kind == "display":
                    raise
                if is_near:
                    message = f"This cannot be read, so {symbol.name} is left as a parameter."
                    self.doubts.append(doubt_at([*statement.head, *statement.right], message))
                continue
            if statement.is_reversed and not selection.rates.keys() >= set(equation.used):
                if statement in selection.beside:
                    self.doubts.append(doubt_at(statement.right, "This equation is left out."))
                continue  # With no rate for R, S + I + R = N gives R and not N.
            # Another section may solve for a parameter, as for the beta at which R0 = 1.
            if (
                self.varies(equation) or (is_near and equation.used)
            ) and symbol not in equation.used:
                readable.append(equation)
        if not readable:
            return None
        best = next((e for e in readable if selection.is_near(e.statement)), readable[0])
        doubts = self.missing_states(best)
        if best.statement.region.has_sequel:
            message = "This is read as whole and always true, but what follows could change it."
            doubts.append(doubt_at(best.statement.head, message))
        if selection.is_result(best.statement):
            message = "This is read as a definition, but it could be a result of the analysis."
            doubts.append(doubt_at(best.statement.head, message))
        elif not selection.is_near(best.statement):
            doubts.append(doubt_at(best.statement.head, "This definition is from another section."))
        elif selection.distance(best.statement) > _FAR and not self.varies(best):
            doubts.append(doubt_at(best.statement.head, "This definition is far from the rates."))
        for other in readable:
            is_rival = selection.is_near(other.statement) == selection.is_near(best.statement)
            if is_rival and other.value != best.value:
                doubts.append(doubt_at(other.statement.head, "This other definition is left out."))
        return replace(best, doubts=best.doubts + doubts)


def _is_value(statement: Statement) -> bool:
    """Whether it gives a number, perhaps with a unit or as a percentage."""
    right = statement.right
    if not right or right[0].kind != "digit" or statement.left.arguments:
        return not right
    return bool(_VALUE.fullmatch(joined(right).replace(ROW, "")))
