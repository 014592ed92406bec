"""Match what `uq.from_function` is given to the signature of the right-hand side."""

import contextlib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from uq.errors import InputError, Place, refuse
from uq.model.python.binding import Binding
from uq.model.python.finder import Finder
from uq.model.python.places import place_of_function
from uq.model.python.templates import (
    Constant,
    Group,
)

_TIME_NAMES = frozenset({"t", "time", "Time", "times"})
"""T is not among them, since it may be a temperature or a number of T cells."""


def bind(
    rhs: Callable[..., Any],
    initial: Any,
    args: Any = (),
    tfirst: bool | None = None,
    names: Mapping[str, Sequence[str]] | None = None,
) -> Binding:
    """Find the states and the parameters. The arguments are those of `uq.from_function`."""
    place = place_of_function(rhs)
    args = _as_tuple(rhs, args, place)
    first, second, *rest = _argument_names(rhs, len(args), place)
    if tfirst is None:
        tfirst = _is_time_first(first, second, place)
    elif not isinstance(tfirst, bool | np.bool_):
        raise refuse(None, f"tfirst must be True or False, not {tfirst!r}")
    finder = Finder(_checked_names(names))
    states = finder.states(initial, second if tfirst else first)
    given = dict(zip(rest, args, strict=False))
    if is_variadic := len(rest) != len(args) or any(name.startswith("*") for name in rest):
        given = dict(zip(rest[:-1], args, strict=False))
        given[rest[-1].lstrip("*")] = tuple(args[len(rest) - 1 :])
    templates = finder.templates(given)
    if is_variadic:
        last = templates.pop()
        templates += (
            last.parts.values() if isinstance(last, Group) else map(Constant, last.original)
        )
    parameters, warnings = tuple(finder.parameters), tuple(finder.warnings)
    return Binding(bool(tfirst), states, parameters, tuple(templates), warnings=warnings)


def _as_tuple(rhs: Callable[..., Any], args: Any, place: Place) -> tuple[Any, ...]:
    """SciPy unpacks any sequence. What cannot be unpacked is taken for the only argument."""
    if type(args) is tuple or args is None:
        return args or ()
    if isinstance(args, tuple | list) or (isinstance(args, np.ndarray) and args.ndim):
        with contextlib.suppress(InputError):
            _argument_names(rhs, len(args), place)
            return tuple(args)
    return (args,)


def _argument_names(rhs: Callable[..., Any], count: int, place: Place) -> list[str]:
    """The names of t, y and `count` more arguments. A last one such as *args takes the rest."""
    try:
        rhs = getattr(rhs, "py_func", rhs)
        signature = inspect.signature(rhs, follow_wrapped=False)
        if any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values()):
            signature = inspect.signature(rhs)  # A decorator may pass its arguments on.
    except (TypeError, ValueError):
        return ["", "", "*args"]
    try:
        signature.bind(*range(count + 2))
    except TypeError as error:
        cause = f"the function cannot be called with t, y and the {count} in args: {error}"
        remedy = f"It takes {signature}. Give args as you would to SciPy, as in args=(0.3, 0.1)."
        raise refuse(place, cause, remedy) from None
    found: list[str] = []
    for parameter in list(signature.parameters.values())[: count + 2]:
        if parameter.kind is parameter.VAR_POSITIONAL:
            return [*found, *[""] * (2 - len(found)), f"*{parameter.name}"]
        found.append(parameter.name)
    return found


def _is_time_first(first: str, second: str, place: Place) -> bool:
    is_time = [name.strip("_") in _TIME_NAMES for name in (first, second)]
    if is_time[0] != is_time[1]:
        return is_time[0]
    raise refuse(
        place,
        "cannot tell which of the function's first two arguments is time",
        "Give tfirst=True for f(t, y), as solve_ivp calls it, or tfirst=False for f(y, t), as "
        "odeint does.",
    )


def _checked_names(names: Any) -> dict[str, list[str]]:
    remedy = 'Write names={"q": ["up", "down"]}, where q is an argument that is a list or an array.'
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise refuse(None, f"names must be a dict, not a {type(names).__name__}", remedy)
    checked = {}
    for key, listed in names.items():
        if isinstance(listed, str) or not isinstance(listed, Collection):
            raise refuse(None, f"the names for '{key}' must be a list", remedy)
        checked[key] = np.array(list(listed), dtype=object).ravel().tolist()
        if not all(isinstance(name, str) for name in checked[key]):
            raise refuse(None, f"the names for '{key}' must be text", remedy)
    return checked
