"""Parse a symbol: how many letters it has, which scripts are its own, and whether it is called."""

import itertools
import math
import re
from dataclasses import replace
from functools import cached_property

from uq.formats.language.infix import Infix, binary, call
from uq.formats.language.names import GREEK
from uq.formats.latex.cursor import Cursor
from uq.formats.latex.functions import TRIGONOMETRIC
from uq.formats.latex.readings import E
from uq.formats.latex.symbols import (
    PI,
    TIME,
    Symbol,
    atom,
    is_sign,
    whole_symbol,
    with_script,
)
from uq.formats.latex.tokens import Token, Tokens, joined, split_at

_SCRIPTS = ("_", "^", "'")
_MAX_WORD = 20


class OperandParser(Cursor):
    def power(self, base: Infix, script: Token) -> Infix:
        if self.next.is_mark("^"):
            raise self.error([script, self.next], "a double superscript", "Add brackets.")
        return binary(base, "^", self.whole(script.parts[0], script))

    def concentration_ahead(self) -> int:
        """How many tokens spell a name such as [ES] here."""
        if not (self.evidence.has_concentrations and self.next.is_mark("[")):
            return 0
        ahead = self.tokens[self.at : self.at + _MAX_WORD]
        length = next((i + 1 for i, token in enumerate(ahead) if token.is_mark("]")), 0)
        return length if whole_symbol(ahead[:length]) else 0

    def scripts_end(self, at: int) -> int:
        while self.tokens[at].is_mark(*_SCRIPTS):
            at += 1
        return at

    def spelled(self, start: int, length: int) -> list[Symbol]:
        """What some tokens spell with the scripts after them: with any superscript, and without."""
        tokens = self.tokens[start : self.scripts_end(start + length)]
        plain = [token for token in tokens if not token.is_mark("^")]
        return list(filter(None, (whole_symbol(tokens), whole_symbol(plain))))

    def is_declared(self, symbol: Symbol) -> bool:
        return self.evidence.declares(symbol) or symbol in self.arguments

    def declared_word(self, start: int, length: int) -> Symbol | None:
        if joined(self.tokens[start : start + length]) not in self.declared_bases:
            return None
        return next(filter(self.is_declared, self.spelled(start, length)), None)

    @cached_property
    def declared_bases(self) -> set[str]:
        return {s.base for s in (*self.evidence.states, *self.evidence.defined, *self.arguments)}

    def word_length(self) -> int:
        """How many letters and digits make the next name. Mostly, each letter is a name."""
        run = self.touching(self.at, ("letter", "digit"))[:_MAX_WORD]
        if self.next.kind != "letter" or len(run) == 1:
            return 1
        for length in range(len(run), 1, -1):
            if self.declared_word(self.at, length):
                letters = [Symbol(token.value) for token in run[:length]]
                if all(map(self.is_declared, letters)):
                    self.doubt(run[:length], "one name", "*".join(s.base for s in letters))
                return length
        if joined(run) in GREEK and len(run) > 3:  # Its backslash is missing.
            self.doubt(run, "the Greek letter", "a product of letters")
            return len(run)
        if run[1].kind == "digit":
            length = 1 + len(list(itertools.takewhile(lambda t: t.kind == "digit", run[1:])))
            self.doubt(run[:length], "one name", "a product or a power")
            return length
        return 1

    def named(self) -> Infix:
        """A symbol, with any brackets that make it a call, and any power."""
        start = self.at
        length = self.concentration_ahead() or self.word_length()
        self.at += length
        symbol = whole_symbol(self.since(start)) if length > 1 else atom(self.tokens[start])
        if symbol is None:
            raise self.error(self.since(start), "cannot read this symbol", "Accent one symbol.")
        if symbol == E and self.next.is_mark("^") and not self.is_declared(E):
            self.check_exponent()
        symbol, power = self.with_scripts(symbol, start)
        self.check_symbol(symbol, start)
        if power and symbol == E and self.is_declared(E) and not joined(power.parts[0]).isdigit():
            self.doubt(self.since(start), "a power of the model's own e", "exp(...)")
        if joined(self.tokens[self.at : self.at + 3]) == f"[{self.evidence.time.base}]":
            self.doubt(self.tokens[start : self.at + 3], "its value at that time", "a product")
            self.at += 3
        if power and symbol == E and not self.is_declared(E):
            if E in self.evidence.alone and E in self.evidence.unapplied:
                self.doubt([*self.since(start), power], "exp(...)", "a power of the parameter e")
            with self.within("exp"):
                return call("exp", self.whole(power.parts[0], power))
        self.weigh_letters(symbol, start)
        value = self.applied(symbol, start) if self.next.is_mark("(") else None
        if value is None:
            value = self.use(symbol)
            if (
                arguments := self.evidence.defined.get(symbol)
                if symbol not in self.arguments
                else ()
            ):
                value = call(value.text, *map(self.use, arguments))
        if not self.next.is_mark("(") and self.at == self.scripts_end(start + length):
            self.evidence.unapplied.add(symbol)
        return self.power(value, power) if power else value

    def check_exponent(self) -> None:
        """Refuse e^-a and e^at, of which TeX raises only the first character."""
        script, after = self.next, self.tokens[self.at + 1]
        is_braced = "{" in self.source.content[script.start : after.start]
        is_run_on = after.kind != "mark" and not after.is_spaced and script.start < after.start
        if not is_braced and (is_run_on or joined(script.parts[0]) == "-"):
            cause = "only the first character after this ^ is raised"
            raise self.error([script], cause, "Put the whole exponent in braces, as in e^{-at}.")

    def with_scripts(self, symbol: Symbol, start: int) -> tuple[Symbol, Token | None]:
        """The symbol with its labels, and the superscript that is a power."""
        scripts = self.tokens[self.at : self.scripts_end(self.at)]
        self.at += len(scripts)
        power = None
        for script in sorted(scripts, key=lambda script: script.is_mark("^")):
            is_label, is_sure = True, True
            labelled = with_script(symbol, script)
            if (
                script.is_mark("^")
                and not is_sign(script.parts[0])
                and labelled not in self.arguments
            ):
                is_variable = (
                    symbol in (*self.arguments, self.evidence.time)
                    or symbol in self.evidence.states
                )
                is_label, is_sure = self.evidence.is_label(symbol, script, is_variable)
            if not is_sure and labelled:
                readings = [f"the name {labelled.name}", f"a power of {symbol.name}"]
                self.doubt(self.since(start), *(readings if is_label else readings[::-1]))
            if power and script.is_mark("^"):
                raise self.error([power, script], "a double superscript", "Add brackets.")
            if not is_label:
                power = script
            elif labelled:
                symbol = labelled
            else:
                remedy = "Write each equation out, or give the model strata once it is imported."
                raise self.error([script], "this script cannot be a part of a name", remedy)
        return symbol, power

    def check_symbol(self, symbol: Symbol, start: int) -> None:
        time, tokens = self.evidence.time, self.since(start)
        is_primed = symbol.primes and replace(symbol, primes=0) in self.evidence.states
        is_differential = symbol == Symbol("d") and self.next.value == time.base
        if is_primed or is_differential or "dot" in symbol.accent or symbol == Symbol("dt"):
            remedy = "Put that rate's own right-hand side in its place."
            raise self.error(tokens, "a derivative stands on the right-hand side", remedy)
        if symbol == TIME and time != TIME:
            cause = f"the rates are by {time.name}, and t is used as well"
            raise self.error(tokens, cause, "In uq, t is the time. Rename this symbol.")
        if symbol == Symbol("Delta") and atom(self.next) in self.evidence.states:
            self.doubt([*tokens, self.next], "a product", "a difference or a Laplacian")

    def weigh_letters(self, symbol: Symbol, start: int) -> None:
        """Note a symbol that stands alone, and doubt a product of letters that may be a word."""
        token, before = self.tokens[start], self.tokens[start - 1]
        if token.kind == "letter" and before.kind == "letter" and not token.is_spaced:
            return  # It was weighed with the first letter.
        run = self.touching(start, ("letter",)) if token.kind == "letter" else [token]
        parts = [Symbol(letter) for letter in token.value]
        is_word = token.kind == "word" and len(parts) > 1 and not self.is_declared(symbol)
        if is_word and self.evidence.is_plain_product(parts, self.arguments):
            self.doubt([token], "one name", "*".join(token.value))
        if len(run) == 1 or self.at > start + 1:
            self.evidence.alone.add(symbol)
            return
        if len(run) > _MAX_WORD:
            cause = f"over {_MAX_WORD} letters touch here"
            raise self.error(run, cause, r"Put prose in \text{...}, and spaces between factors.")
        letters = []
        at = start
        while at < start + len(run):
            lengths = range(min(start + len(run) - at, _MAX_WORD), 0, -1)
            found = ((n, word) for n in lengths if (word := self.declared_word(at, n)))
            length, letter = next(found, (1, [symbol, *self.spelled(at, 1)][-1]))
            is_exponential = letter == E and self.tokens[at + 1].is_mark("^")
            letters.append(self.evidence.time if is_exponential else letter)
            at += length
        if len(letters) == 1 or self.evidence.is_plain_product(letters, self.arguments):
            self.evidence.alone.update(letters)
        else:
            self.doubt(run, "*".join(token.value for token in run), "one name")

    @property
    def is_in_angle(self) -> bool:
        return any(name in TRIGONOMETRIC for name in self.calls)

    def use(self, symbol: Symbol) -> Infix:
        if symbol == PI and self.is_in_angle and not self.is_declared(PI):
            return Infix(repr(math.pi) if PI in self.evidence.names else "pi")
        self.used.append(symbol)
        return Infix(
            "t" if symbol == self.evidence.time else self.evidence.names.get(symbol, symbol.name)
        )

    def applied(self, symbol: Symbol, start: int) -> Infix | None:
        """A symbol with the round brackets after it. None if they are another factor."""
        evidence = self.evidence
        is_function = bool(evidence.defined.get(symbol)) and symbol not in self.arguments
        if is_function:
            name, values = self.use(symbol), self.bracketed()
            if len(values) != (count := len(evidence.defined[symbol])):
                cause = (
                    f"{name.text} is defined as a function of {count}, and is given {len(values)}"
                )
                raise self.error(self.since(start), cause, "Check the commas and brackets.")
            return call(name.text, *values)
        inside = self.inside_brackets()
        text, time = joined(inside), evidence.time.base
        if text == time or (text == "0" and symbol in evidence.states):
            self.at += len(inside) + 2
            if not self.is_declared(symbol):
                self.doubt(self.since(start), "a constant", "a function of time that is not given")
            return Infix(self.use(symbol).text + ("(0)" if text == "0" else ""))
        is_frequency = symbol not in evidence.states and self.is_in_angle
        if self.is_declared(symbol) and re.match(rf"{time}[-+]", text) and not is_frequency:
            cause = "this looks like a delay, and delays are not supported"
            raise self.error([*self.since(start), *inside], cause, r"For a product, write \cdot.")
        self.check_product(symbol, start, inside)
        return None

    def inside_brackets(self) -> Tokens:
        depth = 0
        for end in range(self.at, len(self.tokens)):
            depth += self.tokens[end].is_mark("(") - self.tokens[end].is_mark(")")
            if depth == 0:
                return self.tokens[self.at + 1 : end]
        return []

    def check_product(self, symbol: Symbol, start: int, inside: Tokens) -> None:
        """Refuse a function that is never defined, and doubt a product that may be one."""
        tokens = self.tokens[start : self.at + len(inside) + 2]
        is_of_time = joined(inside[-3:]) == f"({self.evidence.time.base})"
        only = whole_symbol(inside[:-3] if is_of_time else inside)
        is_single = only is not None and self.is_declared(only)
        is_value = symbol in self.evidence.unapplied or self.is_declared(symbol)
        is_raised = only and self.tokens[self.at + len(inside) + 2].is_mark("^")
        if is_raised and (is_value or any(token.is_mark("^") for token in inside)):
            return  # The brackets are those of the power, as in b (S^*)^2.
        if len(split_at(inside, lambda token: token.is_mark(","))) > 1 or (
            is_single and not is_value
        ):
            cause = f"{symbol.name}(...) looks like a function, and no equation defines it"
            remedy = r"Add its definition, as f(x) = \frac{x}{1 + x}. For a product, write \cdot."
            raise self.error(tokens, cause, remedy)
        is_number = bool(inside) and all(token.kind == "digit" for token in inside)
        may_be_call = inside and self.evidence.may_be_function(symbol, inside, bool(self.calls))
        has_time = any(token.value == self.evidence.time.base for token in inside)
        is_scaled_time = has_time and all(token.kind != "mark" for token in inside)
        if only or is_number or is_scaled_time or may_be_call:
            self.doubt(tokens, f"the product {symbol.name}*(...)", f"a function {symbol.name}")
