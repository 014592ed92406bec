"""Parse a block of equations into statements."""

import re
from dataclasses import replace

from uq.errors import Problems, refuse
from uq.formats.language.escapes import check_commands, without_commands
from uq.formats.language.parser import Parser
from uq.formats.language.source import Text
from uq.formats.language.syntax import Name, Node, Statement
from uq.formats.language.tokens import Token, split_statements, tokenize

# A line such as deriv(S) = ... comes from odin, and is not meant to define a function.
_ODIN_KEYWORDS = ("deriv", "initial")


def parse_equations(text: Text, problems: Problems) -> list[Statement]:
    """Every statement of a block. A faulty one is reported, and the rest are still read."""
    text, statements = without_commands(text, problems), []
    for tokens in split_statements(tokenize(text.value)):
        with problems.gather():
            equals = next((i for i, token in enumerate(tokens) if token.is_mark("=")), None)
            if equals is None:
                raise refuse(
                    text.place(tokens[0].start, tokens[-1].end),
                    "this line is not an equation",
                    "Write 'dX/dt = ...' or 'name = ...'. To continue the line above, begin with "
                    "an operator.",
                )
            statement = _left_side(text, tokens[: max(equals, 1)])
            with problems.gather():
                value = Parser(text, tokens[equals + 1 :], tokens[equals].start).whole()
                statement = replace(statement, value=value)
            statements.append(statement)
    return statements


def parse_sides(text: Text) -> tuple[Node, Node]:
    """The two sides of one equation, each of which may be any expression."""
    check_commands(text)
    tokens = [token for line in tokenize(text.value) for token in line]
    signs = [i for i, token in enumerate(tokens) if token.is_mark("=")]
    signs = signs or [i for i, token in enumerate(tokens) if token.is_mark("==")]
    if len(signs) != 1:
        raise refuse(text.place(), "this is not one equation", 'Write one, as in "ngm_R0 = 2.5".')
    at, start = signs[0], tokens[signs[0]].start
    return Parser(text, tokens[:at], start).whole(), Parser(text, tokens[at + 1 :], start).whole()


def _left_side(text: Text, tokens: list[Token]) -> Statement:
    """Read f(a, b), or X, X' or dX/dt with any subscripts and (t). The value is left as None."""
    first, place = tokens[0], text.place(tokens[0].start, tokens[-1].end)
    subscripts: tuple[Node, ...] = ()
    if opening := next((i for i, token in enumerate(tokens) if token.is_mark("[")), 0):
        parser = Parser(text, tokens[opening + 1 :], tokens[opening].start)
        subscripts = parser.members(tokens[opening], parser.subscript)
        tokens = tokens[:opening] + tokens[opening + 1 + parser.at :] if subscripts else tokens
    head = [token.value for token in tokens]
    if arguments := _arguments(text, tokens):
        if subscripts:
            remedy = "Make the index one of its arguments, as in f(x, a) = w[a]*x."
            raise refuse(place, "a function has no subscripts", remedy)
        name = Name(text, first.start, first.end, first.value)
        return Statement(name, is_rate=False, value=None, arguments=arguments)
    if head[1:4] == ["(", "t", ")"] or head[1:] == ["'", "(", "t", ")"]:
        head = [first.value, *(value for value in head[1:] if value not in ("(", "t", ")"))]
    if first.kind == "name":
        if head[1:] in ([], ["'"]):
            name = Name(text, first.start, first.end, first.value)
            return Statement(name, is_rate=len(head) == 2, value=None, subscripts=subscripts)
        if head[1:] == ["/", "dt"] and first.value[0] == "d" and first.value[1:]:
            name = Name(text, first.start + 1, first.end, first.value[1:])
            return Statement(name, is_rate=True, value=None, subscripts=subscripts)
    remedy = "Write 'dX/dt = ...' or \"X' = ...\" for a state, and 'name = ...' for a definition."
    if head[1:] == ["(", "0", ")"]:
        remedy = "Initial values go under [initial]."
    elif head[1:2] == ["("] and head[-1] == ")":
        remedy += " A function has a name for each argument, as in f(x, K) = ..."
    elif "[" in head:
        remedy = "Put all the indices in one pair of brackets: dS[sex, age]/dt = ..."
    raise refuse(place, "cannot read the left-hand side", remedy)


def _arguments(text: Text, tokens: list[Token]) -> tuple[Name, ...]:
    """The names in f(a, b). N(t) has none, since it is a definition that changes over time."""
    form = "".join("x" if token.kind == "name" else text.value[token.start] for token in tokens)
    if not re.fullmatch(r"x\(x(,x)*\)", form) or tokens[0].value in _ODIN_KEYWORDS:
        return ()
    names: dict[str, Name] = {}
    for token in tokens[2::2]:
        if token.value in names:
            cause = f"two arguments have the name '{token.value}'"
            raise refuse(text.place(token.start, token.end), cause, "Rename one.")
        names[token.value] = Name(text, token.start, token.end, token.value)
    return () if list(names) == ["t"] else tuple(names.values())
