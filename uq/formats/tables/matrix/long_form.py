"""Read an array in long form, which has a row for each element: its labels, and its value."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence

from uq.errors import listing, refuse
from uq.formats.tables.cells import Row
from uq.formats.tables.matrix.labels import (
    Dimension,
    is_axis,
    match,
    match_by_order,
    only_count,
    positions,
)
from uq.formats.tables.notation.numbers import is_text
from uq.formats.tables.notation.words import words
from uq.formats.tables.table import Table

# Headings of numbers that label the rows, such as the first age of each band.
_LABELLING = re.compile(r"^$|age|group|band|class|lower|from|start|mid|year|index|\bid\b")
# Headings that usually stand for the second and for the first of two like axes.
_REVERSED = {("to", "from"), ("col", "row"), ("column", "row"), ("j", "i"), ("var2", "var1")}


def named_values(table: Table, name: str) -> list[int]:
    """The columns that `columns` gives as the values, or else that are headed as such."""
    found = table.value_columns
    for heading in filter(None, (words(name), "value")):
        found = found or [i for i, cell in enumerate(table.header.cells) if words(cell) == heading]
    return found


def label_columns(table: Table, axes: Sequence[Dimension], name: str) -> dict[int, int]:
    """Map the index of each axis to its column of labels, if one can be found."""
    top, keys, named = table.header, table.keys, named_values(table, name)
    distinct = [list(dict.fromkeys(table.column(i))) for i in range(table.width)]
    copies = Counter(map(frozenset, distinct))
    numeric = [i for i in range(table.width) if table.could_hold_numbers(i)]
    values, has_spare = max(named or numeric, default=0), table.width > len(axes) + 1

    def matches(axis: Dimension, i: int) -> bool:
        if len(distinct[i]) > len(axis.labels) or positions(distinct[i][:1], axis.labels) == [None]:
            return False
        return None not in positions(distinct[i], axis.labels)

    def in_order(axis: Dimension, i: int) -> bool:
        return (i < values or i not in numeric) and match_by_order(distinct[i], axis.labels)

    def is_index(i: int) -> bool:
        return has_spare and table.is_row_count(i)

    # Each axis takes the first free column that a rule accepts, and the surest rule comes first.
    rules: list[Callable[[Dimension, int], object]] = [
        # The user has named the column, after the axis's index or after the axis.
        lambda axis, i: axis.index and keys.get(i, top[i]) == axis.index,
        lambda axis, i: keys.get(i) == axis.name,
        # The column's labels fit the axis, by name or by their number.
        lambda axis, i: axis.is_named_in(top[i]) and (matches(axis, i) or in_order(axis, i)),
        lambda axis, i: i != values and matches(axis, i) and not is_index(i),
        lambda axis, i: in_order(axis, i) and copies[frozenset(distinct[i])] > 1,
        lambda axis, i: in_order(axis, i) and not is_index(i),
        # The labels may be faulty, and the error should then point at the likeliest column.
        lambda axis, i: axis.is_called(top[i]),
        lambda axis, i: matches(axis, i) and (i != values or min(len(numeric), len(axes)) > 1),
        lambda axis, i: i != values and (not has_spare or (i not in numeric and distinct[i][1:])),
    ]
    found: dict[int, int] = {}
    explicit, order = set(), dict.fromkeys([*keys, *range(table.width)])
    for rank, rule in enumerate(rules):
        for (k, axis), i in itertools.product(enumerate(axes), order):
            is_free = k not in found and i not in (*found.values(), *named)
            if is_free and (rank < 2 or i not in keys) and rule(axis, i):
                found[k] = i
                if rank < 2:
                    explicit.add(k)
    # Where neither headings nor labels tell two axes apart, they come in the file's order.
    for k, m in itertools.combinations(sorted(found.keys() - explicit), 2):
        one, other, i, j = axes[k], axes[m], found[k], found[m]
        is_named = one.is_named_in(top[i]) or other.is_named_in(top[j])
        fits = (matches(one, j) or in_order(one, j)) and matches(other, i)
        if i > j and (one.name == other.name != "" or (fits and not is_named)):
            found[k], found[m] = j, i
    return found


def read_long(
    table: Table, axes: Sequence[Dimension], found: dict[int, int], name: str
) -> tuple[int, dict[tuple[int, ...], Row]]:
    """The column of values, and the row of each element. `found` is from `label_columns`."""
    columns = [found[k] for k in sorted(found)]
    values = _value_column(table, columns, name)
    table.use_only([*columns, values])
    if not columns:
        return values, {(i,): row for i, row in enumerate(table.body)}

    orders: dict[tuple[object, ...], dict[str, int]] = {}
    places = []
    for axis, i in zip(axes, columns, strict=True):
        firsts = {row[i]: row.place(i) for row in reversed(table.body)}
        texts = list(dict.fromkeys(table.column(i)))
        # Like axes share one order, whichever label each column shows first.
        if (key := (frozenset(texts), *axis.labels)) not in orders:
            order = match([(text, firsts[text]) for text in texts], axis.labels, table.file)
            orders[key] = dict(zip(texts, order, strict=True))
        places.append([orders[key][cell] for cell in table.column(i)])
    if len(axes) == 1 and not named_values(table, name):
        _check_labels(table, axes[0], columns[0], values)
    _note_order(table, axes, columns)
    rows: dict[tuple[int, ...], Row] = {}
    for row, *index in zip(table.body, *places, strict=True):
        if (other := rows.setdefault(tuple(index), row)) is not row:
            remedy = "Keep one." + table.choice_of_rows([*columns, values])
            raise refuse(row.place(), f"row {other.line} has this element too", remedy)
    for at in itertools.product(*(range(len(axis.labels)) for axis in axes)):
        if at not in rows:
            element = ",".join(axis.labels[i] for axis, i in zip(axes, at, strict=True))
            cause = f"no row gives the element [{element}]"
            raise refuse(table.body[-1].place(), cause, "Add it, even if its value is 0.")
    return values, rows


def _value_column(table: Table, columns: list[int], name: str) -> int:
    """The column of values, given the `columns` of labels."""
    rest = [i for i in range(table.width) if i not in columns]
    # What is the same in every row and stands before the labels, such as a year, is a label too.
    numeric = [
        i
        for i in rest
        if table.could_hold_numbers(i)
        and not (i == 0 and table.is_row_count(i))
        and (len(set(table.column(i))) > 1 or i > max(columns, default=-1))
    ]
    candidates = named_values(table, name) or numeric or rest[::-1][:1]
    return table.only_column(candidates, "the values", "value")


def _check_labels(table: Table, axis: Dimension, column: int, values: int) -> None:
    """Refuse to take numbers for labels, in their order, if they may as well be the values."""
    cells, heading = table.column(column), table.header[column]
    is_named = table.keys or axis.is_named_in(heading) or _LABELLING.search(words(heading))
    if is_named or only_count(cells) or is_axis(cells, axis.labels) or any(map(is_text, cells)):
        return
    numbers = [table.numbers.at(row, column) for row in table.body]
    steps = {after - before for before, after in itertools.pairwise(numbers)}
    if numbers[0] != 0 and (len(numbers) < 3 or len(steps) > 1):
        table.only_column([values, column], "the values", "value")


def _note_order(table: Table, axes: Sequence[Dimension], columns: list[int]) -> None:
    """Say which column went to which axis, unless keys or headings named them all."""
    headings = tuple(words(table.header[i]) for i in columns)
    pairs = list(zip(axes, columns, strict=True))
    if all(i in table.keys or axis.is_called(table.header[i]) for axis, i in pairs):
        return
    shown = listing(f"{table.header.called(i)} ({axis.name or 'axis'})" for axis, i in pairs)
    sentence = f"in the order of the axes, the labels are those of {shown}."
    if len(axes) == 2 and axes[0].name and list(axes[0].labels) == list(axes[1].labels):
        turned = [table.reference(i) for i in reversed(columns)]
        swap: dict[str, object] = {axes[0].name: turned[0], axes[1].name: turned[1]}
        advice = table.file.advice("columns", swap if len(swap) > 1 else {axes[0].name: turned})
        sentence += f" For the other order, {advice}"
    table.file.note(sentence, is_warning=headings in _REVERSED)
