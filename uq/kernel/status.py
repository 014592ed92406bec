"""The codes that say how the solve of a draw ended, and the limits behind them."""

OK, NOT_FINITE, STEP_TOO_SMALL, TOO_MANY_STEPS, ENDLESS_EVENTS, BAD_EVENT_TIME = range(6)
STATUS_WORDS = (
    "ok",
    "not_finite",
    "step_too_small",
    "too_many_steps",
    "endless_events",
    "bad_event_time",
)
"""The name of each code, as tables of results give it."""
STIFF = -1
"""Used only within the kernel: the draw is to be solved again with the implicit method."""

MAX_ATTEMPTS = 2_000_000
"""The most steps, accepted or rejected, that one draw may try."""
MAX_FIRINGS = 100_000
"""The most times that the tests of events may turn true in one draw."""
