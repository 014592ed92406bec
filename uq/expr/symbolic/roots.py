"""Every non-negative root of a system of rational equations, by a Gröbner basis.

A separating linear form u of the unknowns is added. By the shape lemma, the lexicographic basis
then holds one polynomial in u alone, and gives each unknown as a polynomial in u. The real roots of
the first are isolated exactly.
"""

from collections.abc import Iterator
from typing import Any

import sympy

from uq.expr.graph import Expr, ordered
from uq.expr.symbolic.timed import NoAnswer
from uq.expr.symbolic.translation import ARITHMETIC, rational

_DIGITS = 120


def nonnegative_roots(equations: list[Expr], states: list[Expr]) -> Iterator[list[list[float]]]:
    """Yields once: the roots, each with a value for every state. Raises NoAnswer if it cannot."""
    unknowns = sympy.symbols(f"x:{len(states)}")
    fractions = _as_fractions(equations, states, unknowns)
    # Where a denominator is zero the equations have no value, so those roots are excluded: the
    # equation z*denominator = 1 has a solution z only elsewhere (the Rabinowitsch trick).
    poles = {factor for f in fractions for factor, _ in f.denom.factor_list()[1]}
    inverses = sympy.symbols(f"z:{len(poles)}")
    polynomials = [fraction.numer.as_expr() for fraction in fractions]
    polynomials += [z * pole.as_expr() - 1 for z, pole in zip(inverses, poles, strict=True)]
    u = sympy.Symbol("u")
    polynomials.append(u - sum(sympy.prime(3 * i + 1) * x for i, x in enumerate(unknowns)))
    variables = [*inverses, *unknowns, u]

    basis = sympy.groebner(polynomials, *variables, order="grevlex", domain=sympy.QQ)
    if basis.exprs == [1]:
        yield []
        return
    if not basis.is_zero_dimensional:
        raise NoAnswer("the equations have infinitely many solutions")
    *others, last = basis.fglm("lex").exprs
    shapes = [
        sympy.expand(v - polynomial) for v, polynomial in zip(variables, others, strict=False)
    ]
    if len(others) != len(variables) - 1 or any(shape.free_symbols - {u} for shape in shapes):
        raise NoAnswer("two equilibria coincide")
    polynomials = [sympy.Poly(shape, u) for shape in shapes[len(inverses) :]]
    roots = []
    for factor, _ in sympy.Poly(last, u).factor_list()[1]:
        remainders = [polynomial.rem(factor) for polynomial in polynomials]
        for (low, _), _ in factor.intervals(inf=0, eps=sympy.Rational(1, 10**_DIGITS), fast=True):
            roots.append([float(remainder.eval(low)) for remainder in remainders])
    yield [root for root in roots if min(root) >= 0]


def _as_fractions(equations: list[Expr], states: list[Expr], unknowns: Any) -> list[Any]:
    field, *generators = sympy.field(unknowns, sympy.QQ)
    values: dict[Expr, Any] = dict(zip(states, generators, strict=True))
    for node in ordered(equations):
        if node.op == "number":
            values[node] = field(rational(node.value, 1e-14))
        elif node.op == "pow" and node.args[1].op == "number" and node.args[1].value.is_integer():
            values[node] = values[node.args[0]] ** int(node.args[1].value)
        elif node.op in ARITHMETIC and node.op != "pow":
            values[node] = ARITHMETIC[node.op](*(values[arg] for arg in node.args))
        elif node.op != "state":
            raise NoAnswer("the equations are not ratios of polynomials")
    return [values[equation] for equation in equations]
