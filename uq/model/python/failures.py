"""The ways in which a function can fail to become equations."""

from uq.errors import InputError


class Untraceable(InputError):
    """The function cannot be written as equations, but compiling it may still work."""
