"""Read [summary]. Its expressions are those of outputs, with expect() for a mean over the draws."""

from collections.abc import Collection

from uq.errors import listing
from uq.expr.graph import Expr, substitute
from uq.formats.language.document import Field
from uq.formats.language.names import BASELINE, ascii_name
from uq.formats.language.syntax import Call
from uq.model.factors import moved_by
from uq.model.solving import NGM
from uq.simulation.function import RETURNED
from uq.simulation.named import NamedScope
from uq.simulation.reductions import HIGHEST, SOLVED, outermost, reduction, uses

EXPECT = "expect"
_OF_A_DRAW = frozenset({EXPECT, BASELINE, "input", "t_end"})
_OF_A_RUN = SOLVED | {HIGHEST, RETURNED, NGM, "state", "time"}


class _SummaryScope(NamedScope):
    def function_names(self) -> list[str]:
        return [EXPECT, *super().function_names()]

    def call(self, node: Call) -> Expr:
        if node.function.name != EXPECT:
            value = super().call(node)
        elif len(node.operands) != 1:
            return self.fault(node, "expect() takes one argument", "Write expect(R0 > 1).")
        else:
            value = reduction(EXPECT, self.checked(self.lower(node.operands[0]), node.place))
        if value.op in SOLVED | {BASELINE, EXPECT} and uses(value.args[0], {EXPECT}):
            cause = f"expect() cannot stand inside {node.function.name}()"
            return self.fault(node, cause, "Put it outside, as in expect(baseline(cases)).")
        return value


def read_summary(section: Field, outputs: NamedScope, varied: Collection[str]) -> dict[str, Expr]:
    """Each comes out as arithmetic on expect() nodes and numbers. It may use those above it.

    A part outside every expect() must be the same in all draws, and is then taken as its mean.
    """
    summaries, model, named = {}, outputs.model, dict(outputs.named)
    scope = _SummaryScope(model, outputs.t_end, section.problems, named, outputs.returns)
    drawn = {element for name in varied for element in moved_by(model, name)}
    for name, field in section.entries(ascii_name).items():
        scope.enter(field)
        for suffix, value in scope.read_array(field).items():
            outside_means = [p for p in outermost(value, _OF_A_DRAW | _OF_A_RUN) if p.op != EXPECT]
            of_run = any(uses(part, _OF_A_RUN) for part in outside_means)
            if of_run or (through := model.upstream_inputs(outside_means) & drawn):
                cause = f"this differs by draw, through {'the run' if of_run else listing(through)}"
                remedy = "Take means with expect(), as in expect(cost)/expect(qalys)."
                section.problems.add(field.place, cause, remedy)
            summaries[name + suffix] = substitute(
                value, {p: reduction(EXPECT, p) for p in outside_means}
            )
        if name in summaries and name not in scope.model_symbols and name not in named:
            named[name] = {name: summaries[name]}
    return summaries
