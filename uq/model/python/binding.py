"""How the states and parameters of a model map to the arguments of a right-hand side."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uq.expr.graph import Expr, labels
from uq.formats.language.names import split_element
from uq.model.python.naming import Namespace
from uq.model.python.templates import (
    Block,
    Template,
    rebuild,
    walk,
)


@dataclass(frozen=True)
class Scalar:
    """A state or a parameter, with its name in the model, such as beta or mix[0,1]."""

    name: str
    value: float
    """The parameter's value, or the state's initial value."""
    is_integer: bool = False
    """Whether it was given as an integer, so that it may be a count or an index."""


@dataclass(frozen=True, eq=False)
class Binding:
    """How the states and parameters of a model map to the arguments of a function."""

    tfirst: bool
    states: tuple[Scalar, ...]
    """In the order of y."""
    parameters: tuple[Scalar, ...]
    templates: tuple[Template, ...]
    """One for each argument after t and y."""
    fixed: tuple[Scalar, ...] = ()
    """The numbers in the arguments that are not parameters, such as counts."""
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """The formula of each parameter that a constructor works out from others."""
    warnings: tuple[str, ...] = ()

    @property
    def initial(self) -> np.ndarray:
        return np.array([state.value for state in self.states])

    @property
    def baseline(self) -> np.ndarray:
        return np.array([parameter.value for parameter in self.parameters])

    def arguments(self, t: Any, y: Any, values: Sequence[Any] | np.ndarray) -> tuple[Any, ...]:
        """All the arguments of one call. `values` has a number or a tracer for each parameter."""
        named = {each.name: value for each, value in zip(self.parameters, values, strict=True)}
        rest = (rebuild(template, named) for template in self.templates)
        return (t, y, *rest) if self.tfirst else (y, t, *rest)

    def fixing(self, names: Collection[str]) -> "Binding":
        """The binding in which these parameters are constants.

        An array of integers, or one with several axes, is fixed as a whole or not at all. A
        derived parameter fixes those that it is derived from.
        """
        names = set(names)
        for block in (each for each in walk(self.templates) if isinstance(each, Block)):
            is_integer = np.asarray(block.original).dtype.kind in "iu"
            if is_integer and "[" in block.names[0] and not names.isdisjoint(block.names):
                names.update(block.names)
        arrays = {split_element(name)[0] for name in names if "," in name}
        names.update(p.name for p in self.parameters if split_element(p.name)[0] in arrays)
        sources = labels([self.derived[name] for name in names if name in self.derived], "input")
        if not names.issuperset(sources):
            return self.fixing(names.union(sources))
        return replace(
            self,
            parameters=tuple(p for p in self.parameters if p.name not in names),
            fixed=(*self.fixed, *(p for p in self.parameters if p.name in names)),
        )

    def namespace(self) -> Namespace:
        """The names that the states and parameters have taken."""
        scalars = (*self.states, *self.parameters, *self.fixed)
        return Namespace({split_element(scalar.name)[0] for scalar in scalars})
