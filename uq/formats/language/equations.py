"""Parse a block of equations into statements."""

from dataclasses import replace

from uq.errors import Problems, refuse
from uq.formats.language.escapes import check_commands, without_commands
from uq.formats.language.parser import Parser
from uq.formats.language.source import Text
from uq.formats.language.syntax import Name, Node, Statement
from uq.formats.language.tokens import Token, split_statements, tokenize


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
    """Read X, X' or dX/dt, each perhaps with subscripts and (t). The value is left as None."""
    first, place = tokens[0], text.place(tokens[0].start, tokens[-1].end)
    subscripts: tuple[Node, ...] = ()
    if opening := next((i for i, token in enumerate(tokens) if token.is_mark("[")), 0):
        parser = Parser(text, tokens[opening + 1 :], tokens[opening].start)
        subscripts = parser.members(tokens[opening], parser.subscript)
        tokens = tokens[:opening] + tokens[opening + 1 + parser.at :] if subscripts else tokens
    head = [token.value for token in tokens]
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
    elif "[" in head:
        remedy = "Put all the indices in one pair of brackets: dS[sex, age]/dt = ..."
    raise refuse(place, "cannot read the left-hand side", remedy)
