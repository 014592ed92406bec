"""Hand the values of some draws to the compiled driver, and run a kernel on them."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq.expr.evaluator import Values, cached_function
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.kernel.codegen.loader import Kernel, load_driver
from uq.kernel.runtime.arrays import (
    COUNTS,
    DRAWS_BEGUN,
    PROGRESS_ROWS,
    Integers,
    OutputArrays,
    Schedule,
    Workspace,
)
from uq.kernel.runtime.layout import ALIGNMENT, Dimensions
from uq.kernel.settings import SETTING_ROWS, PerDraw, Settings


class CompiledMethod:
    """One method's kernel for a system. Threads may share one.

    Args:
        kernel: The compiled programs.
        dimensions: The counts and first rows of its states, peaks and events.
        constants: The row of each hoisted constant. A negative row is a number common to lanes.
    """

    def __init__(
        self, kernel: Kernel, dimensions: Dimensions, constants: Mapping[Expr, int]
    ) -> None:
        self.kernel, self.dimensions, self.constants = kernel, dimensions, constants
        self._constants = cached_function(*constants)
        self._shared_rows = [*SETTING_ROWS, *constants.values()]
        self._state_rows = range(dimensions.first_state, dimensions.first_state + dimensions.states)
        self._drive = load_driver(dimensions.events + dimensions.tests + dimensions.switches > 0)
        self._spare: list[tuple[Workspace, Integers]] = []

    def run(
        self,
        known: Values,
        initial: Sequence[PerDraw],
        settings: Settings,
        schedule: Schedule,
        out: OutputArrays,
        chosen: Integers,
    ) -> None:
        """Solve the draws with the `chosen` indices, and write their columns of `out`."""
        draws = out.results.shape[1]
        constants = self._constants.floats(known) if draws == 1 else self._constants.values(known)
        values: list[PerDraw] = [*settings, *constants, *initial]
        try:
            space, sources = spare = self._spare.pop()
        except IndexError:
            space, sources = spare = self._allocate()
        if np.ndarray in map(type, values):
            # `sources` holds bare addresses, so `arrays` must live until the driver is done.
            arrays = {
                i: np.asarray(x, dtype=float)
                for i, x in enumerate(values)
                if isinstance(x, np.ndarray) and x.ndim
            }
            sources = self._sources(sources, arrays, draws)
            values = [0.0 if i in arrays else x for i, x in enumerate(values)]
        space.values[:] = values
        space.counts[DRAWS_BEGUN] = 0
        arguments = (self.kernel.address, space, self.dimensions, chosen, sources, schedule, out)
        while not self._drive(arguments):
            pass  # The driver returns at intervals, so that Python can notice Ctrl-C.
        self._spare.append(spare)

    def _allocate(self) -> tuple[Workspace, Integers]:
        """A workspace, and the sources that load the initial values from it."""
        kernel, rows = self.kernel, self._shared_rows
        commons, size = -min(0, *rows), kernel.blocks * kernel.rows * kernel.lanes
        buffer = np.zeros(commons + size + ALIGNMENT // 8)
        skip = commons + -(buffer.ctypes.data + 8 * commons) % ALIGNMENT // 8
        space = Workspace(
            work=buffer[skip : skip + size].reshape(kernel.blocks, kernel.rows, kernel.lanes),
            commons=buffer[:skip],
            progress=np.zeros((kernel.blocks, PROGRESS_ROWS, kernel.lanes), dtype=np.int64),
            counts=np.zeros(COUNTS, dtype=np.int64),
            rows=np.array(rows, dtype=np.int64),
            values=np.zeros(len(rows) + len(self._state_rows)),
        )
        first = space.values.ctypes.data + 8 * len(rows)
        sources = [(row, first + 8 * i, 0) for i, row in enumerate(self._state_rows)]
        return space, np.array(sources, dtype=np.int64).reshape(-1, 3)

    def _sources(self, shared: Integers, arrays: Mapping[int, Array], draws: int) -> Integers:
        """The sources when the values at some positions differ by draw, and are these arrays."""
        sources = {row: (row, address, stride) for row, address, stride in shared.tolist()}
        rows = [*self._shared_rows, *self._state_rows]
        for i, array in arrays.items():
            if array.size != 1 and array.shape != (draws,):
                raise ValueError(f"{array.shape} values do not fit {draws} draws")
            stride = array.strides[0] if array.size > 1 else 0
            sources[rows[i]] = (rows[i], array.ctypes.data, stride)
        return np.array(list(sources.values()), dtype=np.int64).reshape(-1, 3)
