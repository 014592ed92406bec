"""Work out the value of every input of a model, from the values of those that are given."""

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from uq.expr.evaluator import Function, Value, Values
from uq.expr.graph import Expr, input_symbol
from uq.expr.operations import Array

if TYPE_CHECKING:
    from uq.model.model import Model

_Rule = Callable[[Values], Value]
"""Gives one input's value from the values of those that it uses."""


class InputResolver:
    """Resolves a model's inputs again and again, when those named in `given` are supplied.

    Whatever does not depend on a given input is worked out here, once, and stays a scalar.
    """

    def __init__(self, model: "Model", given: Collection[str]) -> None:
        self._given = {name: input_symbol(name) for name in model.inputs if name in given}
        self._constants: dict[Expr, Value] = {}
        self._rules: dict[Expr, _Rule] = {}
        varying = set(self._given)
        for name, used in model.uses.items():
            if name in self._given:
                continue
            symbol, entry = input_symbol(name), model.inputs[name]
            # A root also moves if an input that would follow it is given a value instead.
            followers = model.unknowns[name].followers if entry.equation else ()
            if not entry.derived:
                self._constants[symbol] = np.float64(entry.formula.value)
            elif varying.isdisjoint([*used, *followers]):
                self._constants[symbol] = _rule(model, name, self._given)(self._constants)
            else:
                varying.add(name)
                self._rules[symbol] = _rule(model, name, self._given)

    def __call__(self, given: Mapping[str, Array]) -> dict[Expr, Value]:
        """The value of each input's symbol. A solved input is NaN where it has no root."""
        values = self._constants.copy()
        contiguous = np.ascontiguousarray
        for name, symbol in self._given.items():
            values[symbol] = contiguous(given[name])
        for symbol, rule in self._rules.items():
            values[symbol] = rule(values)
        return values


def _rule(model: "Model", name: str, given: Collection[str]) -> _Rule:
    entry = model.inputs[name]
    formula = Function([entry.formula])
    if not entry.equation:
        return lambda values: formula.values(values)[0]
    unknown = model.unknowns[name]
    return lambda values: unknown.solve(values, given, formula.values(values)[0], entry.bounds)
