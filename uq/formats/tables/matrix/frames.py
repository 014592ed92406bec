"""Put the values of a pandas DataFrame or Series in the order of an array's axes."""

from collections.abc import Sequence
from typing import Any

from uq.errors import Place, refuse
from uq.formats.tables.matrix.labels import Dimension, is_axis, match
from uq.formats.tables.source import TableFile


def is_wide(frame: Any, axes: Sequence[Dimension]) -> bool:
    """Whether the index, and the columns of a DataFrame, are the array's axes.

    Any other frame has its labels in columns, and is read as a file would be.
    """
    if frame.index.nlevels > 1 or frame.ndim != len(axes):
        return False
    if frame.ndim == 1 or not any(isinstance(name, str) for name in frame.columns):
        return True
    sizes = sorted(len(axis.labels) for axis in axes)
    return sorted(frame.shape) == sizes and all(dtype.kind in "iuf" for dtype in frame.dtypes)


def in_order(frame: Any, axes: Sequence[Dimension], file: TableFile, place: Place) -> list[Any]:
    """The values of a wide frame as nested lists. Labels are matched as those of a file are."""
    if frame.ndim == 2 and _is_transposed(frame, *axes):
        frame = frame.T
    if frame.shape != (shape := tuple(len(axis.labels) for axis in axes)):
        found, wanted = (" × ".join(map(str, sizes)) for sizes in (frame.shape, shape))
        cause = f"the {type(frame).__name__} has {found} values, where the array is {wanted}"
        raise refuse(place, cause, "Give one value for each label, with the labels as the index.")
    values = frame.to_numpy()
    for k, (index, axis) in enumerate(zip(frame.axes, axes, strict=True)):
        positions = match([(label, place) for label in _labels(index)], axis.labels, file)
        values = values.take([positions.index(i) for i in range(len(positions))], axis=k)
    return list(values.tolist())


def _labels(index: Any) -> list[str]:
    return [str(label) for label in index]


def _is_transposed(frame: Any, first: Dimension, second: Dimension) -> bool:
    """Whether the index is the second axis, going by its name or else by its labels."""
    rows, columns = (str(index.name or "") for index in frame.axes)
    if first.name != second.name and (second.is_called(rows) or first.is_called(columns)):
        return True
    rows_fit, columns_fit = (
        [is_axis(_labels(index), axis.labels) for axis in (first, second)] for index in frame.axes
    )
    return rows_fit == [False, True] or columns_fit == [True, False]
