"""What the generated programs and the driver agree on: the work array, and the status codes.

The work array has a row for each quantity and a column for each lane.
"""

from typing import NamedTuple

NOW = 0  # The lane's time.
STEP = 1  # The step that the controller asks for next.
STOP = 2  # The next time that no step may cross: a mark, or a switch in the equations.
MARK = 3  # The next time at which the driver records something, or an event is timed.
WAKE = 4  # The next time on the sampling grid.
BEFORE = 5  # Where the last step began,
TAKEN = 6  # and its length.
SPAN = 7  # The end of the run.
RTOL = 8
ATOL = 9
FOLLOW = 10  # A self-sustaining group's floor, as a share of its size; infinite for a fixed atol.
PATIENCE = 11  # The steps that an implicit method is expected to cost; infinite never to try one.
POINTS = 12  # Shares of one lane's last step, at which to evaluate the dense output,
VALUES = 13  # and what an expression comes to there.
SHARE = 14  # The gap between those points, and then the share at which a test changes.
SUSPECT = 15  # Whether the last step was held back, since a test may change within it.
CLEAR = 16  # No test changes before this time.
LANDING = 17  # The time at which one was found to change.
INSTANT = 18  # 1 to take conditions on t as they are at NOW, and 0 for just after it.
LONGEST = 19  # The longest time from one stop to the next; infinite except in the audit.
NEGATIVE = 20  # A state below this is reported as negative.

# The block of results. After the peaks come the integrals, and then the first times.
STATUS = 21
REGROWN = 22  # Whether a group of states grew back from below the tolerance.
ATTEMPTS = 23
UNSURE = 24  # Whether a test hung on a switch along which the solution was sliding.
PEAKS = 25
# Each peak's rows: the best value, its time, and whether the last step may hold a better one. Then
# the highest value at which a surface was reached, and the first time that it was.
BEST, WHEN, DUE, AT_SURFACE, SURFACE_TIME = range(PEAK_ROWS := 5)

# Each tally's rows: the integral so far, and the intervals that are done.
SUM, DONE = range(TALLY_ROWS := 2)
# Each event's rows: the firings that have just come due, those that wait to be made, and for a
# timed event its next time and how many times it has passed.
ARRIVED, PENDING, NEXT, PASSED = range(EVENT_ROWS := 4)


class Plan(NamedTuple):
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


# The programs of a kernel. From SEARCH on there is one for each peak, and then one for each event.
ROWS, BEGIN, ADVANCE, PROBE, SAMPLE, RESET, LOCATE, AIM, LAND, CHECK, NOTE = range(-1, 10)
CHOOSE, SEARCH = 10, 11
# A program gives up to two masks of lanes, in the two halves of one number.
MASK_BITS = 32
# What LOCATE says of each gap between its points.
MAY_CHANGE, CHANGES = 1, 2

# Times that differ by no more than this share are one instant, as 3*0.1 and 0.3 are.
BLUR = 1e-14
MAX_ATTEMPTS = 2_000_000
MAX_FIRINGS = 100_000

STATUS_WORDS = (
    *("ok", "not_finite", "step_too_small", "too_many_steps"),
    *("endless_events", "bad_event_time"),
)
OK, NOT_FINITE, STEP_TOO_SMALL, TOO_MANY_STEPS, ENDLESS_EVENTS, BAD_EVENT_TIME = range(6)
STIFF = -1  # Never reported: the draw goes to the implicit method.
