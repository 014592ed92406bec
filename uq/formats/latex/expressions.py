"""Parse a right-hand side by recursive descent, into text in the model language."""

import math
import re
from functools import reduce

from uq.errors import InputError, clipped
from uq.formats.language.infix import Infix, binary, call, conditional, prefix
from uq.formats.latex.functions import FUNCTIONS, remedy_for
from uq.formats.latex.layout import CASES, ROW, UNPRINTED
from uq.formats.latex.operands import OperandParser
from uq.formats.latex.piecewise import piecewise
from uq.formats.latex.symbols import (
    is_atom,
    whole_symbol,
)
from uq.formats.latex.tokens import Token, Tokens, joined

# Each opening bracket, with its closing one and the function that the pair stands for.
_BRACKETS = {"(": (")", ""), "[": ("]", ""), "\\{": ("\\}", ""), "|": ("|", "abs")}
_BRACKETS |= {"\\lvert": ("\\rvert", "abs"), "\\lfloor": ("\\rfloor", "floor")}
_BRACKETS |= {"\\lceil": ("\\rceil", "ceil")}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?|\.\d+)([eE][-+]?\d+)?")

_NUMBERING = re.compile(r"\([1-9]\d?\.\d\d?[a-z]?\)")


class ExpressionParser(OperandParser):
    def whole(self, tokens: Tokens, owner: Token) -> Infix:
        outer = self.tokens, self.at, self.is_in_bars
        last = tokens[-1] if tokens else owner
        self.tokens = [*tokens, Token("mark", "", last.start, last.end)]
        self.at, self.is_in_bars = 0, False
        with self.deeper(owner):
            value = self.sum()
        if self.next.value:
            raise self.unexpected()
        self.tokens, self.at, self.is_in_bars = outer
        return value

    def unexpected(self) -> InputError:
        token = self.next
        if not token.value:
            return self.error([token], "the expression is incomplete", "Add the missing value.")
        shown = "{" if token.is_mark("\\unclosed", "\\group") else clipped(token.value, 40)
        return self.error([token], f"cannot read '{shown}' here", remedy_for(token))

    def sum(self) -> Infix:
        value = self.product()
        while True:
            if self.next.is_mark(ROW) and self.tokens[self.at + 1].is_mark("+", "-"):
                self.at += 1
            if not self.take("+", "-"):
                return value
            sign = self.tokens[self.at - 1]
            if self.next.is_mark("-") and sign.is_mark("-"):
                cause = "two minus signs may be one that is repeated after a line break"
                raise self.error([sign, self.next], cause, "Keep one, or write -(-x).")
            value = binary(value, sign.value, self.product())

    def product(self) -> Infix:
        start, value = self.at, self.signed()
        if self.tokens[start + self.tokens[start].is_mark("-")].font == UNPRINTED:
            self.doubt(self.since(start), "if all of it were subtracted", "only its first term")
        while True:
            if self.take(ROW) and not self.next.is_mark("*", "/"):
                if not self.starts_factor():
                    self.at -= 1
                    return value
                self.doubt(
                    [self.next], "a further factor", "a label, or a term that lacks its sign"
                )
            if self.take("*") or self.take_full_stop():
                self.take("*")  # It may be repeated after a line break.
                value = binary(value, "*", self.signed())
            elif self.take("/"):
                value = self.quotient(value, start)
            elif self.starts_factor():
                value = reduce(lambda a, b: binary(a, "*", b), self.factors(), value)
            else:
                return value

    def take_full_stop(self) -> bool:
        """Take the point of a.b, which is a product unless a digit follows."""
        is_product = self.next.is_mark(".") and self.tokens[self.at + 1].kind != "digit"
        return is_product and self.take(".")

    def signed(self) -> Infix:
        """The first factor after an operator. Letters that touch are taken one at a time."""
        if self.take("-"):
            return prefix("-", self.factor())
        self.take("+")
        return self.factor()

    def quotient(self, above: Infix, start: int) -> Infix:
        """In a/bc, the c may be above or below."""
        below = self.signed()
        if below.text == "1" and self.next.is_mark("+", "-"):
            self.doubt(self.since(start), "a division by 1", "one by the whole sum")
        if not self.starts_factor():
            return binary(above, "/", below)
        is_spaced = self.next.is_spaced or (
            self.next.is_mark("(", "[") and not below.text.isalnum()
        )
        rest = self.factors()
        beside, under = binary(above, "/", below), below
        for factor in rest:
            beside, under = binary(beside, "*", factor), binary(under, "*", factor)
        under = binary(above, "/", under)
        value, other = (beside, under) if is_spaced else (under, beside)
        self.doubt(self.since(start), value.text, other.text)
        return value

    def starts_factor(self) -> bool:
        token = self.next
        if token.is_mark("|"):
            return not self.is_in_bars
        is_construct = token.is_mark(*_BRACKETS, "\\frac", "\\sqrt", CASES)
        return (
            is_construct or token.kind == "digit" or is_atom(token) or bool(self.function_ahead())
        )

    def factors(self) -> list[Infix]:
        """Factors that stand side by side with what came before."""
        found = []
        while self.starts_factor():
            before, token = self.tokens[self.at - 1], self.next
            is_run_on = before.is_mark("_", "^") and not token.is_spaced
            is_run_on &= self.source.content[token.start - 1 : token.start] != "}"
            if token.kind == "digit" and (before.kind == "digit" or is_run_on):
                remedy = (
                    r"Write a number with no spaces, a script in braces, and \cdot for a product."
                )
                raise self.error(
                    [before, token], "this digit may belong to what is before it", remedy
                )
            if before.kind == "digit" and re.fullmatch(r"\\frac\{\d+\}\{\d+\}", joined([token])):
                self.doubt([before, token], "a product", "a mixed number")
            if _NUMBERING.fullmatch(joined(last := self.tokens[self.at : self.at + 10])):
                self.doubt(last, "a factor", "the number of the equation")
            found.append(self.factor())
        return found

    def factor(self) -> Infix:
        """A value with any powers."""
        value = self.primary()
        if self.next.is_mark("^"):
            if exponent := whole_symbol(self.next.parts[0]):
                self.evidence.exponents.add(exponent)
            script = self.next
            self.at += 1
            return self.power(value, script)
        return value

    def primary(self) -> Infix:
        token = self.next
        if token.kind == "digit" or (
            token.is_mark(".") and self.tokens[self.at + 1].kind == "digit"
        ):
            return self.number()
        if length := self.function_ahead():
            return self.function(length)
        if is_atom(token) or self.concentration_ahead():
            return self.named()
        if token.is_mark(*_BRACKETS):
            (value, *others), function = self.bracketed(), _BRACKETS[token.value][1]
            if others:
                raise self.error([token], "these brackets hold a list", "Give one value.")
            if joined([self.next]) in ("^{+}", "_{+}"):  # It is the positive part.
                self.at += 1
                return call("max", call(function, value) if function else value, Infix("0"))
            return call(function, value) if function else value
        if self.take("\\frac"):
            above, below = (self.whole(part, token) for part in token.parts)
            return binary(above, "/", below)
        if self.take("\\sqrt"):
            index, value = token.parts[0], self.whole(token.parts[1], token)
            root = binary(Infix("1"), "/", self.whole(index, token)) if index else None
            return binary(value, "^", root) if root else call("sqrt", value)
        if self.take(CASES):
            with self.deeper(token):
                branches, last, is_complete = piecewise(self.source, token, self.whole)
            if not is_complete:
                self.doubt(
                    [token], "if the last case held wherever no other does", "undefined there"
                )
            for test, value in reversed(branches):
                last = conditional(test, value, last)
            return last
        raise self.unexpected()

    def number(self) -> Infix:
        start = self.at
        match = _NUMBER.match(joined(self.touching(start, ("digit", "letter"), ".+-")))
        if not match or math.isinf(float(match[0])):
            raise self.error([self.next], "cannot read this number", "Write one such as 0.5.")
        self.at += len(match[0])
        if match[2]:
            self.doubt(self.since(start), f"the number {match[0]}", "arithmetic with a symbol e")
        return Infix(match[0])

    def bracketed(self) -> list[Infix]:
        opening, was_in_bars = self.next, self.is_in_bars
        self.at += 1
        self.is_in_bars = opening.is_mark("|")
        with self.deeper(opening):
            values = [self.sum()]
            while self.take(","):
                values.append(self.sum())
        self.is_in_bars = was_in_bars
        if self.take(_BRACKETS[opening.value][0]):
            return values
        if self.next.value and not self.next.is_mark(")", "]", "\\}"):
            raise self.unexpected()
        raise self.error([opening], "this bracket is never closed", "Add the one that matches it.")

    def function_ahead(self) -> int:
        r"""How many tokens spell a function here: \exp, \mathrm{exp}, or exp before a bracket."""
        token = self.next
        if token.kind != "letter":
            name = token.value[1:] if token.kind == "mark" else token.value
            return int(name in FUNCTIONS and not token.parts)
        run = self.touching(self.at, ("letter",))
        is_applied = self.tokens[self.at + len(run)].is_mark(*_BRACKETS, "^", "_")
        return len(run) if is_applied and joined(run) in FUNCTIONS else 0

    def function(self, length: int) -> Infix:
        start = self.at
        self.at += length
        name, scripts = FUNCTIONS[joined(self.since(start)).lstrip("\\")], {}
        while self.next.is_mark("_", "^"):
            scripts[self.next.value] = self.whole(self.next.parts[0], self.next)
            self.at += 1
        if ("_" in scripts and name != "log") or scripts.get("^", Infix("")).text.startswith("-"):
            remedy = r"Write \arcsin for an inverse, and give min and max their values in brackets."
            raise self.error(self.since(start), "cannot read the script of this function", remedy)
        is_unprinted = self.next.font == UNPRINTED
        with self.deeper(self.tokens[start]), self.within(name):
            arguments = self.bracketed() if self.next.is_mark("(", "[", "\\{") else [self.operand()]
        is_run_on = self.starts_factor() and not self.next.is_spaced and not self.function_ahead()
        if is_unprinted and (is_run_on or self.next.is_mark("^") or self.next.value == "t"):
            reading = f"a function of {arguments[0].text}"
            self.doubt([*self.since(start), self.next], reading, "one of more")
        if (len(arguments) > 1) != (name in ("min", "max")):
            cause = f"{name} cannot take {len(arguments)} value{'s' if len(arguments) > 1 else ''}"
            raise self.error(self.since(start), cause, "Check the commas and brackets.")
        value = call(name, *arguments)
        if base := scripts.get("_"):
            in_base = binary(value, "/", call("log", base))
            value = {"10": call("log10", *arguments), "e": value}.get(base.text, in_base)
        return binary(value, "^", scripts["^"]) if "^" in scripts else value

    def operand(self) -> Infix:
        r"""The argument of a function that has no brackets, as in \sin \omega t."""
        start, factors = self.at, [self.signed()]
        is_ended = False
        while self.starts_factor() and not self.function_ahead() and not is_ended:
            factors.append(self.factor())
            is_ended = factors[-1].text == "t"
        value = reduce(lambda a, b: binary(a, "*", b), factors)
        is_plain = len(factors) == 1 or (is_ended and not self.starts_factor())
        if not is_plain or self.next.is_mark("/"):
            self.doubt(self.since(start), f"a function of {value.text}", "one of more or less")
        return value
