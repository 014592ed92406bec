"""Random expressions keep their values through LaTeX, and random text never breaks the importer."""

import math
import tomllib
from contextlib import suppress
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from uq.expr.graph import TIME, input_symbol, number, state_symbol, substitute
from uq.formats.language.source import Source
from uq.formats.latex.translate import translate

SUM, PRODUCT, POWER, ATOM = range(4)
PARAMETERS = {"beta": 0.3, "gamma1": 1.7, "mu_h": 0.9, "a": 2.1, "S_star": 0.6}
STATES = {"S": 1.3, "I_v": 0.4}
T = 0.8


class Printed(NamedTuple):
    latex: str
    value: float
    level: int = ATOM


LEAVES = [
    *map(Printed, [r"\beta ", r"\gamma_1 ", r"\mu_{\text{h}}", "a"], PARAMETERS.values()),
    Printed("S^{*}", PARAMETERS["S_star"], POWER),
    *(Printed(form, STATES["S"]) for form in ("S", "S(t)", r"\mathrm{S}")),
    Printed("I_v", STATES["I_v"]),
    Printed("{t}", T),
    Printed("2.5", 2.5),
]
BRACKETS = [("(", ")"), (r"\left(", r"\right)"), (r"\big[", r"\big]"), (r"\{", r"\}")]


@st.composite
def combined(draw, parts):
    x, y, (left, right) = draw(parts), draw(parts), draw(st.sampled_from(BRACKETS))

    def at(part, level):
        return part.latex if part.level >= level else f"{left}{part.latex}{right}"

    times = draw(st.sampled_from(["", " ", r"\,", r"\cdot ", r"\times "]))
    if at(y, PRODUCT)[0] in "2(" or at(y, PRODUCT).startswith(r"\left("):
        times = r"\cdot "  # Otherwise a digit could join on, or a bracket could make a call.
    positive, base = f"1 + {at(y, ATOM)}^2", 1 + y.value**2
    forms = [
        Printed(f"{x.latex} + {at(y, PRODUCT)}", x.value + y.value, SUM),
        Printed(f"{x.latex} - {at(y, PRODUCT)}", x.value - y.value, SUM),
        Printed(f"-{at(x, PRODUCT)}", -x.value, SUM),
        Printed(f"{at(x, PRODUCT)}{times}{at(y, PRODUCT)}", x.value * y.value, PRODUCT),
        Printed(rf"\frac{{{x.latex}}}{{{positive}}}", x.value / base, POWER),
        Printed(f"{at(x, PRODUCT)}/({positive})", x.value / base, SUM),
        Printed(f"({positive})^{{-1/3}}", base ** (-1 / 3), POWER),
        Printed(rf"\sqrt{{{positive}}}", math.sqrt(base), POWER),
        Printed(rf"\sin{left}{x.latex}{right}", math.sin(x.value), POWER),
        Printed(f"e^{{-{at(y, ATOM)}^{{2}}}}", math.exp(-(y.value**2)), POWER),
        Printed(rf"\left|{x.latex}\right|", abs(x.value)),
        Printed(rf"\max{left}{x.latex}, {y.latex}{right}", max(x.value, y.value), POWER),
        Printed(
            rf"\begin{{cases}} {x.latex} & t > 1 \\ {y.latex} & t \le 1 \end{{cases}}", y.value, SUM
        ),
    ]
    return draw(st.sampled_from(forms))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from(LEAVES), combined, max_leaves=12))
def test_an_expression_keeps_its_value(printed):
    latex = rf"\begin{{align}} \dot S &= {printed.latex}, \\ \dot I_v &= 0. \end{{align}}"
    document = tomllib.loads(translate(Source("p.tex", latex)).text)
    assert document["parameters"].keys() <= PARAMETERS.keys()
    model = uq.load_model(document | {"parameters": PARAMETERS, "initial": STATES})
    point = {input_symbol(name): number(x) for name, x in PARAMETERS.items()}
    point |= {state_symbol(name): number(x) for name, x in STATES.items()} | {TIME: number(T)}
    assert substitute(model.rates["S"], point).value == pytest.approx(printed.value, abs=1e-12)


PIECES = r"""
S I t d e x 1 0 . , = = + - / ^ _ ' { } { } ( ) ( ) [ ] | & \\ $ $$ \[ \] % # " ~ < \le \in ² ₁ β é
\dot \frac \frac{dS}{dt} \sqrt \sin \max \pi \beta \hat \text \text{if} \mathrm \rm \left \right \{
\} \quad \over \begin{cases} \end{cases} \begin{array} \end{array} \begin{align} \end{align} \def
\newcommand \let \a \label \underbrace \dots \section (t) (0) f(x)= \
"""
TEXT = st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=14).map("".join)
FRAMES = [
    "@",
    "$$@$$",
    r"\dot S = @",
    r"$$\dot S = x @$$",
    r"$$\dot S = x \\ @ = 1$$",
    r"$$\dot S = x$$ where $x = @$",
    r"$$\dot S = \begin{cases} 1 & @ \\ 0 & t > 1 \end{cases}$$",
]


@settings(max_examples=1000, derandomize=True, deadline=None)
@given(st.sampled_from(FRAMES), TEXT | st.text(max_size=8))
def test_any_text_is_refused_or_gives_a_model_file(frame, text):
    with suppress(uq.InputError):
        document = tomllib.loads(translate(Source("p.tex", frame.replace("@", text))).text)
        assert set(document) == {"name", "equations", "parameters", "initial"}
        assert {*document["parameters"].values(), *document["initial"].values()} == {"?"}
