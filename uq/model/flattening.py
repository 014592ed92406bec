"""Write out equations with indices, as one scalar equation for each element.

Several statements may share an array between them. Where they overlap, the one for the smaller
part wins, so that S[1]' = ... is an exception to S[age]' = ....
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from uq.errors import Place, Problems, listing, refuse
from uq.expr.graph import NAN, ZERO, Expr, ordered
from uq.formats.language.syntax import (
    Chain,
    Label,
    Name,
    Node,
    Number,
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
    require_axis,
    selected,
    wrong_index_count,
)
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


def merge_parts(parts: Iterable[tuple[Place, Mapping[str, T]]], problems: Problems) -> dict[str, T]:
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
    owners = merge_parts(parts, scope.problems)
    found: dict[str, Expr] = {}
    for statement, its_slots in zip(statements, slots, strict=True):
        found |= _expanded(statement, its_slots, owners, scope)
    return found


def _expanded(
    statement: Statement, slots: list[Slot], owners: Mapping[str, Statement], scope: Scope
) -> dict[str, Expr]:
    """The value of each element of which `owners` says that this statement gives it."""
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
    """The part of each axis that the left-hand side covers."""
    name, subscripts = statement.target.name, statement.subscripts
    shape = scope.shape(name)
    if not subscripts:
        return with_axis_names([along(axis, whole=True) for axis in shape])
    if len(subscripts) != len(shape):
        raise wrong_index_count(name, shape, len(subscripts), statement.target.place)
    slots = [_slot(*pair, statement, scope) for pair in zip(subscripts, shape, strict=True)]
    names = [slot.name for slot in slots]
    for node, slot in reversed(list(zip(subscripts, slots, strict=True))):
        if slot.name and names.count(slot.name) > 1:
            remedy = f"Name the second, as in {name}[{slot.axis.name}, b in {slot.axis.name}]."
            raise refuse(node.place, "two indices have one name", remedy)
    return with_axis_names(slots)


def _slot(node: Node, axis: Axis, statement: Statement, scope: Scope) -> Slot:
    """What one subscript on the left covers. It is `:`, an axis, a label or a new index."""
    if isinstance(node, Whole):
        return along(axis, whole=True)
    pair = named_index(node)
    if isinstance(node, Name) and axis_named(scope.symbols, node.name):
        pair = node, node
    if pair:
        named = require_axis(scope.symbols, pair[1].name, pair[1].place)
        if not named.is_part_of(axis):
            cause = f"this place is for the axis '{axis.name}', not '{named.name}'"
            raise refuse(node.place, cause, "Check the order of the indices.")
        return Slot(axis, [axis.positions[label] for label in named.labels], pair[0].name)
    if isinstance(node, Label | Number) or node.written in axis.positions:
        return Slot(axis, [scope.position(node, axis)])
    if isinstance(node, Name):
        # An index that the right-hand side never uses is taken for a misspelt label.
        if statement.value and not any(is_name(n, node.name) for n in statement.value.walk()):
            raise axis.no_such_label(node.name, node.place)
        return along(axis, node.name)
    remedy = "Move the step to the right: write S[age] = S[age - 1], not S[age + 1] = S[age]."
    raise refuse(node.place, "an index on the left is an axis or a label", remedy)


def is_name(node: Node, name: str) -> bool:
    return isinstance(node, Name) and node.name == name


def flatten_all(statements: Sequence[Statement], scope: Scope) -> dict[str, Expr]:
    """`flatten` for a state or a definition, which needs an equation for every element."""
    target = statements[0].target
    names = elements(target.name, scope.shape(target.name))
    with scope.problems.gather():
        found = flatten(statements, scope)
        if missing := [name for name in names if name not in found]:
            cause = f"there is no equation for {listing(missing, 1)}"
            raise refuse(target.place, cause, "Every element needs one, if only ... = 0.")
        return {name: found[name] for name in names}
    return dict.fromkeys(names, NAN)
