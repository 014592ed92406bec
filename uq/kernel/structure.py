"""What the kernel can tell of equations without solving them, for the rest of uq to use.

Code that works with a solution must treat switches, roots and groups of states as the solver did,
so it uses the solver's own passes. None of them loads Numba.
"""

from uq.kernel.methods.jacobian import sparse_jacobian
from uq.kernel.passes.cancellation import keep_small_values
from uq.kernel.passes.filippov import NOT_SLIDING, averaged, mean_outcome, switches_on_states
from uq.kernel.passes.positivity import under_roots
from uq.kernel.passes.siphons import least_groups, self_sustaining_groups
from uq.kernel.runtime.timetable import Timetable

__all__ = [
    "NOT_SLIDING",
    "Timetable",
    "averaged",
    "keep_small_values",
    "least_groups",
    "mean_outcome",
    "self_sustaining_groups",
    "sparse_jacobian",
    "switches_on_states",
    "under_roots",
]
