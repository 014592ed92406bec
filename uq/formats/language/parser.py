"""Parse expressions into a syntax tree by precedence climbing. Nothing is ever run as Python."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from uq.errors import InputError, refuse
from uq.formats.language.escapes import check_commands
from uq.formats.language.names import initial_name
from uq.formats.language.precedence import (
    BINARY_LEVELS,
    COMPARE,
    IF,
    NOT,
    OR,
    POWER,
    SIGN,
)
from uq.formats.language.source import Text
from uq.formats.language.syntax import (
    Call,
    Chain,
    Conditional,
    Element,
    Keyword,
    Label,
    ListOf,
    Name,
    Node,
    Number,
    Over,
    Prefix,
    Whole,
)
from uq.formats.language.tokens import Token, tokenize

MAX_NESTING = 100

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
MEMBERSHIP = ("in", "not in")

_UNIT_WORDS = ("per", "hour", "day", "week", "month", "year")
_STRAY_REMEDIES = {
    "{}": "Group terms with round brackets.",
    '"“”‘': 'Put a quote on each side of a label: I["old"].',
    "%": "Write 30% as 0.3, a cut of 30% in x as 0.7*x, and a remainder as mod(a, b).",
    "&|!": "Write 'and', 'or' and 'not' as words.",
    ";": "Put each equation on a line of its own.",
    "√": "Write sqrt(x).",
    "\\": "Write Greek letters as beta or β, not as LaTeX.",
}


def parse_expression(text: Text) -> Node:
    """One expression, which may run over several lines."""
    check_commands(text)
    return Parser(text, [token for line in tokenize(text.value) for token in line], 0).whole()


class Parser:
    """Parses `tokens` of `text`. If there are none, an error points at the offset `fallback`."""

    def __init__(self, text: Text, tokens: list[Token], fallback: int) -> None:
        last = tokens[-1].start if tokens else fallback
        self.text, self.at, self.depth = text, 0, 0
        self.tokens = [*tokens, Token("end", "", last, tokens[-1].end if tokens else last + 1)]

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    @property
    def last(self) -> Token:
        return self.tokens[self.at - 1]

    def take(self, *marks: str) -> bool:
        """Consume the next token if it is one of these marks."""
        found = self.next.is_mark(*marks)
        if found:
            self.at += 1
        return found

    def error(self, token: Token, cause: str, remedy: str) -> InputError:
        return refuse(self.text.place(token.start, token.end), cause, remedy)

    def whole(self) -> Node:
        """An expression that uses up all the tokens."""
        node = self.expression(IF)
        if self.next.kind != "end":
            raise self.unexpected()
        return node

    def expression(self, level: int) -> Node:
        """An expression whose operators all bind at least as tightly as `level`."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(
                self.next,
                f"the expression is nested over the limit of {MAX_NESTING} deep",
                "Give its parts names, on lines of their own.",
            )
        start = self.next.start
        node = self.operand(level)
        while (found := self.operator_level()) >= level:
            operands, operators = [node], []
            while self.operator_level() == found:
                operators.append("not in" if self.take("not") else self.next.value)
                self.at += 1
                # An exponent may have a sign, and takes any further ^ with it.
                operands.append(self.expression(SIGN if found == POWER else found + 1))
            node = Chain(self.text, start, self.last.end, tuple(operands), tuple(operators))
        if level == IF and self.take("if"):
            keyword, test = self.last, self.expression(OR)
            if not self.take("else"):
                if self.next.kind != "end" and not self.next.is_mark(")", "]", ","):
                    raise self.unexpected()
                raise self.error(keyword, "this 'if' has no 'else'", "Write 'a if test else b'.")
            parts = (node, test, self.expression(IF))
            node = Conditional(self.text, start, self.last.end, parts)
        self.depth -= 1
        return node

    def operator_level(self) -> int:
        """The precedence of the binary operator that comes next, or -1 if none does."""
        if self.ahead("not", "in"):
            return COMPARE
        is_operator = self.next.kind == "mark" or self.is_word("in")
        return BINARY_LEVELS.get(self.next.value, -1) if is_operator else -1

    def is_word(self, word: str) -> bool:
        """`for` and `in` are keywords only after a value, so a model may use them as names."""
        return self.next.kind == "name" and self.next.value == word

    def operand(self, level: int) -> Node:
        token = self.next
        if self.take("+", "-") or (level <= NOT and self.take("not")):
            inner = self.expression(NOT if token.value == "not" else SIGN)
            return Prefix(self.text, token.start, self.last.end, (inner,), token.value)
        if self.take("("):
            inner = self.expression(IF)
            self.close(token)
            return inner
        if self.take("["):
            members = self.members(token, self.comprehension)
            if len(members) == 1 and isinstance(members[0], Over):
                return members[0]
            return ListOf(self.text, token.start, self.last.end, members)
        if token.kind == "label":
            self.at += 1
            return Label(self.text, token.start, token.end, token.value)
        if token.kind == "number":
            self.at += 1
            if math.isinf(value := float(token.value)):
                raise self.error(token, "the number is too large", "The largest is about 1e308.")
            return Number(self.text, token.start, token.end, value)
        if token.kind == "name":
            return self.named(self.name())
        if token.kind == "unknown":
            raise self.unexpected()
        if token.kind == "end":
            raise self.error(
                token, "the expression is incomplete", "Add a number, a name or a bracket."
            )
        raise self.error(
            token, f"'{token.value}' stands where a value belongs", "Add the value, or remove it."
        )

    def name(self) -> Name:
        token = self.next
        if token.kind != "name":
            raise self.error(token, "a name belongs here", "Write sum(I[a] for a in age).")
        self.at += 1
        return Name(self.text, token.start, token.end, token.value)

    def ahead(self, *values: str) -> bool:
        """Whether the next tokens have these values."""
        tokens = self.tokens[self.at : self.at + len(values)]
        return tuple(token.value for token in tokens if token.kind != "label") == values

    def named(self, name: Name) -> Node:
        """A name, a call or an element of an array."""
        # The initial value of an element is written I(0)[a] or I[a](0).
        if initial := self.ahead("(", "0", ")", "["):
            self.at += 3
        if self.take("("):
            arguments = self.members(self.last, self.argument)
            return Call(self.text, name.start, self.last.end, arguments, name)
        if not self.take("["):
            return name
        subscripts = self.members(self.last, self.subscript)
        if not initial and (initial := self.ahead("(", "0", ")")):
            self.at += 3
        array = replace(name, name=initial_name(name.name)) if initial else name
        return Element(self.text, name.start, self.last.end, subscripts, array)

    def members(self, opening: Token, member: Callable[[], Node]) -> tuple[Node, ...]:
        """A list separated by commas, up to and including the bracket that closes `opening`."""
        found = [] if self.next.is_mark(")", "]") else [member()]
        while self.take(","):
            found.append(member())
        self.close(opening)
        return tuple(found)

    def argument(self) -> Node:
        start = self.next.start
        if self.next.kind == "name" and self.tokens[self.at + 1].is_mark("="):
            name = self.name()
            self.take("=")
            value = self.expression(IF)
            return Keyword(self.text, start, self.last.end, (value,), name)
        return self.comprehension()

    def comprehension(self) -> Node:
        """An expression, and any `for a in age` after it."""
        start = self.next.start
        operands, loops = [self.expression(IF)], []
        while self.is_word("for"):
            self.at += 1
            index = self.name()
            if not self.is_word("in"):
                raise self.error(self.last, "this 'for' has no 'in'", "Write 'for a in age'.")
            self.at += 1
            if self.next.kind != "name" or self.tokens[self.at + 1].is_mark("(", "["):
                remedy = 'For a part of one, write sum(I[a] for a in age if a in ["adult", "old"]).'
                raise self.error(self.next, "'for' runs over the name of an axis", remedy)
            loops.append((index, self.name()))
            if self.take("if"):
                operands.append(self.expression(OR))
        if not loops:
            return operands[0]
        return Over(self.text, start, self.last.end, tuple(operands), tuple(loops))

    def subscript(self) -> Node:
        """One subscript: a colon, an expression, or a label without quotes."""
        first, at, depth = self.next, self.at, self.depth
        if self.take(":"):
            return Whole(self.text, first.start, first.end)
        end = at
        while self.tokens[end].kind != "end" and not self.tokens[end].is_mark(*"()[],:"):
            end += 1
        if end == at or not self.tokens[end].is_mark(",", "]"):
            return self.expression(IF)
        with suppress(InputError):
            node = self.expression(IF)
            if self.at == end:
                return node
        # A result column such as I[65+] has its label without quotes, and 65+ does not parse.
        self.at, self.depth = end, depth
        written = self.text.value[first.start : self.last.end]
        return Label(self.text, first.start, self.last.end, written)

    def close(self, opening: Token) -> None:
        closing = ")" if opening.value == "(" else "]"
        if self.next.kind == "end":
            remedy = f"Add the '{closing}' it needs."
            raise self.error(opening, "this bracket is never closed", remedy)
        if not self.take(closing):
            raise self.unexpected()

    def unexpected(self) -> InputError:
        """The error for a token that follows a complete value."""
        token = self.next
        if token.kind == "unknown":
            remedy = next(
                (remedy for marks, remedy in _STRAY_REMEDIES.items() if token.value in marks),
                "Remove it. Names hold Latin and Greek letters, digits and underscores.",
            )
            return self.error(token, f"unexpected character {token.value!r}", remedy)
        if token.kind != "mark" or token.value == "(":
            left, right = (self.text.value[t.start : t.end] for t in (self.last, token))
            place = self.text.place(self.last.start, token.end)
            remedy = f"Multiplication is explicit: write {left}*{right}"
            if token.kind == self.last.kind == "number":
                remedy = "Write a number with one point at most, and no spaces."
            elif self.last.kind == "number" and right.removesuffix("s") in _UNIT_WORDS:
                remedy = (
                    "Leave the unit out, and give the value in the model's unit of time. "
                    f"For a product, write {left}*{right}"
                )
            return refuse(place, f"no operator between '{left}' and '{right}'", remedy)
        remedy = {
            ")": "Remove it, or add the '(' it closes.",
            "]": "Remove it, or add the '[' it closes.",
            "[": "Indices follow a name, all in one pair of brackets: C[a, b].",
            ":": "For part of an axis, write sum(I[a] for a in age if 2 <= a <= 5).",
            "=": "Compare with '==', and put each equation on a line of its own.",
            ",": "Use a point for decimals, and no comma between thousands.",
            "'": "A derivative may stand only on the left of '='.",
        }.get(token.value, "Remove it, or add brackets.")
        return self.error(token, f"unexpected '{token.value}'", remedy)
