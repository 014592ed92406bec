"""What may be drawn or swept: a scalar input, or one factor for a whole array."""

from uq.algebra.graph import input_symbol
from uq.errors import Place, listing, refuse
from uq.evaluation.outputs import RESERVED
from uq.language.document import Field
from uq.model.axes import select, selected
from uq.model.changes import not_an_input
from uq.model.factors import limits_of
from uq.model.model import Model


def is_array_input(model: Model, name: str) -> bool:
    return name in model.arrays and model.arrays[name][0] in model.inputs


def elements_matching(model: Model, key: str, place: Place) -> list[str]:
    """The inputs that c, c[*] or C[child,*] stands for."""
    names = selected(*select(model.symbols, key, place))
    if names[0] not in model.inputs:
        raise not_an_input(model, key, place)
    return names


def check_free(model: Model, name: str, place: Place) -> None:
    """Refuse to fix a derived parameter that has to follow an event."""
    if input_symbol(name) in model.moving and name not in model.held:
        cause = f"'{name}' follows a parameter that an event sets, so it has no one value in a run"
        raise refuse(place, cause, f"Change what it uses instead: {listing(model.uses[name])}.")


def check_drawn(model: Model, name: str, place: Place, taken: tuple[str, ...] = ()) -> None:
    """Refuse a name that cannot be a column of draws."""
    if name not in model.inputs and not is_array_input(model, name):
        raise not_an_input(model, name, place)
    if name in taken:
        cause = f"'{name}' cannot be varied: a column of the results has that name"
        raise refuse(place, cause, "Rename the parameter in the model file.")
    if name in model.inputs:
        check_free(model, name, place)


def check_input(model: Model, name: str, place: Place) -> None:
    """The same, where only one number will do."""
    if is_array_input(model, name):
        remedy = (
            f'Name one element, as "{model.arrays[name][0]}", or give it a factor in the model.'
        )
        raise refuse(place, f"'{name}' is an array", remedy)
    check_drawn(model, name, place, RESERVED)


def check_bounds(model: Model, name: str, low: float, high: float, entry: Field) -> None:
    limits = limits_of(model, name)
    if low < limits.least or high > limits.most:
        raise entry.error(
            f"the values of '{name}', {low:g} to {high:g}, leave its bounds {limits}",
            "Narrow them, or change the bounds in the model file.",
        )
