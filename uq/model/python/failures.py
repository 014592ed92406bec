"""The ways in which a function can fail to become equations."""

import sys

from uq.errors import InputError, Problem
from uq.model.python.places import place_of_frame


class Untraceable(InputError):
    """The function cannot be written as equations, but compiling it may still work."""


class Interruption(BaseException):
    """Ends a call of the user's function. Its own `except Exception` cannot catch this."""


class Refusal(Interruption):
    """Carries an InputError out of the user's function, with the line that it had reached."""

    def __init__(self, cause: str, remedy: str, kind: type[InputError] = Untraceable) -> None:
        self.error = kind(Problem(place_of_frame(sys._getframe()), cause, remedy))
