"""Decide whether an array is in wide or in long form, and read the wide form."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.errors import InputError, Place, Problems, refuse
from uq.formats.tables.cells import Row, counts_up
from uq.formats.tables.grid import read_grid
from uq.formats.tables.layout import SUMMARIES, find_table
from uq.formats.tables.matrix.labels import Dimension, is_axis, match, only_count, positions
from uq.formats.tables.matrix.long_form import label_columns, named_values, read_long
from uq.formats.tables.notation.numbers import is_text, looks_numeric
from uq.formats.tables.notation.words import is_per_other_time, rescales
from uq.formats.tables.source import FileLike, as_file
from uq.formats.tables.table import Table, is_value_key

# The ages at which a second age band usually begins.
_FIRST_AGES = {"18", *map(str, range(5, 101, 5))}

Labels = Sequence[str]
# The row and the column that hold each element.
Cells = dict[tuple[int, ...], tuple[Row, int]]


def read_matrix(
    source: FileLike, shape: Sequence[Dimension | Labels], name: str = "", time_unit: str = ""
) -> NDArray[np.float64]:
    """Read an array, matching the labels in the file with those of its axes.

    A file in long form has a column for each axis and one of values, and serves for any number of
    axes. In wide form the rows are the first axis, unless the file's headings say otherwise.

    Args:
        source: The file, which collects the notes and warnings.
        shape: Each axis, or only its labels.
        name: The array's name, which may head the column of values.
        time_unit: The model's unit of time. A heading in another unit gets a warning.

    Returns:
        An array with one dimension for each axis, in the order of the axis's labels.
    """
    file, axes = as_file(source), [a if isinstance(a, Dimension) else Dimension(a) for a in shape]
    kinds = list(filter(None, dict.fromkeys(n for axis in axes for n in (axis.name, axis.index))))
    file.check_kinds(lambda key: is_value_key(key) or key in kinds, ", ".join([*kinds, "value"]))
    table = find_table(read_grid(file), file)
    if not table.has_header and len(table.body) > 1 and _starts_with_labels(table, axes):
        table = table.headed_by(table.body[0])
    sizes, found = [len(axis.labels) for axis in axes], label_columns(table, axes, name)
    if _is_long(table, axes, found, name):
        column, rows = read_long(table, axes, found, name)
        read = table.value_reader(column, name, time_unit)
        cells = {index: (row, column) for index, row in rows.items()}
    elif len(axes) > 2 or table.value_columns:
        raise _wrong_shape(table, sizes)
    else:
        table, read = _drop_extra_columns(table, axes), table.numbers.at
        if len(axes) == 1:
            cells = _vector_cells(table, axes[0].labels)
        else:
            cells = _matrix_cells(table, axes)
        labels = {*axes[0].labels, *axes[-1].labels}
        for text in sorted({*table.header.cells, *table.column(0)} - labels):
            if not looks_numeric(text) and (rescales(text) or is_per_other_time(text, time_unit)):
                file.warn(f"no number is rescaled by the heading '{text}'.")
    array, problems = np.empty(sizes), Problems()
    for index, (row, column) in cells.items():
        with problems.gather():
            array[index] = read(row, column)
    problems.check()
    return array


def _starts_with_labels(table: Table, axes: Sequence[Dimension]) -> bool:
    """Whether the first row is a header that looks like values: 0-4 and 5-9, or pandas's 0."""
    top, across = table.body[0], axes[-1].labels
    is_axes = all(not cell or any(a.is_called(cell) for a in axes) for cell in top.cells[:-1])
    if table.width == len(axes) + 1 and top.cells[-1] == "0" and is_axes:
        return True
    if len(axes) == 1:
        return table.width == len(table.body) == len(across) == 2 and _lies_across(table, axes[0])
    at = positions(top.cells, across)
    others = [cell for cell, index in zip(top.cells, at, strict=True) if index is None]
    is_wide = len(axes) == 2 and len(table.body) == len(axes[0].labels) + 1
    has_extras = bool(others) and set(at) >= set(range(len(across)))
    return is_wide and has_extras and all(is_text(cell) or not cell for cell in others)


def _lies_across(table: Table, axis: Dimension) -> bool:
    """Whether the labels of two elements are the first row of four cells, not the first column."""
    top, side = table.body[0].cells, table.column(0)
    if table.keys:
        return list(table.keys.values()) == [axis.name] * 2
    if is_axis(side, axis.labels) or is_axis(top, axis.labels):
        return not is_axis(side, axis.labels)
    # Either may be the 0 and 1 that pandas writes, or the first ages of two bands.
    if top[0] == "0" and "1" in (top[1], side[1]) and _FIRST_AGES & {top[1], side[1]}:
        raise refuse(
            table.body[0].place(),
            "the table reads two ways: its labels may be the first column, or the first row",
            f"If the values are the second column, {table.advice('value', 1)}\n"
            f"If they are the second row, {table.file.advice('columns', {axis.name: [1, 2]})}",
        )
    return False


def _is_long(table: Table, axes: Sequence[Dimension], found: dict[int, int], name: str) -> bool:
    """Whether the table is in long form. `found` is from `label_columns`."""
    sizes, count = [len(axis.labels) for axis in axes], len(table.body)
    is_complete = len(found) == len(axes) < table.width
    if len(axes) == 1:
        if not table.has_header and table.width == 2 and count == sizes[0]:
            return _are_labels(table.column(0), axes[0].labels)
        if count == 1 < sizes[0] or (count == 2 and not table.has_header and table.width > 1):
            return False
        is_alone = table.width == 1 or bool(named_values(table, name))
        return is_complete or (count == sizes[0] and is_alone)
    if len(axes) > 2 or not is_complete:
        return is_complete
    is_named = all(i in table.keys or axes[k].is_called(table.header[i]) for k, i in found.items())
    first, second = (table.column(i) for i in sorted(found.values()))
    repeats = len(set(first)) < count and all(map(is_text, second))
    has_many = count > sizes[0] + 1 and (count == math.prod(sizes) or table.width > sizes[1] + 1)
    return is_named or repeats or (has_many and (table.width == 3 or table.has_header))


def _drop_extra_columns(table: Table, axes: Sequence[Dimension]) -> Table:
    """The table without columns of totals, row numbers or notes, and with the labels first."""
    top, down, across = table.header, axes[0].labels, axes[-1].labels
    if not table.has_header or table.width <= len(across):
        return table
    others = [i for i, at in enumerate(positions(top.cells, across)) if at is None]
    texts = [i for i in others if not table.could_hold_numbers(i)]

    def evidence(i: int) -> tuple[bool, ...]:
        """The evidence that a column labels the rows, strongest first."""
        fits = is_axis(table.column(i), down) and (i in texts or i < table.width - len(across))
        is_distinct = len(set(table.column(i))) == len(table.body)
        return (
            i in table.keys,
            fits and bool(top[i] or i in texts),
            i in texts and is_distinct,
            fits,
        )

    side = max(others, key=evidence, default=0)
    sides = [side] if any(evidence(side)) else []
    spare = [
        i
        for i in others
        if i not in sides
        and (
            i in texts
            or top[i].lower() in SUMMARIES
            or (i < side and (counts_up(table.column(i)) or len(set(table.column(i))) == 1))
        )
    ]
    table.file.pass_over_columns(top, spare)
    return table.keeping([*sides, *(i for i in range(table.width) if i not in (*sides, *spare))])


def _wrong_shape(table: Table, shape: Sequence[int]) -> InputError:
    width = table.width if any(map(looks_numeric, table.column(0))) else table.width - 1
    remedy = f"Give a row for each of the {shape[0]} labels of the first axis"
    if len(shape) == 1:
        remedy = "Give one column or one row of values, with or without labels."
    elif len(shape) == 2:
        remedy += f", and a column for each of the {shape[1]} of the second."
    else:
        remedy = f"Give a row for each element: {len(shape)} labels, and then the value."
    lengths = [
        max((i for i, cell in enumerate(row.cells) if cell), default=0) for row in table.body
    ]
    usual = max(set(lengths), key=lengths.count)
    odd = [row for row, length in zip(table.body, lengths, strict=True) if length != usual]
    return refuse(
        (odd or table.body)[0].place(),
        f"the table has the wrong shape: {len(table.body)} × {width} values "
        f"(rows × columns), where the array is {' × '.join(map(str, shape))}",
        remedy,
    )


def _columns_in_order(table: Table, first: int, labels: Labels) -> list[int]:
    """Where on the axis each column from `first` on belongs."""
    if not table.has_header:
        return list(range(len(labels)))
    written = [(table.header[i], table.header.place(i)) for i in range(first, table.width)]
    return match(written, labels, table.file)


def _are_labels(cells: Sequence[str], labels: Labels) -> bool:
    """Whether cells that may be numbers are the labels of an axis."""
    return is_axis(cells, labels) or only_count(cells) or any(map(is_text, cells))


def _vector_cells(table: Table, labels: Labels) -> Cells:
    """The cells of a vector that is written across one row."""
    size, top, whole = len(labels), table.body[0], table
    if len(table.body) == 2 and not table.has_header and _are_labels(top.cells[-size:], labels):
        table = table.headed_by(top)
    first, row = table.width - size, table.body[0]
    is_named = first == 1 and (is_text(row[0]) or (table.has_header and not table.header[0]))
    if len(table.body) != 1 or not (first == 0 or is_named):
        raise _wrong_shape(whole, [size])
    order = _columns_in_order(table, first, labels)
    return {(i,): (row, column) for column, i in enumerate(order, first)}


def _is_transposed(table: Table, first: Dimension, second: Dimension) -> bool:
    """Whether the file names the second axis for its rows, or the first for its columns."""
    top = table.header if table.has_header else table.body[0]
    if first.name == second.name or 0 in table.keys:
        return table.keys.get(0, first.name) not in (first.name, first.index)
    corner, _, beside = re.sub(r"[\\/|]| by | x ", "|", top[0]).partition("|")
    sides = [corner, table.body[-1][0]]
    tops = [beside, top.cells[-1]]
    transposed = any(map(second.is_named_in, sides)) or any(map(first.is_named_in, tops))
    upright = any(map(first.is_named_in, sides)) or any(map(second.is_named_in, tops))
    # The labels say more than a corner, which may head the row that it stands in.
    if is_axis(top.cells[1:], second.labels) and not is_axis(top.cells[1:], first.labels):
        return False
    return transposed and not upright


def _matrix_cells(table: Table, axes: Sequence[Dimension]) -> Cells:
    """The cells of a matrix that has a row for each label of one axis."""
    is_transposed, file = _is_transposed(table, *axes), table.file
    down, across = (axis.labels for axis in (axes[::-1] if is_transposed else axes))
    if is_transposed:
        file.note(
            f"its rows are read as the axis {axes[1].name}, and its columns as {axes[0].name}."
        )
    first = table.width - len(across)  # The first column of values.
    if first in (0, 1) and len(table.body) == len(down) + 1:
        top = table.body[0]
        is_mirrored = first == 1 and list(top.cells[1:]) == table.column(0)[1:]
        if first == 1 and not top.cells[-1]:  # R's write.table puts nothing above the row names.
            top = top.with_cells(["", *top.cells[:-1]])
        if is_mirrored or (first == 1 and not top[0]) or _are_labels(top.cells[first:], across):
            table = table.headed_by(top)
    sides = table.column(0) if first else []
    tops = list(table.header.cells[first:]) if table.has_header else []
    has_corner = table.has_header and (not table.header[0] or tops == sides)
    has_labels = first == 1 and (has_corner or _are_labels(sides, down))
    if len(table.body) != len(down) or not (first == 0 or has_labels):
        raise _wrong_shape(table, [len(down), len(across)])
    written = [(row[0], row.place(0)) for row in table.body]
    rows = match(written, down, file) if first else list(range(len(down)))
    order = _columns_in_order(table, first, across)
    if list(down) == list(across):
        _check_square(tops, sides, order, rows, table.header.place())
    return {
        (j, i) if is_transposed else (i, j): (row, column)
        for i, row in zip(rows, table.body, strict=True)
        for column, j in enumerate(order, first)
    }


def _check_square(
    tops: list[str], sides: list[str], columns: list[int], rows: list[int], place: Place
) -> None:
    """Refuse a square matrix if the order of one side makes that of the other ambiguous."""
    unnamed = [not texts or only_count(texts) for texts in (tops, sides)]
    if any(unnamed) and columns != rows and not (tops and sides and sorted(tops) == sorted(sides)):
        raise refuse(
            place,
            "one side is labelled in another order than the axis, and the other has no labels",
            "Label both the rows and the columns.",
        )
    if sorted(tops) == sorted(sides) and tops != sides and columns == rows:
        cause = "the rows and the columns are in different orders, and the axis has no names"
        raise refuse(place, cause, "List the labels under [axes].")
