"""Outputs that use one another by name, and outputs that are whole arrays.

An output may have the name of something in the model, as in cases = "total(cases)". The name then
means the model's inside a function of the run and in its own line, and the output elsewhere.
"""

from collections import ChainMap
from collections.abc import Container, Iterator, Mapping

from uq.errors import InputError, Problems, suggest
from uq.expr.graph import NAN, Expr, make
from uq.formats.language.document import Field
from uq.formats.language.parser import parse_expression
from uq.formats.language.syntax import Call, Element, Name, Node
from uq.model.axes import array_symbol
from uq.model.model import Model
from uq.model.ordering import dependency_order
from uq.simulation.function import RETURNED
from uq.simulation.outputs import OF_A_RUN, OutputScope


def _parsed(field: Field) -> Node | None:
    try:
        return parse_expression(field.text()) if field.is_text else None
    except InputError:
        return None  # Reading the field reports it.


def _names(node: Node | None, skipped: Container[str] = ()) -> Iterator[Name]:
    """The names in an expression, except those inside calls of the `skipped` functions."""
    if isinstance(node, Name | Element):
        yield node if isinstance(node, Name) else node.array
    if node and not (isinstance(node, Call) and node.function.name in skipped):
        yield from (name for child in node.children for name in _names(child, skipped))


class NamedScope(OutputScope):
    """Reads outputs that may use one another.

    Args:
        model: The model whose names the outputs may use.
        t_end: The time at which runs end, if one was given.
        problems: Where errors are reported.
        named: The `named` of a scope that has already read the outputs.
        returns: Whether the model is a Python function. An unknown name is then taken to be a
            column that the function will return.
    """

    def __init__(
        self,
        model: Model,
        t_end: float | None,
        problems: Problems,
        named: dict[str, dict[str, Expr]] | None = None,
        returns: bool = False,
    ) -> None:
        super().__init__(model, t_end, problems)
        self.model_symbols, self.returns = dict(self.symbols), returns
        self.named = {} if named is None else named
        """The symbols that each output adds: its own, and those of its elements."""
        self.inside = self.symbols
        """What names mean inside a function of the run, where the model's take precedence."""

    def read_outputs(self, entries: Mapping[str, Field]) -> dict[str, Expr]:
        """Each output, with an array as its elements: cases[child], cases[old]."""
        found = {}
        uses = {name: list(self._used(name, field)) for name, field in entries.items()}
        places = {name: field.place for name, field in entries.items()}
        self.named |= {name: {name: NAN} for name in entries}
        for name in dependency_order(uses, places, self.problems):
            field = entries[name]
            node = self.enter(field, name)
            found[name] = {
                name + suffix: self.checked(value, field.place, scalar=False)
                for suffix, value in self.read_array(field).items()
            }
            self.named[name] = dict(found[name])
            if node and name not in found[name]:
                self.named[name][name] = array_symbol(name, self.free_axes(node, ()))
        return {element: value for name in entries for element, value in found[name].items()}

    def _used(self, output: str, field: Field) -> Iterator[str]:
        """The names in an output that may mean other outputs, which must then be read first."""
        node = _parsed(field)
        outside = set(_names(node, OF_A_RUN))
        for part in _names(node):
            is_in_model = part.name in self.model_symbols or self.returns
            if not is_in_model or (part in outside and part.name != output):
                yield part.name

    def enter(self, field: Field, output: str = "") -> Node | None:
        """Set what the names in this field mean. `output` is the one that it defines."""
        node = _parsed(field)
        used = {part.name for part in _names(node)} - {output}
        others = {name: self.named[name] for name in used if name in self.named}
        added = (symbols for name, symbols in others.items() if name not in self.model_symbols)
        self.inside = outside = ChainMap(*added, self.model_symbols)
        for part in _names(node, OF_A_RUN):
            if symbols := others.get(part.name):
                # Out here a state's name can only mean the output. A constant's could mean either.
                in_model = self.model.symbols.get(part.name)
                is_constant = in_model and not in_model.varies and in_model.op != "array"
                if is_constant and symbols[part.name] not in (in_model, NAN):
                    cause = f"'{part.name}' could be the output or the model's {part.name}"
                    self.fault(part, cause, "Rename the output.")
                outside = outside.new_child(symbols)
        self.symbols = outside if len(outside.maps) > 1 else self.model_symbols
        with self.problems.gather():
            return node and self._inlined(node, others)
        return None

    def _inlined(self, node: Node, outputs: Container[str]) -> Node:
        """A name in the body of a function is the model's, so no output here may hide it."""
        inlined = self.inline(node)
        for part in _names(inlined, OF_A_RUN) if inlined is not node else ():
            if part.text is not node.text and part.name in outputs:
                cause = f"a function here uses '{part.name}', and an output has that name"
                self.fault(node, cause, "Rename the output.")
        return inlined

    def output(self, field: Field) -> Expr:
        self.enter(field)
        return super().output(field)

    def name(self, node: Name) -> Expr:
        symbol = self.symbols.get(node.name)
        is_free = symbol is None or (symbol is NAN and node.name in self.model_symbols)
        if self.returns and is_free and node.name != "pi":
            return make(RETURNED, label=node.name)
        if symbol is None and (remedy := suggest(node.name, self.named.keys() - {node.name})):
            return self.fault(
                node, f"unknown name '{node.name}'", suggest(node.name, self.model_symbols, remedy)
            )
        return super().name(node)

    def call(self, node: Call) -> Expr:
        if node.function.name not in OF_A_RUN:
            return super().call(node)
        if self.returns:
            cause = f"{node.function.name}() needs equations, and this model is a function"
            return self.fault(node, cause, "Work it out in the function, as a column.")
        outside, self.symbols = self.symbols, self.inside
        try:
            return super().call(node)
        finally:
            self.symbols = outside
