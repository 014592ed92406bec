"""The parts of a model file that declare a function's states and parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq.expr.graph import input_symbol, number, substitute
from uq.expr.printing import show
from uq.formats.language.names import split_element
from uq.model.python.binding import Binding, Scalar
from uq.model.python.naming import Namespace


@dataclass(frozen=True)
class Labels:
    """The keys of a model file that `uq.from_function` takes from its own arguments."""

    name: str
    time_unit: str = ""
    infected: tuple[str, ...] = ()


def sections(binding: Binding, namespace: Namespace, others: Iterable[str] = ()) -> dict[str, Any]:
    """The tables [axes], [parameters] and [initial], as plain data.

    Args:
        namespace: Every name of the model. The axes take names in it.
        others: The elements of any definitions, which need axes too.
    """
    axes: dict[tuple[int, ...], str] = {}
    fixed = {input_symbol(each.name): number(each.value) for each in binding.fixed}
    derived = {name: substitute(formula, fixed) for name, formula in binding.derived.items()}
    formulas = {name: show(x, most=None) for name, x in derived.items() if x.op != "number"}

    def axes_of(elements: Sequence[str]) -> list[tuple[int, ...]]:
        """The labels along each axis. Arrays that have the same labels share the axis."""
        columns = zip(*(split_element(element)[1] for element in elements), strict=True)
        shape = [tuple(sorted(set(map(int, column)))) for column in columns]
        for labels in shape:
            if labels not in axes:
                axes[labels] = namespace.claim(f"index{len(labels)}")
        return shape

    def entries(scalars: Sequence[Scalar], with_axes: bool) -> dict[str, Any]:
        values = {scalar.name: formulas.get(scalar.name, scalar.value) for scalar in scalars}
        found = {}
        for name, elements in _by_array(values).items():
            shape = axes_of(elements)
            flat = np.array([values[each] for each in elements], object)
            value = flat.reshape(list(map(len, shape))).tolist()
            if shape and with_axes:
                value = {"axes": [axes[labels] for labels in shape], "value": value}
            found[name] = value
        return found

    initial, parameters = entries(binding.states, False), entries(binding.parameters, True)
    for elements in _by_array(others).values():
        axes_of(elements)
    listed = {name: list(labels) for labels, name in axes.items()}
    return {"axes": listed, "parameters": parameters, "initial": initial}


def _by_array(elements: Iterable[str]) -> dict[str, list[str]]:
    arrays: dict[str, list[str]] = {}
    for element in elements:
        arrays.setdefault(split_element(element)[0], []).append(element)
    return arrays
