"""Tell the user of numbers that look like parameters, but that varying would not reach."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from uq.errors import listing
from uq.expr.printing import format_number
from uq.formats.language.names import split_element
from uq.model.model import Model
from uq.model.python.binding import Binding, Scalar
from uq.model.python.checks import differs_if_shared
from uq.model.python.places import python_function
from uq.model.python.templates import Block, Group, is_number, names_in, walk

Callee = Callable[..., Any]


def reasons_for_constants(rhs: Callee, fixed: Sequence[Scalar]) -> dict[str, tuple[str, str]]:
    """Why each number that the function knows by name is no parameter, and a remedy."""
    found: dict[str, tuple[str, Any]] = {}
    if plain := python_function(rhs):
        codes = [plain.__code__, *filter(inspect.iscode, plain.__code__.co_consts)]
        read = [name for code in codes for name in code.co_names if name in plain.__globals__]
        found |= {name: ("a global", plain.__globals__[name]) for name in read}
        owner = getattr(getattr(rhs, "__self__", rhs), "__dict__", {})
        found |= {name: ("an attribute of the function's object", x) for name, x in owner.items()}
        defaults = {name: p.default for name, p in inspect.signature(plain).parameters.items()}
        defaults |= rhs.keywords if isinstance(rhs, partial) else {}
        found |= {name: ("an argument that is not in args", x) for name, x in defaults.items()}
    remedy = "Only the numbers in the args of uq.from_function are parameters. Pass it there."
    reasons = {name: (f"it is {kind}", remedy) for name, (kind, x) in found.items() if is_number(x)}
    for each in fixed:
        cause = (
            f"the function needs its value, {format_number(each.value)}, as a count, an index, a "
            "key or a point of a table"
        )
        remedy = "Call uq.from_function again for each value."
        if each.is_integer:
            remedy += f" If it need not be whole, give it as {float(each.value)} in args."
        reasons[each.name] = cause, remedy
    return reasons | {
        split_element(name)[0]: reason for name, reason in reasons.items() if "[" in name
    }


def stale_value_warnings(functions: list[Callee], binding: Binding, model: Model) -> list[str]:
    """Name the parameters that the functions also read by another way, or do not read at all."""
    warnings = []
    containers = [each for each in walk(binding.templates) if isinstance(each, Block | Group)]
    containers = [each for each in containers if type(each.original) is not tuple]
    if containers and any(differs_if_shared(f, binding, containers) for f in functions):
        shared = next(
            (c for c in containers if any(differs_if_shared(f, binding, [c]) for f in functions)),
            containers[0],
        )
        warnings.append(
            f"The {type(shared.original).__name__} in args that holds "
            f"{listing(names_in([shared]))} is also read through a global, a closure or an "
            "attribute. Varying a parameter does not change what is read in that way. Pass the "
            "argument on to the code that needs it."
        )
    used = model.upstream_inputs([*model.rates.values(), *model.definitions.values()])
    if "R0" in model.independent and "R0" not in used:
        warnings.append(
            "The function does not use the parameter R0, so varying it changes no rate, and the "
            "output R0 is only that number. Work out the rates from R0 in the function, or leave "
            "it out of args."
        )
    return warnings
