"""What the generated programs and the driver agree on: the rows, and the numbers of the programs.

The work array has a row for each quantity and a column for each lane. Its rows come in this order:
the fixed rows below, the results, the tallies, the events, the samples, the states, the switches'
mean outcomes, and then whatever only the programs use. A true or false row holds 1 or 0.
"""

from typing import NamedTuple

# Times whose relative difference is no more than this are one instant, as 3*0.1 and 0.3 are.
TIME_RTOL = 1e-14
# The work array begins at a multiple of this many bytes, which is one line of the cache.
ALIGNMENT = 64

NOW = 0  # The lane's time.
STEP = 1  # The size that the controller proposes for the next step.
STOP = 2  # The next time that no step may cross: NEXT_MARK, or a switch in the equations.
NEXT_MARK = 3  # The next mark, end of a tally's interval, timed event or end of the run.
NEXT_SAMPLE = 4  # The next time on the sampling grid.
LAST_START = 5  # The time at which the last step began.
LAST_STEP = 6  # The size of the last step.
T_END = 7
RTOL = 8
ATOL = 9
GROUP_FLOOR = 10  # A group's atol, as a fraction of its size. Infinite if the user gave an atol.
STIFFNESS_THRESHOLD = 11  # The steps that an implicit solve would take. Infinite forbids one.
SEARCH_POINTS = 12  # Fractions of one lane's last step, at which to evaluate the dense output.
SEARCH_VALUES = 13  # What a search program found at each of those points.
FRACTION = 14  # The gap between those points, and then the fraction at which a test changes.
HELD_BACK = 15  # Whether the last step was held back, because a test may change within it.
CLEAR_UNTIL = 16  # No test changes before this time.
EVENT_TIME = 17  # The time at which a test was found to change.
AT_INSTANT = 18  # Whether conditions on t are taken at NOW itself, and not just after it.
MAX_STEP = 19  # The longest time from one stop to the next. Infinite except in the audit.
NEGATIVE_LIMIT = 20  # A compartment below this value is reported as negative.

# The results, which are copied out as one block. After the peaks come the integrals, and then the
# first times.
STATUS = 21  # One of the codes in `uq.kernel.status`.
REGROWN = 22  # Whether a group of states grew back from below the tolerance.
ATTEMPTS = 23  # The steps tried so far, accepted or not.
UNSURE = 24  # Whether a test depended on a switch along which the solution was sliding.
PEAKS = 25

# The rows of each peak, counted from its first.
BEST = 0  # The highest value so far.
BEST_TIME = 1
SEARCH_DUE = 2  # Whether the inside of the last step may hold a higher value.
AT_SURFACE = 3  # The highest value at which the solution met a switching surface.
SURFACE_TIME = 4  # The first time that it did so with that value.
PEAK_ROWS = 5

# The rows of each tally.
SUM = 0  # The integral so far over the present interval.
DONE = 1  # The number of intervals that are complete.
TALLY_ROWS = 2

# The rows of each event.
ARRIVED = 0  # The timed firings that have just come due.
PENDING = 1  # The firings that are queued.
NEXT = 2  # The next of its times.
PASSED = 3  # The number of its times that have passed.
EVENT_ROWS = 4


class Dimensions(NamedTuple):
    """How many of each thing a kernel has, and the rows where they begin."""

    states: int
    peaks: int
    events: int
    tests: int
    switches: int
    """Above 0 if there are sides to choose at each stop, or mean outcomes to report."""
    first_tally: int
    first_event: int
    first_sample: int
    first_state: int


# The programs of a kernel, which `methods.programs` builds.
COUNT_ROWS = -1  # Return the number of rows in the work array.
RESTART = 0  # Prepare to step on from t = 0 or from a stop.
ADVANCE = 1  # Try one step.
PROBE_STIFFNESS = 2
SAMPLE = 3  # Evaluate the sampled values at NEXT_SAMPLE.
RESET = 4  # Clear the history of the tests, for a new draw.
LOCATE = 5  # Say where among the SEARCH_POINTS a test may change.
SAVE_EVENT_STATE = 6
RESTORE_EVENT_STATE = 7
QUEUE_EVENTS = 8
RECORD_FIRST_TIMES = 9
CHOOSE_SIDES = 10
FIND_VALLEYS = 11  # Say in which lanes a step that is to be searched may hold two humps.
FIRST_PEAK_SEARCH = 12  # There is one for each peak. One that applies each event follows them.

# A program returns up to two masks of lanes, in the two halves of one integer.
MASK_BITS = 32
# What LOCATE says of the gap after each point, unless it says 0 for no change.
MAY_CHANGE, CHANGES = 1, 2
