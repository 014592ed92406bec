"""Find the axes of each state and definition, from the indices on the left of its equations."""

from collections.abc import Mapping, Sequence

from uq.errors import Problems, refuse
from uq.formats.language.syntax import Element, Label, Name, Node, Statement, Whole
from uq.model.axes import MAX_AXES, Axis, Shape
from uq.model.flattening import is_name, named_index


def find_shapes(
    groups: Mapping[str, Sequence[Statement]],
    axes: Mapping[str, Axis],
    known: Mapping[str, Shape],
    problems: Problems,
) -> dict[str, Shape]:
    """The shape of each name that has statements. `known` holds those of the parameters.

    In x[a] = y[a], the axis of x follows from that of y, so the search repeats until it is stuck.
    """
    shapes: dict[str, Shape] = {
        name: () for name, group in groups.items() if not group[0].subscripts
    }
    pending = [name for name in groups if name not in shapes]
    while pending:
        unknown: dict[str, Node] = {}
        for name in pending:
            group, lookup = groups[name], {**known, **shapes}
            parts = group[0].subscripts
            found = [_axis(group, k, axes, lookup) for k in range(min(len(parts), MAX_AXES))]
            if len(parts) > MAX_AXES:
                raise refuse(parts[-1].place, f"an array is over the limit of {MAX_AXES} axes")
            if None in found:
                unknown[name] = parts[found.index(None)]
            else:
                shapes[name] = tuple(filter(None, found))
        if len(unknown) == len(pending):
            for node in unknown.values():
                remedy = (
                    f"Write the name of an axis here, or 'b in axis'. There are {', '.join(axes)}."
                )
                problems.add(
                    node.place,
                    f"cannot tell which axis '{node.written[:60]}' belongs to",
                    remedy if axes else 'Declare axes under [axes], as in age = ["young", "old"].',
                )
            problems.check()
        pending = list(unknown)
    return shapes


def _axis(
    group: Sequence[Statement], k: int, axes: Mapping[str, Axis], shapes: Mapping[str, Shape]
) -> Axis | None:
    """The axis that fits the k-th subscript of all the statements. None if that is unclear."""
    named: list[Axis] = []
    labels: set[str] = set()
    for statement in (s for s in group if len(s.subscripts) > k):
        node = statement.subscripts[k]
        node = pair[1] if (pair := named_index(node)) else node
        written = node.label if isinstance(node, Label) else node.written
        if isinstance(node, Name) and node.name in axes:
            named.append(axes[node.name])
        elif any(written in axis.positions for axis in axes.values()):
            labels.add(written)
        elif isinstance(node, Name):
            named += _used_on(node.name, statement, shapes)[:1]
        elif not isinstance(node, Whole | Label):
            named += [axes[n.name] for n in node.walk() if isinstance(n, Name) and n.name in axes]
    fitting = [
        axis
        for axis in dict.fromkeys([*named, *axes.values()])
        if all(other.is_part_of(axis) for other in named) and labels <= axis.positions.keys()
    ]
    if named:
        return (fitting or named)[0]
    exact = [axis for axis in fitting if labels == axis.positions.keys()]
    candidates = exact or fitting
    return candidates[0] if len(candidates) == 1 else None


def _used_on(index: str, statement: Statement, shapes: Mapping[str, Shape]) -> list[Axis]:
    """The axes along which the right-hand side uses an index."""
    return [
        axis
        for node in (statement.value.walk() if statement.value else ())
        if isinstance(node, Element)
        for part, axis in zip(node.operands, shapes.get(node.array.name, ()), strict=False)
        if is_name(part, index)
    ]
