"""Write the model file, with a comment and a warning for each doubt."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from uq.errors import Place, Problems, clipped, listing, refuse
from uq.formats.language.equations import parse_equations
from uq.formats.language.infix import comment
from uq.formats.language.names import MAX_NAME_LENGTH, UNFILLED, is_name
from uq.formats.language.source import Source, Text
from uq.formats.latex.equations import Equation, System
from uq.formats.latex.readings import Doubt, doubt_at
from uq.formats.latex.selection import Selection
from uq.formats.latex.statements import Statement
from uq.formats.latex.symbols import PI, Symbol

_MAX_WARNINGS = 50


@dataclass(frozen=True)
class Translation:
    """A model file, and a warning for each of its comments that begin with CHECK."""

    text: str
    warnings: list[str]


class Writer:
    def __init__(self, source: Source, selection: Selection, system: System) -> None:
        self.source, self.selection = source, selection
        self.names, self.equations, self.doubts = system.names, system.equations, system.doubts
        self.warnings: dict[str, None] = {}

    def translation(self) -> Translation:
        rates, file = self.selection.rates, Path(self.source.name)
        used = (symbol for equation in self.equations.values() for symbol in equation.used)
        parameters = [symbol for symbol in dict.fromkeys(used) if symbol not in self.equations]
        head = self.checks([*self.doubts, *self.left_out()]) + self.renamed()
        ordered = sorted(self.equations.values(), key=lambda e: e.statement.left.kind == "rate")
        block = [line for equation in ordered for line in self.equation(equation)]
        self.check_readable("\n".join(block))
        lines = [
            comment(
                f"From {file.name}. Give a number in place of each {UNFILLED}, with no quotes."
            ),
            *head,
            f"name = {json.dumps(comment(file.stem)[2:], ensure_ascii=False)}",
            "# infected = [...]  # For R0, list the infected states.",
            "",
            'equations = """',
            *block,
            '"""',
            "",
            "[parameters]",
            *(self.entry(s, self.selection.definitions.get(s, [])) for s in parameters),
            "",
            "[initial]",
            *(self.entry(s, list(filter(None, [self.selection.starts.get(s)]))) for s in rates),
        ]
        warnings = list(self.warnings)
        if (more := len(warnings) - _MAX_WARNINGS) > 0:
            warnings[_MAX_WARNINGS:] = [f"{more} more are marked with CHECK in the model file."]
        return Translation("\n".join(lines) + "\n", warnings)

    def written(self, start: int, end: int) -> str:
        text = " ".join(self.source.content[start : min(end, start + 300)].split()).rstrip("&$ ")
        return clipped(text + "}" * (text.count("{") - text.count("}")), 60)

    def checks(self, doubts: Sequence[Doubt]) -> list[str]:
        """A comment for each doubt, which is also a warning."""
        lines: dict[str, None] = {}
        for doubt in doubts:
            line = self.source.place(doubt.start, doubt.start).line
            message = f"{self.written(doubt.start, doubt.end)}: {doubt.message}"
            self.warnings[f"{self.source.name}:{line}: {message}"] = None
            lines[comment(f"CHECK line {line}, {message}")] = None
        return list(lines)

    def left_out(self) -> list[Doubt]:
        if not (others := self.selection.left_out):
            return []
        lines = dict.fromkeys(str(self.source.place(s.start, s.start).line) for s in others)
        message = (
            f"This is left out, as are all the derivatives on lines {listing(lines, 10)}."
            if len(others) > 1
            else "This derivative is left out."
        )
        return [
            doubt_at(others[0].head, f"{message} To choose, put the model in a file of its own.")
        ]

    def renamed(self) -> list[str]:
        """Check the names, and mark those that had to differ from their plain form."""
        lines = []
        for symbol, name in self.names.items():
            if not is_name(name):
                remedy = f"Use up to {MAX_NAME_LENGTH} Latin or Greek letters and digits."
                raise refuse(Place(self.source.name), f"'{name[:60]}' cannot be a name", remedy)
            if name != symbol.name:
                message = f"Two symbols would both be named {symbol.name}, so one is {name}."
                self.warnings[f"{self.source.name}: {message}"] = None
                lines.append(comment(f"CHECK {message}"))
        return lines

    def equation(self, equation: Equation) -> list[str]:
        statement, left = equation.statement, equation.statement.left
        head = self.names[left.symbol]
        if left.arguments:
            head += f"({', '.join(self.names[argument] for argument in left.arguments)})"
        line = f"{f'd{head}/dt' if left.kind == 'rate' else head} = {equation.value.text}"
        if left.kind != "rate" and statement not in self.selection.beside:
            line += f"  # line {self.source.place(statement.start, statement.start).line}"
        return [*self.checks(equation.doubts), line]

    def entry(self, symbol: Symbol, given: Sequence[Statement]) -> str:
        """A line to fill in. A paper gives many values for a symbol, so one is only quoted."""
        line = f'{self.names[symbol]} = "{UNFILLED}"'
        if symbol == PI and not given and symbol not in self.selection.rates:
            return f"{line}  # Remove this line if pi is 3.14159..."
        numbers_first = sorted(
            (s for s in given if s.right), key=lambda s: s.right[0].kind != "digit"
        )
        for statement in numbers_first[:1]:
            where = self.source.place(statement.start, statement.start).line
            text = self.written(statement.right[0].start, statement.right[-1].end)
            line += "  " + comment(f"Line {where} has {text}")
        return line

    def check_readable(self, block: str) -> None:
        """The model language has limits of its own."""
        name = f"{self.source.name} (as uq import would print it)"
        parse_equations(Text.given(block, name), problems := Problems())
        problems.check()
