"""From expression graphs to SymPy, node by node, and from SymPy to text and LaTeX."""

import operator
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from uq.expr.graph import Expr, ordered
from uq.expr.printing import show
from uq.expr.symbolic.timed import NoAnswer
from uq.formats.language.names import latex_symbol, split_element

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
}
_FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
_FUNCTIONS["lgamma"] = sympy.loggamma


def rational(value: float, precision: float = 4e-16) -> Any:
    """The simplest fraction that rounds to the value: 1/3 for 0.3333333333333333."""
    for digits in range(17):
        simple = Fraction(value).limit_denominator(10**digits)
        if abs(simple - Fraction(value)) <= precision * abs(value):
            return sympy.Rational(simple)
    return sympy.Rational(Fraction(repr(value)))


def symbol(name: str) -> Any:
    return sympy.Symbol(name)


def to_sympy(roots: Sequence[Expr]) -> list[Any]:
    values: dict[Expr, Any] = {}
    for node in ordered(roots):
        if node.op == "number":
            values[node] = rational(node.value)
        elif not node.args:
            values[node] = symbol(node.label)
        elif function := ARITHMETIC.get(node.op) or _FUNCTIONS.get(node.op):
            values[node] = function(*(values[arg] for arg in node.args))
        elif node.has_state:
            raise NoAnswer(f"algebra cannot see through {show(node)[:60]}")
        else:
            values[node] = symbol(f"({show(node)})")
    return [values[root] for root in roots]


class _PositiveTermsFirst:
    """Makes a printer write 1 - p, and not -p + 1."""

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return sorted(expression.as_ordered_terms(), key=lambda t: t.could_extract_minus_sign())


class _Text(_PositiveTermsFirst, StrPrinter):  # type: ignore[misc]
    def _print_Max(self, expression: Any) -> str:
        return f"max({self.stringify(expression.args, ', ')})"

    def _print_loggamma(self, expression: Any) -> str:
        return f"lgamma({self.stringify(expression.args, ', ')})"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"


class _Latex(_PositiveTermsFirst, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, expression: Any, style: str = "plain") -> str:
        array, labels = split_element(str(expression.name))
        name = array.removesuffix("_dfe")
        written = latex_symbol(name) or r"\mathit{" + name.replace("_", r"\_") + "}"
        written = written if name == array else f"{{{written}^{{*}}}}"
        index = re.sub(r"[^A-Za-z0-9,.+\- ]", " ", ",".join(labels))
        return written + rf"[\mathrm{{{index}}}]" if labels else written


def as_text(expression: Any) -> str:
    """In the model language, so that it can be pasted into a model or a study."""
    return str(_Text().doprint(expression)).replace("**", "^")


def as_latex(expression: Any) -> str:
    return str(_Latex().doprint(expression))
