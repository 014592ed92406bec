"""Decide what can be read in two ways, from how the paper uses each symbol elsewhere.

The equations are parsed several times. The first passes gather the evidence, and the last decides.
Where the evidence leaves a reader in doubt, the likelier reading is taken and the doubt is kept.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from uq.formats.latex.symbols import TIME, Symbol, mentioned, whole_symbol, with_script
from uq.formats.latex.tokens import Token, Tokens

E = Symbol("e")
_USUAL_EXPONENTS = {"n", "m", "k", "p", "q"}
_USUAL_FUNCTIONS = {"f", "g", "h", "F", "G", "H", "Phi", "Psi", "Theta"}


@dataclass(frozen=True)
class Doubt:
    """The characters `start` to `end` of the file, and a sentence on how they were read."""

    start: int
    end: int
    message: str


@dataclass
class Evidence:
    """What is known of the paper's symbols.

    Attributes:
        states: The symbols that have rates.
        defined: The arguments of each symbol that has a definition. Only a function has any.
        time: The independent variable.
        has_concentrations: Whether states are written in square brackets, as [ES].
        alone: The symbols that stand somewhere with no letter touching them.
        unapplied: The symbols that stand somewhere with no round bracket after them.
        exponents: The symbols that are surely an exponent somewhere.
        numbered: The letters that have a superscript 0 or 1, which is no power.
        names: The name of each symbol, once all of them are known.
    """

    states: frozenset[Symbol]
    defined: Mapping[Symbol, tuple[Symbol, ...]]
    time: Symbol = TIME
    has_concentrations: bool = False
    alone: set[Symbol] = field(default_factory=set)
    unapplied: set[Symbol] = field(default_factory=set)
    exponents: set[Symbol] = field(default_factory=set)
    numbered: set[str] = field(default_factory=set)
    names: dict[Symbol, str] = field(default_factory=dict)

    def declares(self, symbol: Symbol | None) -> bool:
        return symbol in self.states or symbol in self.defined

    def is_label(self, base: Symbol, script: Token, is_variable: bool) -> tuple[bool, bool]:
        """Whether a superscript is a part of the name and not a power, and whether that is sure.

        `is_variable` says that the base is a state or the argument of a function.
        """
        content, labelled = script.parts[0], with_script(base, script)
        if labelled is None:
            return False, True
        is_upright = any(
            t.kind in ("word", "prose") or t.is_mark("\\max", "\\min") for t in content
        )
        if self.declares(labelled) and not (labelled.above.isdigit() and self.declares(base)):
            return True, True
        if base == E and not self.declares(E):
            return False, True
        if is_upright or any(state.above == labelled.above for state in self.states):
            may_be_power = labelled.above.isdigit() or labelled.above in _USUAL_EXPONENTS
            return True, not (may_be_power and is_variable)
        if labelled.above.isdigit():
            if labelled.above in ("0", "1") or content[0].is_mark("("):
                self.numbered.add(base.base)
                return True, labelled.above == "0"
            return False, is_variable or base.base not in self.numbered
        letters = [Symbol(token.value) for token in content if token.kind != "mark"]
        if self.time in letters or content[0].kind == "digit":
            return False, True
        exponent = whole_symbol(content)
        if exponent is None or (len(exponent.base) > 1 and not exponent.is_greek):
            is_power = is_variable or all(letter in self.alone for letter in letters)
            return not is_power, False
        is_usual = exponent.is_greek or exponent.base in _USUAL_EXPONENTS
        if is_variable and (is_usual or (exponent.base.islower() and exponent in self.alone)):
            self.exponents.add(exponent)
        if exponent in self.exponents:
            return False, True
        return not (is_usual or is_variable or exponent in self.alone), False

    def is_plain_product(self, letters: Sequence[Symbol], arguments: Sequence[Symbol]) -> bool:
        """Whether letters that touch, as in bSI, can hardly be one name."""
        variables = {*self.states, *arguments, self.time}
        known = [s in variables or s in self.defined or s in self.alone for s in letters]
        # One new letter may be a coefficient, as the h in ahx is, if a variable follows it.
        return all(known) or (
            known.count(False) == 1
            and known[-1]
            and bool(variables.intersection(letters[known.index(False) :]))
        )

    def may_be_function(self, symbol: Symbol, inside: Tokens, is_argument: bool) -> bool:
        r"""Whether f(...) may be a call, as \lambda(S + E) may, and \mu(1 - p) may not.

        `inside` is what the brackets hold. `is_argument` says that it all stands in exp or sin.
        """
        is_word = len(symbol.base) > 1 and not symbol.is_greek  # As sign or erf is.
        if self.declares(symbol):
            return False
        if (is_word or symbol == Symbol("Gamma")) and symbol not in self.unapplied:
            return True
        if inside[0].kind == "digit":
            return False
        if inside[0].value == self.time.base:
            return not is_argument
        if symbol in self.unapplied:
            return False
        used = mentioned(inside)
        if symbol.base in _USUAL_FUNCTIONS and not symbol.below.isalpha():
            return any(self.declares(other) or other == self.time for other in used)
        is_sum = not any(token.is_mark("/", "\\frac") for token in inside)
        return is_sum and len(used - {self.time}) > 1 and used <= {*self.states, self.time}


def doubt_at(tokens: Tokens, message: str) -> Doubt:
    return Doubt(tokens[0].start, tokens[-1].end, message)
