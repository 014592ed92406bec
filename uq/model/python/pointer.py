"""Notice a right-hand side that was given where a model belongs."""

import inspect
from typing import Any

from uq.errors import InputError, refuse
from uq.model.python.places import place_of_function


def is_right_hand_side(value: Any) -> bool:
    """Whether a function needs t and y, and so cannot be one of a DataFrame of draws alone."""
    try:
        signature = inspect.signature(getattr(value, "py_func", value), follow_wrapped=False)
    except (TypeError, ValueError):
        return False
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    needed = [p for p in signature.parameters.values() if p.kind in positional]
    return sum(parameter.default is parameter.empty for parameter in needed) >= 2


def not_a_model(function: Any) -> InputError:
    """The error that shows how to make a model of a right-hand side."""
    name = getattr(function, "__name__", "")
    name = name if name.isidentifier() else "rhs"
    return refuse(
        place_of_function(function),
        "a right-hand side is not yet a model: it needs initial values and parameters",
        f"Give uq.from_function({name}, initial, args) in its place, with initial and args as for "
        "SciPy.",
    )
