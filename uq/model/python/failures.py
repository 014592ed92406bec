"""The ways in which a function can fail to become equations."""

from uq.errors import InputError


class Untraceable(InputError):
    """The function cannot be written as equations, but compiling it may still work."""


class OutOfDomain(ValueError):
    """What a library raises for numbers on this path, as interp1d does beyond its table."""


class Interruption(BaseException):
    """Ends a call of the user's function. Its own `except Exception` cannot catch this."""


class Refusal(Interruption):
    """Carries an InputError out of the user's function."""

    def __init__(self, error: InputError) -> None:
        self.error = error
