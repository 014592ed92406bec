"""Write out equations with indices, as one scalar equation for each element."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from uq.errors import Place, Problems, refuse
from uq.expr.graph import NAN, ZERO, Expr, labels, make, ordered, rewrite, substitute
from uq.formats.language.syntax import (
    Call,
    Chain,
    Element,
    Label,
    Name,
    Node,
    Number,
    Over,
    Statement,
    Whole,
)
from uq.model.axes import (
    Axis,
    Slot,
    along,
    axis_named,
    element,
    elements,
    needed_axis,
    selected,
    wrong_count,
)
from uq.model.checks import dependency_order
from uq.model.scope import Scope

T = TypeVar("T")


def named_index(node: Node) -> tuple[Name, Name] | None:
    """The index and the axis of `b in age`."""
    if isinstance(node, Chain) and node.operators == ("in",):
        index, axis = node.operands
        if isinstance(index, Name) and isinstance(axis, Name):
            return index, axis
    return None


def with_axis_names(slots: Sequence[Slot]) -> list[Slot]:
    """The slots, each called by its axis's name if it has no other and that is not ambiguous."""
    counts = Counter(slot.name or slot.axis.name for slot in slots)
    return [
        replace(slot, name=slot.axis.name)
        if not slot.name and counts[slot.axis.name] == 1
        else slot
        for slot in slots
    ]


def narrowest(parts: Iterable[tuple[Place, Mapping[str, T]]], problems: Problems) -> dict[str, T]:
    """Join values that were given for parts of arrays. A part inside another wins over it."""
    found: dict[str, T] = {}
    owners: dict[str, tuple[Place, Mapping[str, T]]] = {}
    for place, part in sorted(parts, key=lambda entry: -len(entry[1])):
        earlier = {id(owners[name]): name for name in part if name in owners}
        for name in earlier.values():
            other, wider = owners[name]
            if not part.keys() < wider.keys():
                first, second = sorted([other, place], key=lambda p: p.line or 0)
                where = f" on line {first.line}" if first.line else ""
                remedy = "Keep one of the two, or make one a part of the other."
                problems.add(second, f"duplicate: '{name}' is already given{where}", remedy)
                break
        found |= part
        owners |= dict.fromkeys(part, (place, part))
    return found


def flatten(statements: Sequence[Statement], scope: Scope) -> dict[str, Expr]:
    """The value of each element that the statements, all for one name, cover."""
    name = statements[0].target.name
    slots = [_slots(statement, scope) for statement in statements]
    parts = [
        (s.target.place, dict.fromkeys(selected(name, at), s))
        for s, at in zip(statements, slots, strict=True)
    ]
    owners = narrowest(parts, scope.problems)
    found: dict[str, Expr] = {}
    for statement, own in zip(statements, slots, strict=True):
        found |= _expanded(statement, own, owners, scope)
    return found


def _expanded(
    statement: Statement, slots: list[Slot], owners: Mapping[str, Statement], scope: Scope
) -> dict[str, Expr]:
    name, node, shape = statement.target.name, statement.value, tuple(s.axis for s in slots)
    past_ends = scope.past_ends
    values = scope.expand(
        slots,
        statement.target.place,
        lambda: scope.lower(node) if node else NAN,
        lambda at: owners[element(name, shape, at)] is statement,
    )
    found = {element(name, shape, at): value for at, value in values.items()}
    if scope.past_ends > past_ends and any(map(_is_undefined, ordered(found.values()))):
        scope.problems.add(
            statement.target.place,
            "this divides by an element past the end of an axis, which is 0",
            "Test the index, as in (x/w[age - 1] if age > 1 else 0).",
        )
    return found


def _is_undefined(node: Expr) -> bool:
    return (node.op == "div" and node.args[1] is ZERO) or (node.op, node.label) == ("number", "inf")


def _slots(statement: Statement, scope: Scope) -> list[Slot]:
    name, subscripts = statement.target.name, statement.subscripts
    shape = scope.shape(name)
    if not subscripts:
        return with_axis_names([along(axis, whole=True) for axis in shape])
    if len(subscripts) != len(shape):
        raise wrong_count(name, shape, len(subscripts), statement.target.place)
    slots = [_slot(*pair, statement, scope) for pair in zip(subscripts, shape, strict=True)]
    names = [slot.name for slot in slots]
    for node, slot in reversed(list(zip(subscripts, slots, strict=True))):
        if slot.name and names.count(slot.name) > 1:
            remedy = f"Name the second, as in {name}[{slot.axis.name}, b in {slot.axis.name}]."
            raise refuse(node.place, "two indices have one name", remedy)
    return with_axis_names(slots)


def _slot(node: Node, axis: Axis, statement: Statement, scope: Scope) -> Slot:
    if isinstance(node, Whole):
        return along(axis, whole=True)
    pair = named_index(node)
    if isinstance(node, Name) and axis_named(scope.symbols, node.name):
        pair = node, node
    if pair:
        own = needed_axis(scope.symbols, pair[1].name, pair[1].place)
        if not own.lies_on(axis):
            cause = f"this place is for the axis '{axis.name}', not '{own.name}'"
            raise refuse(node.place, cause, "Check the order of the indices.")
        return Slot(axis, [axis.positions[label] for label in own.labels], pair[0].name)
    if isinstance(node, Label | Number) or node.written in axis.positions:
        return Slot(axis, [scope.position(node, axis)])
    if isinstance(node, Name):
        if statement.value and not any(is_name(n, node.name) for n in statement.value.walk()):
            raise axis.lacks(node.name, node.place)
        return along(axis, node.name)
    remedy = "Move the step to the right: write S[age] = S[age - 1], not S[age + 1] = S[age]."
    raise refuse(node.place, "an index on the left is an axis or a label", remedy)


def is_name(node: Node, name: str) -> bool:
    return isinstance(node, Name) and node.name == name


def flatten_all(statements: Sequence[Statement], scope: Scope) -> dict[str, Expr]:
    """The same for a state or a definition, which needs an equation for every element."""
    target = statements[0].target
    names = elements(target.name, scope.shape(target.name))
    with scope.problems.gather():
        found = flatten(statements, scope)
        if missing := [name for name in names if name not in found]:
            more = f" and {len(missing) - 1} more" * (len(missing) > 1)
            cause = f"there is no equation for {missing[0]}{more}"
            raise refuse(target.place, cause, "Every element needs one, if only ... = 0.")
        return {name: found[name] for name in names}
    return dict.fromkeys(names, NAN)


def define(
    groups: Mapping[str, Sequence[Statement]], scope: Scope, symbols: dict[str, Expr]
) -> dict[str, Expr]:
    """Work out the definitions, each after those that it uses, and enter them in `symbols`."""
    places = {name: group[0].target.place for name, group in groups.items()}
    members = {name: elements(name, scope.shape(name)) for name in groups}
    uses = {
        name: [used for s in group if s.value for used in _mentions(s.value, _indices(s))]
        for name, group in groups.items()
    }
    # An array may build on its own elements, as survival does. Those stand in for one another
    # until all are read, and are then put in order one by one.
    recurring = _recurring(uses, [name for name in groups if scope.shape(name)])
    standing = {e: make("definition", label=e) for name in recurring for e in members[name]}
    symbols |= standing
    uses = {name: [used for used in uses[name] if used not in recurring] for name in uses}
    found: dict[str, Expr] = {}
    for name in dependency_order(uses, places, scope.problems):
        found |= (values := flatten_all(groups[name], scope))
        if name not in recurring:
            symbols |= values
    if standing:
        known = dict.fromkeys(standing.values(), NAN)
        uses = {name: labels([found[name]], "definition") for name in standing}
        places = {e: places[name] for name in recurring for e in members[name]}
        for name in dependency_order(uses, places, scope.problems):
            known[standing[name]] = substitute(found[name], known)
        symbols |= zip(found, rewrite(found.values(), known), strict=True)
    return {e: symbols[e] for name in groups for e in members[name]}


def _indices(statement: Statement) -> set[str]:
    return {n.name for part in statement.subscripts for n in part.walk() if isinstance(n, Name)}


def _mentions(node: Node, indices: Collection[str]) -> Iterable[str]:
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


def _recurring(uses: Mapping[str, list[str]], arrays: Collection[str]) -> list[str]:
    """The arrays whose definitions lead back to themselves."""
    graph, found = dict(uses), []
    while arrays:
        try:
            TopologicalSorter(graph).prepare()
            break
        except CycleError as error:
            ring = error.args[1][1:]
            cut = [name for name in ring if name in arrays]
            found += cut
            graph |= {name: [] for name in cut or ring}
    return found
