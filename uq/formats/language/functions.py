"""Write out the calls of the functions that a model defines, which compilers call inlining.

A call means the function's body, with the tree of each argument in place of its name. This is done
before any name is looked up, so an argument may be a value, an array, an index or a label, and no
later stage needs to know about functions.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from uq.errors import refuse
from uq.formats.language.names import initial_name
from uq.formats.language.parser import MAX_NESTING
from uq.formats.language.syntax import Call, Compound, Element, Name, Node, Over, Statement

MAX_INLINED_TERMS = 100_000

Functions = Mapping[str, Statement]


@dataclass(frozen=True)
class _Tree:
    """A tree with no calls left in it, its number of nodes, and its depth."""

    node: Node
    size: int = 1
    depth: int = 1


@dataclass(frozen=True)
class _Frame:
    """The function whose body is being read, what its names stand for, and the outermost call."""

    function: str
    names: Mapping[str, _Tree]
    call: Call


def heading(function: Statement) -> str:
    """Its left-hand side: hill(x, K, n)."""
    return f"{function.target.name}({', '.join(name.name for name in function.arguments)})"


def check_count(call: Call, function: Statement) -> None:
    if (given := len(call.operands)) != (wanted := len(function.arguments)):
        cause = f"{call.function.name}() takes {wanted} argument{'s' if wanted > 1 else ''}"
        raise refuse(call.place, f"{cause}, not {given}", f"It is {heading(function)}.")


class Inliner:
    """Inlines calls, within one limit of size for all the expressions that it is given.

    Args:
        functions: The model's functions, none of which may be recursive.
        built_in: The functions of uq that the expressions may call.
    """

    def __init__(self, functions: Functions, built_in: Collection[str] = ()) -> None:
        self.functions, self.built_in = functions, built_in
        self.terms = 0

    def __call__(self, node: Node) -> Node:
        has_calls = self.functions and any(map(self._is_call, node.walk()))
        return self._inline(node, None, 0).node if has_calls else node

    def _is_call(self, node: Node) -> bool:
        return isinstance(node, Call) and node.function.name in self.functions

    def _inline(self, node: Node, frame: _Frame | None, level: int) -> _Tree:
        if frame:
            argument = frame.names.get(node.name) if isinstance(node, Name) else None
            self._count(argument or _Tree(node), frame.call, level)
            if argument:
                return argument
            if isinstance(node, Over):
                node, frame = _with_own_indices(node, frame)
        if not isinstance(node, Compound):
            return _Tree(node)
        parts = [self._inline(operand, frame, level + 1) for operand in node.operands]
        is_hidden = frame and isinstance(node, Call) and node.function.name in frame.names
        if isinstance(node, Call) and self._is_call(node) and not is_hidden:
            return self._body(node, parts, frame.call if frame else node, level)
        if frame and isinstance(node, Call):
            node = replace(node, function=_named(node.function, frame))
        elif frame and isinstance(node, Element):
            node = replace(node, array=_named(node.array, frame))
        return _Tree(
            replace(node, operands=tuple(part.node for part in parts)),
            size=1 + sum(part.size for part in parts),
            depth=1 + max((part.depth for part in parts), default=0),
        )

    def _body(self, call: Call, arguments: list[_Tree], outermost: Call, level: int) -> _Tree:
        name = call.function.name
        if name in self.built_in:
            cause = f"{name}() could be the model's function or that of uq"
            raise refuse(outermost.place, cause, "Rename the function in the model.")
        function = self.functions[name]
        check_count(call, function)
        assert function.value is not None  # A model with a faulty function has been refused.
        names = {n.name: tree for n, tree in zip(function.arguments, arguments, strict=True)}
        return self._inline(function.value, _Frame(name, names, outermost), level + 1)

    def _count(self, tree: _Tree, call: Call, level: int) -> None:
        self.terms += tree.size
        if self.terms > MAX_INLINED_TERMS:
            limit = f"{MAX_INLINED_TERMS:,} terms"
        elif level + tree.depth > 2 * MAX_NESTING:
            limit = f"{2 * MAX_NESTING} levels of nesting"
        else:
            return
        raise refuse(
            call.place,
            f"written out, the calls of functions are over the limit of {limit}",
            "Give the results of inner calls names, on lines of their own.",
        )


def _with_own_indices(node: Over, frame: _Frame) -> tuple[Over, _Frame]:
    """Rename the indices of a sum in a body, so that they cannot capture those of an argument."""
    own = {i.name: replace(i, name=f"{i.name} of {frame.function}") for i, _ in node.loops}
    loops = tuple((own[index.name], _named(axis, frame)) for index, axis in node.loops)
    names = {**frame.names, **{name: _Tree(index) for name, index in own.items()}}
    return replace(node, loops=loops), replace(frame, names=names)


def _named(name: Name, frame: _Frame) -> Name:
    """What x stands for in x[a], x(0) or `for a in x`, where only a name can stand."""
    stem = name.name.removesuffix("(0)")
    if stem not in frame.names:
        return name
    if not isinstance(argument := frame.names[stem].node, Name):
        cause = f"{frame.function}() needs a name for its argument '{stem}'"
        raise refuse(argument.place, cause, "Give this a name, on a line of its own.")
    return argument if stem == name.name else replace(argument, name=initial_name(argument.name))
