"""What the generated programs and the driver agree on: the work array, and the status codes.

The work array has a row for each quantity and a column for each lane.
"""

LANES = 16

NOW = 0  # The lane's time.
STEP = 1  # The step that the controller asks for next.
STOP = 2  # The next time that no step may cross: a mark, or a switch in the equations.
MARK = 3  # The next time at which the driver records the states.
WAKE = 4  # The next time on the sampling grid.
BEFORE = 5  # Where the last step began,
TAKEN = 6  # and its length.
SPAN = 7  # The end of the run.
RTOL = 8
FOLLOW = 9  # A self-sustaining group's floor, as a share of its size; infinite for a fixed atol.
POINTS = 10  # Shares of one lane's last step, at which to evaluate the dense output,
VALUES = 11  # and what an expression comes to there.
ATOL = 12  # From here on, rows are loaded for each draw: atol, the states, then the constants.
STATES = 13

# The block of results follows the constants. Its first rows, counted from its start:
STATUS = 0
REGROWN = 1  # Whether a group of states grew back from below the tolerance.
ATTEMPTS = 2
PEAKS = 3  # Then three rows for each peak, and last the integrals.
BEST, WHEN, DUE = range(3)

# The programs of a kernel. Those from SEARCH on each evaluate one peak's expression.
BEGIN, ADVANCE, SAMPLE, SEARCH = range(4)

MAX_ATTEMPTS = 2_000_000
STATUS_WORDS = ("ok", "not_finite", "step_too_small", "too_many_steps")
OK, NOT_FINITE, STEP_TOO_SMALL, TOO_MANY_STEPS = range(4)
