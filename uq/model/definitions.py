"""Read the definitions among a model's equations, such as N = S + I + R, in any order.

A definition is substituted wherever it is used, so each is read after those that it uses.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from uq.expr.graph import NAN, Expr, labels, make, rewrite, substitute
from uq.formats.language.syntax import Call, Element, Name, Node, Over, Statement
from uq.model.axes import elements
from uq.model.flattening import flatten_all
from uq.model.ordering import dependency_order
from uq.model.scope import Scope

_PLACEHOLDER = "definition"


def read_definitions(
    groups: Mapping[str, Sequence[Statement]], scope: Scope, symbols: dict[str, Expr]
) -> dict[str, Expr]:
    """The value of each element of each definition. These are entered in `symbols` too.

    An array may be recursive, as in alive[age] = alive[age - 1]*p[age]. Its elements are then
    placeholders until all the definitions have been read, and are put in order one by one.
    """
    places = {name: group[0].target.place for name, group in groups.items()}
    members = {name: elements(name, scope.shape(name)) for name in groups}
    uses = {
        name: [used for s in group if s.value for used in _mentions(s.value, _indices(s))]
        for name, group in groups.items()
    }
    recursive = _recursive(uses, [name for name in groups if scope.shape(name)])
    placeholders = {e: make(_PLACEHOLDER, label=e) for name in recursive for e in members[name]}
    symbols |= placeholders
    uses = {name: [used for used in uses[name] if used not in recursive] for name in uses}
    found: dict[str, Expr] = {}
    for name in dependency_order(uses, places, scope.problems):
        values = flatten_all(groups[name], scope)
        found |= values
        if name not in recursive:
            symbols |= values

    if placeholders:
        known = dict.fromkeys(placeholders.values(), NAN)
        uses = {name: labels([found[name]], _PLACEHOLDER) for name in placeholders}
        places = {e: places[name] for name in recursive for e in members[name]}
        for name in dependency_order(uses, places, scope.problems):
            known[placeholders[name]] = substitute(found[name], known)
        symbols |= zip(found, rewrite(found.values(), known), strict=True)
    return {e: symbols[e] for name in groups for e in members[name]}


def _indices(statement: Statement) -> set[str]:
    """The names in the subscripts on its left."""
    return {n.name for part in statement.subscripts for n in part.walk() if isinstance(n, Name)}


def _mentions(node: Node, indices: Collection[str]) -> Iterable[str]:
    """The names of the model that an expression uses. `indices` are names that are not."""
    if isinstance(node, Name) and node.name not in indices:
        yield node.name
    if isinstance(node, Call) and node.is_of_time:
        yield node.function.name
    children = node.children
    if isinstance(node, Element):
        yield node.array.name
        children = tuple(child for child in children if not isinstance(child, Name))
    if isinstance(node, Over):
        indices = {*indices, *(index.name for index, _ in node.loops)}
    for child in children:
        yield from _mentions(child, indices)


def _recursive(uses: Mapping[str, list[str]], arrays: Collection[str]) -> list[str]:
    """The arrays whose definitions lead back to themselves."""
    graph, found = dict(uses), []
    while arrays:
        try:
            TopologicalSorter(graph).prepare()
            break
        except CycleError as error:
            cycle = error.args[1][1:]
            cut = [name for name in cycle if name in arrays]
            found += cut
            graph |= {name: [] for name in cut or cycle}
    return found
