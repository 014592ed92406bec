"""Read the key `solve` of a parameter, which gives the equation that it is the root of."""

from collections.abc import Sequence
from functools import partial

from uq.errors import listing
from uq.expr.graph import TIME, Expr, labels, make, rewrite, substitute
from uq.formats.language.document import Field
from uq.formats.language.equations import parse_sides
from uq.formats.language.syntax import Call
from uq.model.axes import Slot, selected
from uq.model.flattening import with_axis_names
from uq.model.scope import Scope
from uq.model.solving import NGM, UNTIMED, Equation


class _EquationScope(Scope):
    """The names of the model, with the computed R0 and at(x, time)."""

    def __init__(self, model: Scope) -> None:
        r0 = make(NGM, TIME)
        super().__init__({"R0": r0, "ngm_R0": r0, **model.symbols}, model.problems, model.functions)

    def call(self, node: Call) -> Expr:
        if node.function.name == "periodic_R0":
            cause = "a parameter cannot be solved from periodic_R0"
            return self.fault(node.function, cause, "Use at(ngm_R0, 0), with time frozen.")
        if node.function.name != "at" or "at" in self.symbols:
            return super().call(node)
        if len(args := list(map(self.lower, node.operands))) != 2 or args[1].varies:
            return self.fault(node, "at() takes a value and a time", "Write at(ngm_R0, 0).")
        return substitute(args[0], {TIME: args[1]})


def read_equations(
    name: str, slots: Sequence[Slot], field: Field, model: Scope
) -> dict[str, Equation]:
    """The equation of each element."""
    scope, text = _EquationScope(model), field.text()
    left, right = (
        scope.expand(
            with_axis_names(slots), field.place, partial(scope.lower, side), broadcast=True
        )
        for side in map(scope.inline, parse_sides(text))
    )
    found = {}
    for each, *sides in zip(selected(name, slots), left.values(), right.values(), strict=True):
        a, b = rewrite(sides, {make(NGM, TIME): make(NGM, UNTIMED)})
        if a.varies or b.varies:
            raise field.error(
                f"this equation depends on {listing(labels([a, b], 'state') or ['t'], 5)}",
                "It may use parameters, initial values such as S(0), ngm_R0, and at(x, time).",
            )
        found[each] = Equation((a, b), " ".join(text.value.split()))
    return found
