"""The rows that every kernel's work array has, as expressions. `runtime.layout` describes each."""

import math

from uq.kernel.ir.ops import less
from uq.kernel.ir.program import row
from uq.kernel.runtime import layout

NOW = row(layout.NOW)
STEP = row(layout.STEP)
STOP = row(layout.STOP)
NEXT_MARK = row(layout.NEXT_MARK)
NEXT_SAMPLE = row(layout.NEXT_SAMPLE)
LAST_START = row(layout.LAST_START)
LAST_STEP = row(layout.LAST_STEP)
T_END = row(layout.T_END)
RTOL = row(layout.RTOL)
ATOL = row(layout.ATOL)
GROUP_FLOOR = row(layout.GROUP_FLOOR)
STIFFNESS_THRESHOLD = row(layout.STIFFNESS_THRESHOLD)
SEARCH_POINTS = row(layout.SEARCH_POINTS)
SEARCH_VALUES = row(layout.SEARCH_VALUES)
FRACTION = row(layout.FRACTION)
HELD_BACK = row(layout.HELD_BACK)
CLEAR_UNTIL = row(layout.CLEAR_UNTIL)
EVENT_TIME = row(layout.EVENT_TIME)
AT_INSTANT = row(layout.AT_INSTANT)
MAX_STEP = row(layout.MAX_STEP)
NEGATIVE_LIMIT = row(layout.NEGATIVE_LIMIT)
STATUS = row(layout.STATUS)
REGROWN = row(layout.REGROWN)
ATTEMPTS = row(layout.ATTEMPTS)
UNSURE = row(layout.UNSURE)

ATOL_IS_AUTOMATIC = less(GROUP_FLOOR, math.inf)
"""The lanes whose atol comes from the draw's own scale, and not from the user."""
