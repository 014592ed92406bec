"""Parse expressions and equations by precedence climbing. Nothing is ever run as Python."""

import math

from uq.errors import InputError, Problems, refuse
from uq.language.source import Text
from uq.language.syntax import Call, Chain, Conditional, Name, Node, Number, Prefix, Statement
from uq.language.tokens import Token, split_statements, tokenize

MAX_NESTING = 100

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(9)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_LEVELS |= {"^": _POWER} | dict.fromkeys(COMPARISONS, _COMPARE)

_STRAY_REMEDIES = {
    "[]{}": "Group terms with round brackets. Arrays are not supported in this version.",
    "%": "Write a percentage as a fraction, and a remainder as mod(a, b).",
    "&|!": "Write 'and', 'or' and 'not' as words.",
    ";": "Put each equation on a line of its own.",
    "√": "Write sqrt(x).",
    "\\": "Write Greek letters as beta or β, not as LaTeX.",
}


def parse_expression(text: Text) -> Node:
    """One expression, which may run over several lines."""
    return _Parser(text, [token for line in tokenize(text.value) for token in line], 0).whole()


def parse_equations(text: Text, problems: Problems) -> list[Statement]:
    """Every statement of a block. A faulty one is reported, and the rest are still read."""
    statements = []
    for tokens in split_statements(tokenize(text.value)):
        with problems.gather():
            target, is_rate, used = _target(text, tokens)
            value = None
            with problems.gather():
                value = _Parser(text, tokens[used:], tokens[used - 1].start).whole()
            statements.append(Statement(target, is_rate, value))
    return statements


def _target(text: Text, tokens: list[Token]) -> tuple[Name, bool, int]:
    """The name that a statement defines, whether by its rate, and the tokens up to its value."""
    first = tokens[0]
    equals = next((i for i, token in enumerate(tokens) if token.is_mark("=")), None)
    if equals is None:
        raise refuse(
            text.place(first.start, tokens[-1].end),
            "this line is not an equation",
            "Write 'dX/dt = ...' or 'name = ...'. To continue the line above, begin with an "
            "operator.",
        )
    head = [token.value for token in tokens[:equals]]
    if head[1:4] == ["(", "t", ")"] or head[1:] == ["'", "(", "t", ")"]:
        head = [value for value in head if value not in ("(", "t", ")")]
    if first.kind == "name":
        name = Name(text, first.start, first.end, first.value)
        if head[1:] in ([], ["'"]):
            return name, len(head) == 2, equals + 1
        if head[1:] == ["/", "dt"] and first.value[0] == "d" and first.value[1:]:
            return Name(text, first.start + 1, first.end, first.value[1:]), True, equals + 1
    remedy = "Write 'dX/dt = ...' or \"X' = ...\" for a state, and 'name = ...' for a definition."
    if head[1:] == ["(", "0", ")"]:
        remedy = "Initial values go under [initial]."
    elif "[" in head:
        remedy = "Arrays are not supported in this version."
    place = text.place(first.start, tokens[max(equals - 1, 0)].end)
    raise refuse(place, "cannot read the left-hand side", remedy)


class _Parser:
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
        found = self.next.is_mark(*marks)
        self.at += found
        return found

    def error(self, token: Token, cause: str, remedy: str) -> InputError:
        return refuse(self.text.place(token.start, token.end), cause, remedy)

    def whole(self) -> Node:
        node = self.expression(_IF)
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
                operators.append(self.next.value)
                self.at += 1
                # An exponent may have a sign, and takes any further ^ with it.
                operands.append(self.expression(_SIGN if found == _POWER else found + 1))
            node = Chain(self.text, start, self.last.end, tuple(operands), tuple(operators))
        if level == _IF and self.take("if"):
            keyword, test = self.last, self.expression(_OR)
            if not self.take("else"):
                if self.next.kind != "end" and not self.next.is_mark(")", ","):
                    raise self.unexpected()
                raise self.error(keyword, "this 'if' has no 'else'", "Write 'a if test else b'.")
            parts = (node, test, self.expression(_IF))
            node = Conditional(self.text, start, self.last.end, parts)
        self.depth -= 1
        return node

    def operator_level(self) -> int:
        return _LEVELS.get(self.next.value, -1) if self.next.kind == "mark" else -1

    def operand(self, level: int) -> Node:
        token = self.next
        if self.take("+", "-") or (level <= _NOT and self.take("not")):
            inner = self.expression(_NOT if token.value == "not" else _SIGN)
            return Prefix(self.text, token.start, self.last.end, (inner,), token.value)
        if self.take("("):
            inner = self.expression(_IF)
            self.close(token)
            return inner
        if token.kind == "number":
            self.at += 1
            if math.isinf(value := float(token.value)):
                raise self.error(token, "the number is too large", "The largest is about 1e308.")
            return Number(self.text, token.start, token.end, value)
        if token.kind == "name":
            self.at += 1
            name = Name(self.text, token.start, token.end, token.value)
            return self.call(name) if self.take("(") else name
        if token.kind == "unknown":
            raise self.unexpected()
        if token.kind == "end":
            raise self.error(
                token, "the expression is incomplete", "Add a number, a name or a bracket."
            )
        raise self.error(
            token, f"'{token.value}' stands where a value belongs", "Add the value, or remove it."
        )

    def call(self, function: Name) -> Node:
        opening, arguments = self.last, []
        if not self.next.is_mark(")"):
            arguments.append(self.expression(_IF))
            while self.take(","):
                arguments.append(self.expression(_IF))
        self.close(opening)
        return Call(self.text, function.start, self.last.end, tuple(arguments), function)

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            raise self.error(opening, "this bracket is never closed", "Add the ')' it needs.")
        if not self.take(")"):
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
            return refuse(place, f"no operator between '{left}' and '{right}'", remedy)
        remedy = {
            ")": "Remove it, or add the '(' it closes.",
            "=": "Compare with '==', and put each equation on a line of its own.",
            ",": "Use a point for decimals, and no comma between thousands.",
            "'": "A derivative may stand only on the left of '='.",
        }.get(token.value, "Remove it, or add brackets.")
        return self.error(token, f"unexpected '{token.value}'", remedy)
