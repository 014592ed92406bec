"""The function that `uq.prepare` returns, from an array of points to an array of outputs."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from operator import le
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from uq.errors import InputError, Place, listing, refuse, warn
from uq.expr.operations import Array
from uq.formats.language.names import input_name
from uq.model.factors import Limits
from uq.sampling.designs import DUMMY
from uq.simulation.chunks import count_jobs
from uq.simulation.plan import SimulationPlan
from uq.simulation.prepared import PreparedModel
from uq.simulation.runs import CAUSES, Runs

Points = ArrayLike | pd.DataFrame | Mapping[str, ArrayLike]
_POINTS = Place("points")
_ADDED = ("draw", DUMMY)
_LABELLED = (pd.DataFrame, pd.Series, Mapping)


class PreparedFunction:
    """A model's outputs as a function of some inputs. Threads may share one, and it pickles.

    Attributes:
        inputs: The name of each column of the points.
        columns: The name of each column of the values, such as "top" or "seen@5".
    """

    def __init__(
        self, plan: SimulationPlan, limits: Mapping[str, Limits], jobs: int | None
    ) -> None:
        self._arguments = plan, limits, jobs
        self._limits, self._threads = limits, count_jobs(jobs)
        self._prepared = PreparedModel(plan, limits, with_sizes=False)
        self.inputs, self.columns = list(limits), list(self._prepared.columns)
        self._least = [each.least for each in limits.values()]
        self._most = [each.most for each in limits.values()]
        self._warned: dict[str, object] = {}

    def __repr__(self) -> str:
        return f"<uq.prepare: ({listing(self.inputs)}) -> ({listing(self.columns)})>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self._arguments)

    def __call__(self, points: Points) -> Array:
        """Work out the outputs at each point.

        Args:
            points: An array (draws, inputs), or (inputs,) for one point. A DataFrame, a Series or
                a dict is matched to the inputs by label.

        Returns:
            An array (draws, columns), or (columns,) for one point. An output that is undefined, or
            that needed a failed solve, is NaN. So is every output of a point that holds a NaN or
            lies outside the bounds of the inputs. Each kind of warning is given only once.
        """
        array = self._as_array(points)
        if array.ndim == 1 and self._is_valid(array.tolist()):
            runs = self._solve(array[:, None], 1)
            if runs.warning_counts or runs.status[0]:
                warn(self._new(_run_warnings(runs, 1)))
            return runs.values[:, 0]
        table = np.atleast_2d(array)
        within = (table >= self._least) & (table <= self._most)  # NaN is within no bounds.
        if within.all():
            runs = self._solve(table.T, len(table))
            values = runs.values.T
        else:
            warn(self._new(self._point_warnings(table, within)))
            is_valid = within.all(axis=1)
            runs = self._solve(table[is_valid].T, int(is_valid.sum()))
            values = np.full((len(table), len(self.columns)), np.nan)
            values[is_valid] = runs.values.T
        warn(self._new(_run_warnings(runs, len(table))))
        return values if array.ndim == 2 else values[0]

    def _is_valid(self, point: list[float]) -> bool:
        """For one point, Python compares several times more quickly than NumPy."""
        return all(map(le, self._least, point)) and all(map(le, point, self._most))

    def _solve(self, columns: Array, count: int) -> Runs:
        """`columns` is (inputs, draws). A strict zip would have NumPy format an IndexError."""
        draws = dict(zip(self._limits, columns, strict=False))
        return self._prepared.baseline(draws, count, self._threads)

    def _as_array(self, points: Points) -> Array:
        """The points as floats, with the inputs in order along the last axis."""
        if type(points) is np.ndarray and points.dtype == np.float64:
            array = points
        elif isinstance(points, _LABELLED):
            array = self._by_label(points)
        elif isinstance(points, (list, tuple)) and points and isinstance(points[0], _LABELLED):
            array = _floats([self._as_array(point) for point in points])
        else:
            array = _floats(points)
        n = len(self._limits)
        if array.ndim == 0 and n == 1:
            return array[None]
        if array.ndim not in (1, 2) or array.shape[-1] != n:
            remedy = f"Give the shape (draws, {n}), or ({n},) for one point."
            if array.ndim == 2 and len(array) == n:
                remedy += " If each column is a point, transpose the array."
            elif array.ndim == 1 and n == 1:
                remedy += " For many values of one input, give values[:, None]."
            cause = f"the shape {array.shape} does not fit the inputs {listing(self._limits)}"
            raise refuse(_POINTS, cause, remedy)
        return array

    def _by_label(self, points: Any) -> Array:
        """From a DataFrame, a Series or a dict. The columns that a study adds are passed over."""
        pairs = [(input_name(str(label)), x) for label, x in points.items()]
        pairs = [(name, x) for name, x in pairs if name in self._limits or name not in _ADDED]
        self._check_labels([name for name, _ in pairs])
        columns = {name: _floats(x) for name, x in pairs}
        indexes = [x.index for _, x in pairs if isinstance(x, pd.Series)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise refuse(_POINTS, "the Series have different indexes", "Join them in a DataFrame.")
        if len({column.shape for column in columns.values()} - {()}) > 1:
            remedy = "Give each input one number, or one for each draw."
            raise refuse(_POINTS, "the inputs have different lengths", remedy)
        if not columns:
            return np.empty((len(points), 0) if isinstance(points, pd.DataFrame) else 0)
        return np.stack(np.broadcast_arrays(*(columns[name] for name in self._limits)), axis=-1)

    def _check_labels(self, labels: Sequence[str]) -> None:
        def error(cause: str) -> InputError:
            remedy = f"Give the labels {listing(self._limits)}, or an array in that order."
            return refuse(_POINTS, cause, remedy)

        if missing := [name for name in self._limits if name not in labels]:
            raise error(f"there is no value for {listing(missing)}")
        if others := [label for label in labels if label not in self._limits]:
            raise error(f"this function does not take {listing(others)}")
        if len(labels) > len(self._limits):
            raise error("an input is given twice")

    def _point_warnings(self, table: Array, within: NDArray[np.bool_]) -> Iterator[tuple[str, str]]:
        for (name, limits), column, is_valid in zip(
            self._limits.items(), table.T, within.T, strict=True
        ):
            invalid = column[~is_valid]
            if np.isnan(invalid).any():
                yield f"{name} is NaN", f"'{name}' is NaN at a point, so its outputs are NaN."
            if len(outside := invalid[~np.isnan(invalid)]):
                text = f"'{name}' is {outside[0]:g} at a point, outside its bounds {limits}"
                yield f"{name} is outside", f"{text}, so its outputs are NaN."

    def _new(self, warnings: Iterator[tuple[str, str]]) -> list[str]:
        """Of these pairs of a kind and a sentence, the sentences whose kind is new."""
        call = object()  # With `setdefault`, only one of several threads finds a kind to be new.
        return [
            f"{sentence} This function gives the warning only once."
            for kind, sentence in warnings
            if self._warned.setdefault(kind, call) is call
        ]


@lru_cache(maxsize=8)
def _unpickled(arguments: bytes) -> PreparedFunction:
    """A pool sends the function again with each task, and a worker prepares it only once."""
    return PreparedFunction(*pickle.loads(arguments))


def _floats(values: object) -> Array:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(values), np.nan, _floats(values.data))
        array = np.asarray(values)
        if array.dtype == object:  # Such as a row of a table whose columns differ in type.
            entries = [np.nan if x is None or x is pd.NA else x for x in array.flat]
            array = np.array(entries).reshape(array.shape)
        return array.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        remedy = "Give real numbers, in rows of one length."
        raise refuse(_POINTS, "these are not an array of numbers", remedy) from None


def _run_warnings(runs: Runs, count: int) -> Iterator[tuple[str, str]]:
    for word, n in runs.counts().items() if np.count_nonzero(runs.status) else ():
        if word != "ok":
            yield word, f"{n:,} of {count:,} runs failed with status {word} ({CAUSES[word]})."
    for text, n in sorted(runs.warning_counts.items()):
        if n:
            yield text, f"In {n:,} of {count:,} runs {text}"
