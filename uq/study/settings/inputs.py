"""Check the names that a study draws, sweeps or changes.

Each must be a scalar input, a factor on an array, or a slice of one (see `uq.model.factors`).
"""

from collections.abc import Collection
from itertools import combinations

from uq.errors import Place, listing, refuse
from uq.expr.graph import input_symbol
from uq.formats.language.document import Field
from uq.model.axes import select, selected
from uq.model.changes import not_an_input
from uq.model.factors import limits_of, moved_by, slice_elements, whole_slice
from uq.model.model import Model
from uq.simulation.outputs import RESERVED


def is_array_input(model: Model, name: str) -> bool:
    """Whether this is the bare name of an array of parameters or initial values."""
    return name in model.arrays and model.arrays[name][0] in model.inputs


def elements_matching(model: Model, key: str, place: Place) -> list[str]:
    """The inputs that c, c[*] or C[child,*] stands for."""
    names = selected(*select(model.symbols, key, place))
    if names[0] not in model.inputs:
        raise not_an_input(model, key, place)
    return names


def check_free(model: Model, name: str, place: Place) -> None:
    """Refuse to give one value to a parameter that is derived from one that an event sets."""
    if input_symbol(name) in model.substitutions_in_run and name not in model.event_parameters:
        cause = f"'{name}' follows a parameter that an event sets, so it has no one value in a run"
        raise refuse(place, cause, f"Change what it uses instead: {listing(model.uses[name])}.")


def check_drawn(model: Model, name: str, place: Place, taken: tuple[str, ...] = ()) -> None:
    """Refuse a name that cannot be a column of draws. `taken` names other columns."""
    elements = [name] if name in model.inputs else slice_elements(model, name)
    if not elements and not is_array_input(model, name):
        raise not_an_input(model, name, place)
    if name in taken:
        cause = f"'{name}' cannot be varied: a column of the results has that name"
        raise refuse(place, cause, "Rename the parameter in the model file.")
    for element in elements:
        check_free(model, element, place)


def check_together(model: Model, names: Collection[str], place: Place) -> None:
    """Refuse columns of one table of draws if one of them could have no effect."""
    moved = {name: set(moved_by(model, name)) for name in names}
    for array in (name for name in names if name in model.arrays):
        others = set[str]().union(*(inputs for name, inputs in moved.items() if name != array))
        if moved[array] <= others:
            cause = f"the factor '{array}' does nothing: each of its elements is given a value too"
            raise refuse(place, cause, "Keep either the factor or the values.")
        scaled = moved[array] - others
        is_zero = not any(model.baseline[element] for element in scaled)
        # An array that is derived from another column need not stay at its baseline.
        if is_zero and not model.upstream_inputs(map(input_symbol, scaled)) & others:
            raise refuse(
                place,
                f"'{array}' is a factor on an array whose baseline is 0, so it changes nothing",
                f'Write "{whole_slice(array)}" to give every element the value itself.',
            )
    slices = [name for name in names if slice_elements(model, name)]
    for first, second in combinations(slices, 2):
        a, b = moved[first], moved[second]
        if a & b and not (a < b or b < a):
            cause = f"'{first}' and '{second}' both give a value to '{min(a & b)}'"
            raise refuse(place, cause, "Keep one of the two, or make one a part of the other.")


def check_input(model: Model, name: str, place: Place) -> None:
    """`check_drawn`, for an analysis that needs a scalar input."""
    if is_array_input(model, name) or slice_elements(model, name):
        first = moved_by(model, name)[0]
        remedy = f'Name one element, as "{first}", or give it a factor in the model.'
        raise refuse(place, f"'{name}' is an array", remedy)
    check_drawn(model, name, place, RESERVED)


def check_bounds(model: Model, name: str, low: float, high: float, entry: Field) -> None:
    """Refuse a range that leaves the bounds of an input, a factor or a slice."""
    limits = limits_of(model, name)
    if low < limits.least or high > limits.most:
        remedy = "Narrow them, or change the bounds in the model file."
        if name in model.arrays:
            remedy += f" {about_factor(model, name)}"
        cause = f"the values of '{name}', {low:g} to {high:g}, leave its bounds {limits}"
        raise entry.error(cause, remedy)


def reads_as_factor(low: float, high: float) -> bool:
    """Whether a range looks like that of a factor on an array: it reaches from 1 or less to more.

    Any other may have been meant for the elements themselves. That includes [0, 1], which holds 1
    but is the usual range of a probability or a coverage.
    """
    return low <= 1 < high


def about_factor(model: Model, array: str) -> str:
    """Explain that an array's bare name is a factor, and how to give the values instead."""
    values = [model.baseline[element] for element in model.arrays[array]]
    baseline = " to ".join(dict.fromkeys(f"{end:g}" for end in (min(values), max(values))))
    zeros = [element for element in model.arrays[array] if not model.baseline[element]]
    kept = f" No factor moves {listing(zeros, 3)} from 0." if 0 < len(zeros) < len(values) else ""
    return (
        f"{array} is an array: each of its values is one factor for all of it, on its baseline of "
        f'{baseline}.{kept} To give every element the value itself, write "{whole_slice(array)}".'
    )
