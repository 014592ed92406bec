"""Add to an error each pasted line that caused it, as uq would have that line."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from uq.errors import MAX_PROBLEMS, InputError, Place, Problem, Problems, listing
from uq.formats.language.equations import parse_equations
from uq.formats.language.infix import comment
from uq.formats.language.pasted.expressions import Translator, Untranslatable
from uq.formats.language.pasted.lines import Line, split_lines
from uq.formats.language.source import Text
from uq.formats.language.syntax import Call, Element, Node
from uq.formats.language.tokens import Token, tokenize

_MAX_LENGTH = 100_000
_RETURNED = re.compile(r"\[|(?:c|list|np\.array)\(")
# The usual remedies for these are no help beside the line itself.
_GENERAL = re.compile(r"this line is not an|cannot read the left|unexpected (character )?'[.,]'")
_SEQUELS = ("the model has no equations", "unknown name '{}'", "'{}' is not a state")
_NATIVE_RATE = re.compile(r"d(\w+)(?:\[.*\]|\(t\))*/dt|(\w+)(?:\[.*\])?'.*")
_ODIN = re.compile(r"(deriv|initial)\((\w+)(\[,*\]|\[\w+(?:,\w+)*\])?\)")
_NAMED_RATE = re.compile(r"d_?(\w+?)[_.]?dt|(\w+?)[_.]?(?:dot|prime)")
_VECTOR = re.compile(r"(\w+)(?:\((\d{1,4})(?:,1|,:)?\)|\[(\d{1,4})\])")


def with_pasted_lines(
    error: InputError, text: Text, states: Sequence[str], parameters: Collection[str]
) -> InputError:
    """The error, with a translation for each pasted line that is at fault.

    Args:
        error: Why the model was refused.
        text: Its equations.
        states: The keys of [initial], in order.
        parameters: The other names that it declares outside the equations.
    """
    if len(text.value) > _MAX_LENGTH:
        return error
    block, problems = _Block(text, states, parameters), list(error.problems)
    for line in block.lines:
        spans = re.compile(r"\S.*").finditer(text.value, line.start, line.end)
        places = [text.place(*span.span()) for span in spans]
        own = [p for p in problems if p.place and any(_is_within(p.place, q) for q in places)]
        missed = [state for left, _ in line.statements() if (state := block.unread_rate(left))]
        if not (own or missed) or not (remedy := block.advice(line)):
            continue
        # What follows from a state that was not seen is no news.
        unknown = {form.format(state) for state in missed or [""] for form in _SEQUELS}
        problems = [p for p in problems if p.cause not in unknown and p not in own]
        if own := [p for p in own if p.cause not in unknown and not block.is_sequel(p)]:
            is_general = _GENERAL.match(own[0].cause) or own[0].remedy.startswith("There are")
            usual = "" if is_general else own[0].remedy
            problems.append(replace(own[0], remedy=f"{usual}\n{remedy}".strip()))
        elif missed:
            cause = f"this is read as a definition, and not as the rate of {listing(missed)}"
            problems.append(Problem(places[0], cause, remedy))
        else:
            problems.append(Problem(places[0], "this line is in another language", remedy))
    problems.sort(key=lambda p: (p.place is None, (p.place and p.place.line) or 0))
    return (
        InputError(*problems[: MAX_PROBLEMS + 1]) if set(problems) != {*error.problems} else error
    )


def _is_within(inner: Place, line: Place) -> bool:
    same = (inner.source, inner.line, inner.text) == (line.source, line.line, line.text)
    return same and line.start <= inner.start <= line.end


def _joined(tokens: list[Token]) -> str:
    return "".join(token.value for token in tokens)


class _Block:
    """The equations of a model, and what their names seem to be."""

    def __init__(self, text: Text, states: Sequence[str], parameters: Collection[str]) -> None:
        self.text, self.states = text, states
        self.lines = split_lines(text.value, parameters)
        sides = [statement for line in self.lines for statement in line.statements()]
        lefts = [_joined(left) for left, _ in sides]
        # A line that only gathers the rates to return them does not count as using them.
        rights = (
            right for left, right in sides if left and not _RETURNED.match(_joined(right[:4]))
        )
        self.used = {token.value for right in rights for token in right if token.kind == "name"}
        self.declared = {*parameters, *(re.split(r"[(\[]", left)[0] for left in lefts)}
        self.declared |= {m[1] or m[2] for m in map(_NATIVE_RATE.fullmatch, lefts) if m}
        self.declared |= {m[2] for m in map(_ODIN.fullmatch, lefts) if m}
        self.aliases: dict[tuple[str, int], str] = {}
        """The name that a line such as S = y(1) gives to an element."""
        self.vectors = {_vector_of(m[1]) for m in map(_VECTOR.fullmatch, lefts) if m} - {""}
        self.vectors -= self.declared
        for left, (_, right) in zip(lefts, sides, strict=True):
            m = _VECTOR.fullmatch(_joined(right))
            if m and (m[1] in self.vectors or (left in states and m[1] not in self.declared)):
                self.vectors.add(m[1])
                self.aliases[m[1], int(m[2] or m[3])] = left
        self.rates = {left: state for left in lefts if (state := self._state_of(left, lefts))}
        self.is_from_zero = "[0]" in text.value or "np." in text.value
        self.notes: list[str] = []
        names = {name.replace(".", "_") for name in (*self.declared, *states, *self.rates.values())}
        self.translator = Translator(names, self.element)

    def _state_of(self, left: str, lefts: Collection[str]) -> str:
        """The state whose rate a plain name such as dSdt or dS stands for, if it has no other."""
        if match := _NAMED_RATE.fullmatch(left):
            state = match[1] or match[2]
            is_rate = bool(match[1]) or state in self.states or state in self.used
        else:
            state = left[1:].lstrip("_.") if left.startswith("d") else ""
            is_rate = state in self.states or state in self.used
            is_rate |= not self.states and state[:1].isupper() and left not in self.used
            is_rate &= f"d{state}dt" not in lefts
        is_free = state not in self.declared or state in self.aliases.values()
        return state if is_rate and is_free and state.isidentifier() and state != "t" else ""

    def unread_rate(self, left: list[Token]) -> str:
        """The state that the model needs, and whose rate this left side fails to give."""
        state = self.rates.get(_joined(left), "")
        return state if state in self.states or state in self.used else ""

    def is_sequel(self, problem: Problem) -> bool:
        """Whether it only names a state whose own line could not be read."""
        match = re.fullmatch(r"unknown name '(\w+)'", problem.cause)
        return bool(match and match[1] in self.rates.values())

    def element(self, node: Node) -> str | None:
        match = isinstance(node, Call | Element) and _VECTOR.fullmatch(
            node.written.replace(" ", "")
        )
        return self.state_at(match[1], match) if match and match[1] in self.vectors else None

    def state_at(self, vector: str, match: re.Match[str]) -> str:
        """The name for y(k) or y[k]."""
        k = int(match[2] or match[3])
        if (vector, k) in self.aliases:
            return self.aliases[vector, k]
        position = k if match[3] and self.is_from_zero else k - 1
        if f"{vector}{k}" in self.states or not 0 <= position < len(self.states):
            return f"{vector}{k}"
        order = listing(self.states, 6)
        self.notes.append(f"This takes the states in the order {order}, from {k - position}.")
        return self.states[position]

    def advice(self, line: Line) -> str:
        """The remedy for a line. It is empty if the line is in uq's language, or in none."""
        self.notes = []
        with suppress(Untranslatable, InputError):
            sides = list(line.statements())
            if len(sides) == 1 and (elsewhere := self.elsewhere(*sides[0])):
                return elsewhere
            written = "\n".join(each for pair in sides for each in self.statement(*pair))
            parse_equations(Text.given(written, ""), problems := Problems())
            if problems or _marks(written) == _marks(self.text.value[line.start : line.end]):
                return ""
            written += f"  {comment(line.comment)}" if line.comment else ""
            shown = [f"  {each.strip()}" for each in written.splitlines()]
            return "\n".join(["In uq, write:", *shown, *self.notes[:1]])
        return ""

    def elsewhere(self, left: list[Token], right: list[Token]) -> str:
        """The remedy for a statement that has no place among the equations."""
        name = _joined(left)
        if (match := _ODIN.fullmatch(name)) and match[1] == "initial":
            return f"In uq, write under [initial]:\n  {match[2]} = {self.entry(right)}"
        if _joined(right[:2]) in ("user(", "parameter(") and right[-1].is_mark(")"):
            return f"In uq, write under [parameters]:\n  {name} = {self.entry(right[2:-1])}"
        if name.startswith("update("):
            return "odin's update() is a step in discrete time. In uq, give a rate: dX/dt = ..."
        if name.startswith("output(") and right:
            return "In uq, remove this line. Outputs go in the study, under [outputs]."
        if name in self.aliases.values():
            return f"In uq, remove this line. Its own equation makes {name} a state."
        return ""

    def entry(self, tokens: list[Token]) -> str:
        value = self.translator(self.text, tokens).text
        return value if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?", value) else f'"{value}"'

    def statement(self, left: list[Token], right: list[Token]) -> list[str]:
        name, value = _joined(left), self.translator(self.text, right).text
        if not left:
            raise Untranslatable
        if (match := _ODIN.fullmatch(name)) and match[1] == "deriv":
            indices = (match[3] or "")[1:-1].split(",") if match[3] else []
            named = ", ".join(index or own for index, own in zip(indices, "ijkl", strict=False))
            return [f"d{match[2]}{f'[{named}]' if named else ''}/dt = {value}"]
        if (match := _VECTOR.fullmatch(name)) and _vector_of(match[1]) in self.vectors:
            return [f"d{self.state_at(_vector_of(match[1]), match)}/dt = {value}"]
        if state := self.rates.get(name):
            if name not in self.used:
                return [f"d{state}/dt = {value}"]
            name = name.replace(".", "_")
            return [f"{name} = {value}", f"d{state}/dt = {name}"]
        written = self.text.value[left[0].start : left[-1].end]
        return [f"{written.replace('.', '_')} = {value}"]


def _vector_of(rates: str) -> str:
    """The vector of states whose rates are in a vector such as dydt, dy or ydot."""
    match = _NAMED_RATE.fullmatch(rates) or re.fullmatch(r"d(\w)()", rates)
    return match[1] or match[2] if match else ""


def _marks(text: str) -> list[str]:
    """What tells two spellings of a line apart, other than spaces and brackets."""
    values = (token.value for line in tokenize(text) for token in line)
    return [value.rstrip(".") or value for value in values if value not in ("(", ")", "[", "]")]
