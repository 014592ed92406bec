"""Read an array parameter, such as a contact matrix."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from uq.errors import InputError, Place, Problem, Problems, listing, refuse, suggest
from uq.tables.cells import Row
from uq.tables.grid import read_grid
from uq.tables.labels import ascend, is_count, only_number, positions
from uq.tables.layout import SUMMARIES, Table, counts_up, find_table
from uq.tables.numbers import is_date, is_missing, looks_numeric

Labels = Sequence[str]
# A cell's row and column, and its index in the array.
Entry = tuple[Row, int, tuple[int, ...]]


def read_matrix(path: str | os.PathLike[str], labels: Sequence[Labels]) -> NDArray[np.float64]:
    """The array whose axes have these labels. The file's rows are the first axis.

    Labels in the file are matched by name. A file in long form has a column for each axis and
    one of values, and serves for any number of axes.
    """
    table = _trimmed(find_table(read_grid(path)), labels)
    shape = tuple(map(len, labels))
    if len(shape) == 1:
        entries = _vector(table, labels[0])
    elif len(shape) > 2 or _is_long(table, shape):
        entries = _long(table, labels)
    else:
        entries = _wide(table, labels[0], labels[1])
    array, problems = np.empty(shape), Problems()
    for row, column, index in entries:
        with problems.gather():
            array[index] = table.numbers.at(row, column)
    problems.check()
    return array


def _trimmed(table: Table, labels: Sequence[Labels]) -> Table:
    """Without columns of totals, row numbers or notes, and with the labels first."""
    header, kept = table.header, list(range(table.width))
    if header is None or table.width < 3:
        return table
    if header[kept[-1]].lower() in SUMMARIES and len(labels) == 2:
        wide = len(table.body) == len(labels[0]) and header[kept[-1]] not in labels[1]
        kept = kept[:-1] if wide else kept
    labelled = None not in positions(table.column(1), labels[0])
    sizes = [len(labels) + 2, len(labels[-1]) + 2 if len(labels) == 2 else 0]
    if labelled and len(kept) in sizes and counts_up(table.column(0)):
        spare = not header[0] or not all(map(looks_numeric, table.column(1)))
        kept = kept[1:] if spare else kept
    texts = [i for i in kept if not any(map(looks_numeric, table.column(i)))]
    sides = [i for i in kept if _is_axis(table.column(i), labels[0]) and (i in texts or i == 0)]
    if sides and len(labels) < 3 and min(map(len, labels)) > 1:
        notes = [i for i in texts if None in positions([header[i]], labels[-1])]
        kept = [sides[0], *(i for i in kept if i != sides[0] and i not in notes)] if notes else kept
    header, *body = (row.having([row[i] for i in kept]) for row in (header, *table.body))
    return replace(table, header=header, body=tuple(body))


def _wrong_shape(table: Table, shape: Sequence[int]) -> InputError:
    labelled = not any(map(looks_numeric, table.column(0)))
    remedy = f"Give a row for each of the {shape[0]} labels of the first axis"
    if len(shape) == 1:
        remedy = "Give one column or one row of values, with or without labels."
    elif len(shape) == 2:
        remedy += f", and a column for each of the {shape[1]} of the second."
    else:
        remedy = f"Give a row for each element: {len(shape)} labels, and then the value."
    lengths = [max(i for i, cell in enumerate(row.cells) if cell) for row in table.body]
    usual = max(set(lengths), key=lengths.count)
    odd = [row for row, length in zip(table.body, lengths, strict=True) if length != usual]
    return refuse(
        (odd or table.body)[0].place(),
        f"the table has the wrong shape: {len(table.body)} × {table.width - labelled} values "
        f"(rows × columns), where the array is {' × '.join(map(str, shape))}",
        remedy,
    )


def _order(written: list[tuple[Row, int]], labels: Labels) -> list[int]:
    """Where on the axis each row or column belongs, given the cells that label them."""
    texts = [row[column] for row, column in written]
    found = positions(texts, labels)
    if None not in found and len(set(found)) == len(found):
        return [index for index in found if index is not None]
    distinct = len(set(texts)) == len(texts) and all(texts)
    # 1, 2, 4 is a slip, but 0, 5, 10 are ages.
    slipped = sum(index is not None for index in found) > len(found) / 2
    if only_number(texts) or (is_count(labels) and distinct and not slipped):
        if not any(map(is_date, texts)) and not ascend(texts):
            row, column = written[0]
            cause = f"the labels {listing(texts, 6)} are out of order, and the axis has no names"
            raise refuse(row.place(column), cause, "Sort them, or list them under [axes].")
        return list(range(len(labels)))
    problems = []
    for i, (row, column) in enumerate(written):
        if found[i] is None:
            problems.append(Problem(row.place(column), *_unknown(texts[i], labels)))
        elif found[i] in found[:i]:
            cause = f"the label '{texts[i]}' stands twice"
            problems.append(Problem(row.place(column), cause, "Give each label once."))
    raise InputError(*problems[:5])


def _unknown(text: str, labels: Labels) -> tuple[str, str]:
    remedy = suggest(text, labels, f"The axis has {listing(labels)}. Use these, or no labels.")
    if is_date(text):
        remedy = "A spreadsheet has turned it into a date. Type it again, formatted as text."
    return f"'{text[:40]}' is not a label of the axis", remedy


def _names(cells: Sequence[str], labels: Labels) -> bool:
    """Whether cells that may be numbers are the labels of an axis."""
    return _is_axis(cells, labels) or only_number(cells) or any(map(_is_text, cells))


def _is_axis(cells: Sequence[str], labels: Labels) -> bool:
    return len(cells) == len(labels) and set(positions(cells, labels)) == set(range(len(labels)))


def _is_text(cell: str) -> bool:
    ranged = any(mark in cell[1:] for mark in "-–+") and "e" not in cell.lower()
    return not is_missing(cell) and cell[0] != "=" and (ranged or not looks_numeric(cell))


def _vector(table: Table, labels: Labels) -> list[Entry]:
    size, body, header = len(labels), table.body, table.header
    # pandas heads a lone column with 0.
    if len(body) == size + 1 and header is None and body[0].cells == ("", "0"):
        body = body[1:]
    if len(body) == size and table.width == 1:
        return [(row, 0, (i,)) for i, row in enumerate(body)]
    down = len(body) == size and table.width == 2
    if down and (header is not None or _names([row[0] for row in body], labels)):
        order = _order([(row, 0) for row in body], labels)
        return [(row, 1, (i,)) for i, row in zip(order, body, strict=True)]
    if len(body) == 2 and header is None and _names(body[0].cells[-size:], labels):
        header, body = body[0], body[1:]
    first = table.width - size
    named = first == 1 and (_is_text(body[0][0]) or (header is not None and not header[0]))
    if len(body) != 1 or not (first == 0 or named):
        raise _wrong_shape(table, [size])
    columns = range(first, table.width)
    order = _order([(header, i) for i in columns], labels) if header else list(range(size))
    return [(body[0], column, (i,)) for i, column in zip(order, columns, strict=True)]


def _wide(table: Table, down: Labels, across: Labels) -> list[Entry]:
    header, body = table.header, table.body
    first = table.width - len(across)
    if first not in (0, 1):
        raise _wrong_shape(table, [len(down), len(across)])
    if len(body) == len(down) + 1:
        top = body[0]
        mirrored = first == 1 and list(top.cells[1:]) == [row[0] for row in body[1:]]
        if first == 1 and not top.cells[-1]:  # R's write.table puts nothing above the row names.
            top = top.having(["", *top.cells[:-1]])
        if mirrored or (first == 1 and not top[0]) or _names(top.cells[first:], across):
            header, body = top, body[1:]
    sides = [row[0] for row in body]
    cornered = header is not None and (not header[0] or list(header.cells[1:]) == sides)
    if len(body) != len(down) or (first and not (cornered or _names(sides, down))):
        raise _wrong_shape(replace(table, body=body), [len(down), len(across)])
    columns = range(first, table.width)
    rows = _order([(row, 0) for row in body], down) if first else list(range(len(down)))
    order = _order([(header, i) for i in columns], across) if header else list(range(len(across)))
    if list(down) == list(across):
        tops = list(header.cells[first:]) if header else []
        _check_square(tops, sides * first, order, rows, (header or body[0]).place())
    return [
        (row, column, (i, j))
        for i, row in zip(rows, body, strict=True)
        for j, column in zip(order, columns, strict=True)
    ]


def _check_square(
    tops: list[str], sides: list[str], columns: list[int], rows: list[int], place: Place
) -> None:
    """Refuse a square matrix if the order of one side leaves that of the other in doubt."""
    unnamed = [not texts or only_number(texts) for texts in (tops, sides)]
    if any(unnamed) and columns != rows and not (tops and sides and sorted(tops) == sorted(sides)):
        raise refuse(
            place,
            "one side is labelled in another order than the axis, and the other has no labels",
            "Label both the rows and the columns.",
        )
    if sorted(tops) == sorted(sides) and tops != sides and columns == rows:
        cause = "the rows and the columns are in different orders, and the axis has no names"
        raise refuse(place, cause, "List the labels under [axes].")


def _is_long(table: Table, shape: tuple[int, ...]) -> bool:
    repeats = len(set(table.column(0))) < len(table.body) and all(map(_is_text, table.column(1)))
    return table.width == 3 and (repeats or len(table.body) == math.prod(shape) > shape[0] + 1)


def _long(table: Table, labels: Sequence[Labels]) -> list[Entry]:
    count = len(labels)
    if table.width != count + 1:
        raise _wrong_shape(table, list(map(len, labels)))
    # The label columns come in the order of the axes, unless their labels show another.
    free, columns = list(range(count)), []
    for axis in labels:
        fitting = [i for i in free if None not in positions(list(set(table.column(i))), axis)]
        columns.append((fitting or free)[0])
        free.remove(columns[-1])
    found = [positions(table.column(i), axis) for i, axis in zip(columns, labels, strict=True)]
    entries: dict[tuple[int, ...], Row] = {}
    for row, *places in zip(table.body, *found, strict=True):
        if None in places:
            axis_at = places.index(None)
            column = columns[axis_at]
            raise refuse(row.place(column), *_unknown(row[column], labels[axis_at]))
        if (other := entries.setdefault(tuple(places), row)) is not row:
            raise refuse(row.place(), f"row {other.line} has this element too", "Keep one.")
    for index in itertools.product(*(range(len(axis)) for axis in labels)):
        if index not in entries:
            element = ",".join(axis[i] for axis, i in zip(labels, index, strict=True))
            cause = f"no row gives the element [{element}]"
            raise refuse(table.body[-1].place(), cause, "Add it, even if its value is 0.")
    return [(row, count, index) for index, row in entries.items()]
