"""The line that an error suggests must read, and must mean what the pasted line meant."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import complaint, from_text
from uq.expr.graph import TIME, input_symbol, number, state_symbol, substitute

PARAMETERS = {"beta": 0.3, "gamma": 0.7, "N": 11.0, "mu_h": 1.9}
STATES = {"S": 5.0, "I": 2.0}
T = 3.5
VALUES = {**PARAMETERS, **STATES, "t": T, "np": np, "math": math}


def document(line):
    return {"equations": f"{line}\ndI/dt = 0", "parameters": PARAMETERS, "initial": STATES}


def suggestion(message):
    lines = message.split("In uq, write:\n")[1].splitlines()
    count = next((i for i, line in enumerate(lines) if not line.startswith(" " * 6)), len(lines))
    return "\n".join(line.strip() for line in lines[:count])


def suggested_for(line):
    return suggestion(complaint(uq.load_model, document(line)))


def rate_of_s(line):
    point = {input_symbol(name): number(x) for name, x in PARAMETERS.items()}
    point |= {state_symbol(name): number(x) for name, x in STATES.items()} | {TIME: number(T)}
    return substitute(uq.load_model(document(line)).rates["S"], point).value


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        ("dS <- -beta * S * I / N", "-beta*S*I/N"),
        ("dS<--beta*S", "-beta*S"),
        ("dS.dt <- mu.h*N - parms$beta*S - parms[['gamma']]", "mu_h*N - beta*S - gamma"),
        ("deriv(S) <- -beta * S * I / N", "-beta*S*I/N"),
        ("deriv(S) = pmin(S, time)", "min(S, t)"),
        ("dS <- 2*ifelse(t > 3 & !(I > 5), beta, gamma)*S", "2*beta*S"),
        ("dS <- if (t < 3 || FALSE) beta else gamma + 1", "gamma + 1"),
        ("dS <- 2 * -t %% 3 + N %/% 2", "2*(-t % 3) + N//2"),
        ("dS <- beta*S -\n   gamma*I  # loss", "beta*S - gamma*I"),
        ("dS/dt = ifelse(t<-1, 1, ifelse(t < 9, 2, 3)) + 1", "3"),
        ("dS/dt = -beta.*S.*I./N + 2.^I;", "-beta*S*I/N + 2**I"),
        ("dSdt = -p.beta*S*I; % the host's loss", "-beta*S*I"),
        ("dS = -beta*S ... first\n  + gamma*I % recovery", "-beta*S + gamma*I"),
        ("dydt(1) = -beta*y(1).*y(2)./N;", "-beta*S*I/N"),
        ("dydt(1) = -beta*S*(t ~= 2)*~(I > 3);", "-beta*S"),
        ("dy[0] = -beta*y[0]*y[1]", "-beta*S*I"),
        ("dy[1] <- -beta*y[1]*y[2]", "-beta*S*I"),
        ("dSdt = S*t % gamma;", "S*t % gamma"),
        ("dS <- -S\nlist(c(dS, dI))", "-S"),
        ("a = 2; dSdt = a*S;", "2*S"),
        ("dSdt = -beta * S * I / N", "-beta*S*I/N"),
        ("dS_dt = np.exp(-beta*t)*math.sin(2*np.pi*t/N)", None),
        ("dSdt = np.where((t > 1) & (t < 2), S, np.maximum(I, 3))**2", None),
        ("dSdt = (beta if 1 < t % 2 < 2 else 0)*math.log(S, 3) + np.clip(S, 0, 1)", None),
        ("dSdt = np.power(-S, 2) - 2**-I + np.e", None),
        ("dS/dt = −β*S*I/N,", "-beta*S*I/N"),
        ("S' = -beta*S*I/N.", "-beta*S*I/N"),
        ("dS/dt = -beta*S/2,", "-beta*S/2"),
    ],
)
def test_the_suggested_line_means_the_same(line, meaning):
    expected = eval(meaning or line.partition("=")[2], dict(VALUES))
    assert rate_of_s(suggested_for(line)) == pytest.approx(expected, rel=1e-14)


def test_the_suggestion_is_plain():
    assert suggested_for("dS <- -beta * S * I / N") == "dS/dt = -beta*S*I/N"
    assert suggested_for("dSdt = -beta.*S; % loss") == "dS/dt = -beta*S  # loss"


def test_each_line_of_a_file_gets_one_error():
    text = 'equations = """\ndSdt = -b*S*I\ndIdt = b*S*I - I\ndRdt = -dSdt - I\n"""\n'
    message = complaint(from_text, text + "[parameters]\nb = 1\n[initial]\nS = 1\nI = 1\nR = 0")
    first, second, third = message.split("\n\n")
    assert first.startswith("m.toml:2: this is read as a definition")
    assert suggestion(first) == "dSdt = -b*S*I\ndS/dt = dSdt"
    assert suggestion(second) == "dI/dt = b*S*I - I"
    assert suggestion(third) == "dR/dt = -dSdt - I"


def test_elements_take_the_names_that_the_code_gives_them():
    message = complaint(uq.load_model, document("S = y(2);\ndydt(2) = -y(2);"))
    assert "remove this line" in message
    assert suggestion(message) == "dS/dt = -S"
    assert suggested_for("S = y(1);\ndSdt = -y(1);") == "dS/dt = -S"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("initial(S) <- N - 1", 'under [initial]:\n      S = "N - 1"'),
        ("r <- user(0.5)", "under [parameters]:\n      r = 0.5"),
        ("deriv(S[]) <- -S[i]", "dS[i]/dt = -S[i]"),
    ],
)
def test_odin(line, advice):
    assert advice in complaint(uq.load_model, document(line))


@pytest.mark.parametrize(
    "line",
    [
        "dS/dt = S.^2.^3;",
        "dS/dt = (0 < t < 5).*S;",
        "dS/dt = 5% - S",
        "dS/dt = rem(t, 2);",
        "dS/dt = np.random.normal(0, 1)",
        "dS/dt = -betta*S",
        "dS/dt = beta S,",
    ],
)
def test_a_line_in_doubt_gets_no_suggestion(line):
    assert "In uq" not in complaint(uq.load_model, document(line))


def test_dsdt_is_still_a_definition():
    equations = "dS/dt = dSdt\ndSdt = -beta*S\ndI = 2"
    assert rate_of_s(equations) == -1.5
    assert "In uq" not in complaint(uq.load_model, document(f"{equations}\nx = oops"))


def _grown(parts):
    forms = ["{} + {}", "{} - {}", "{}*{}", "-{}/({} + 0.123)", "({})**2 % 3.7 + {}", "({} - {})"]
    forms += ["np.cos({})*{}", "np.where({} > {}, S, I)", "({} if t > I else {})", "{}//0.37 - {}"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from(["S", "I", "t", "beta", "2.5"]), _grown, max_leaves=8))
def test_a_line_of_python_keeps_its_value(code):
    assert rate_of_s(suggested_for(f"dSdt = {code}")) == pytest.approx(eval(code, dict(VALUES)))


PIECES = [
    "dS",
    "dydt(1)",
    "deriv(S)",
    "=",
    "<-",
    "(",
    ")",
    "[",
    "]",
    "S",
    "y",
    ".*",
    "%",
    "%%",
    "...",
    ";",
    ",",
    "~",
    "!",
    "if",
    "else",
    "np.",
    "$",
    "2",
    "'",
    "\n",
    "-",
]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*PIECES, " "]), max_size=12).map("".join))
def test_any_line_gets_a_plain_error(line):
    assert complaint(uq.load_model, document(f"{line}\nx = oops"))


@pytest.mark.parametrize(
    ("line", "suggested"),
    [
        ("dS <- -delta.S * S", "dS/dt = -delta_S*S"),
        ("dS <- -p.I * S", "dS/dt = -p_I*S"),
        ("dSdt = -self.beta * S", "dS/dt = -beta*S"),
        ("dS/dt = -beta*S // loss", "dS/dt = -beta*S  # loss"),
        ("dS/dt = S // N", "dS/dt = floor(S/N)"),
    ],
)
def test_points_and_slashes_keep_their_meaning(line, suggested):
    assert suggested_for(line) == suggested


def test_a_step_in_discrete_time_is_not_shown_as_a_function():
    message = complaint(uq.load_model, document("update(S) <- S - beta"))
    assert "discrete time" in message
    assert "In uq, write" not in message


def test_a_definition_in_time_is_not_advised_to_be_a_product():
    message = complaint(uq.load_model, document("f(t) = 2*t\ndS/dt = f(3)"))
    assert "f(u) = ..." in message
    assert "f*(3)" not in message
