"""Read [published]: figures as a paper prints them, each with the quantity that it claims to be."""

import re
from dataclasses import dataclass

from uq.expr.graph import NAN, Expr, input_symbol, make
from uq.formats.language.document import Field, given
from uq.formats.language.syntax import Call, Name
from uq.model.model import Model
from uq.simulation.named import NamedScope
from uq.study.sections import with_set

ELASTICITY, CRITICAL, CHARACTERISTIC = "elasticity", "critical", "characteristic"
_USAGE = {
    ELASTICITY: "elasticity(output, parameter)",
    CRITICAL: "critical(parameter)",
    CHARACTERISTIC: "characteristic(k), with k a whole number from 1",
}
_PRINTED = re.compile(r"[-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?", re.ASCII)


@dataclass(frozen=True)
class Claim:
    """A number as a paper prints it, and the quantity that it is said to be."""

    label: str
    model: Model
    value: Expr
    printed: str
    note: str


class _ClaimScope(NamedScope):
    """Outputs, and three functions of the baseline, each of which becomes a closed node."""

    def function_names(self) -> list[str]:
        return [*_USAGE, *super().function_names()]

    def call(self, node: Call) -> Expr:
        name = node.function.name
        if name not in _USAGE:
            return super().call(node)
        args = list(map(self.lower, node.operands))
        if name == CRITICAL:
            args.insert(0, self.name(Name(node.text, node.start, node.end, "R0")))
        if NAN in args:
            return NAN
        if name == CHARACTERISTIC:
            is_valid = len(args) == 1 and args[0].op == "number" and args[0].value.is_integer()
            is_valid = is_valid and args[0].value >= 1
        else:
            parameters = map(input_symbol, self.model.independent)
            is_valid = len(args) == 2 and not args[0].varies and args[1] in parameters
        nested = (part for operand in node.operands for part in operand.walk())
        if not is_valid or any(isinstance(n, Call) and n.function.name in _USAGE for n in nested):
            remedy = f"Write {_USAGE[name]}. An output is one number, and a parameter not derived."
            return self.fault(node, f"{name}() has the wrong arguments", remedy)
        return make(name, *args, closed=True)


def read_claims(model: Model, section: Field, outputs: NamedScope) -> list[Claim]:
    claims = []
    for label, entry in section.entries().items():
        with section.problems.gather():
            keys = entry.table(("printed", "of", "set", "note")) if entry.is_table else {}
            printed = keys.get("printed", entry)
            digits = printed.string().strip().replace("−", "-") if printed.is_text else ""
            if not _PRINTED.fullmatch(digits):
                remedy = 'Give it in quotes, as "0.850", so that its last digit is known.'
                raise printed.error(f"{entry.label} needs the number as it is printed", remedy)
            changed = with_set(model, keys)
            quantity = keys.get("of") or given(label, str(entry.key_place))
            scope = _ClaimScope(changed, outputs.t_end, section.problems, outputs.named)
            value = scope.output(quantity)
            note = keys["note"].string() if "note" in keys else ""
            claims.append(Claim(label, changed, value, digits, note))
    return claims
