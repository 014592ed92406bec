"""What `uq import` makes of LaTeX: what it reads, what it marks, and what it refuses."""

import re
import tomllib

import pytest

import uq
from tests.support import ROOT, complaint, from_text
from uq.cli.main import main
from uq.expr.graph import input_symbol, rewrite
from uq.formats.language.source import Source
from uq.formats.latex.translate import translate, translate_file


def imported(latex):
    return translate(Source("p.tex", latex))


def equations(translation):
    lines = tomllib.loads(translation.text)["equations"].splitlines()
    return [code for line in lines if (code := line.partition("#")[0].strip())]


def filled(translation):
    return from_text(translation.text.replace('"?"', "0.5"))


SIR = ["dS/dt = -beta*S*I", "dI/dt = beta*S*I - gamma*I"]


@pytest.mark.parametrize(
    "latex",
    [
        r"\begin{align} \dot{S} &= -\beta SI, \label{a} \\[2pt] \dot I &= \beta S I"
        r"\nonumber \\ &\quad - \gamma I. \end{align}",
        r"\begin{eqnarray*} \frac{\mathrm{d}S(t)}{\mathrm{d}t} & = & -\beta\,S(t)\,I(t) \\"
        r"\frac{{\rm d}I}{{\rm d}t} &=& \beta \cdot S \times I \\ & & {} - \gamma I\end{eqnarray*}",
        r"\[ \begin{cases} S' = -\beta SI, & S(0) = 9 \\ I'(t) = \beta SI - \gamma I \end{cases}\]",
        r"\begin{equation}\left\{\begin{array}{lcl} \dfrac{dS}{dt} &=& -\beta SI \\ \dfrac{d}{dt}I"
        r"&=& \beta SI - \gamma I \end{array}\right. \tag{1}\end{equation}",
        r"$$\left. \begin{aligned} {dS \over dt} &= -\beta SI, & dI/dt &= \beta SI - \gamma I."
        r"\end{aligned} \right\} \quad (1)$$",
        r"\begin{gather} \dot S = -\beta SI \quad \text{(susceptible)} \\ \begin{split} \dot I ={}&"
        r"\beta S \\ & \times I - \\ & \gamma I, \qquad t \geq 0 \end{split} \end{gather}",
        "The model is\n\\dot S = -\\beta S I\n\\dot I = \\beta S I\n  - \\gamma I\nas shown.",
        r"\[ \dot S = -\beta SI \] \[ \dot I = \beta SI \] \[ \qquad - \gamma I \]",
        r"dS/dt = -\beta SI and dI/dt = \beta SI - \gamma I for t > 0",
        r"$$(1) \quad \dot S = -\beta SI \\ (2) \quad \dot I = \beta SI - \gamma I$$",
        r"$$\left\{\begin{matrix} \dot S = -\beta SI \\ \dot I = \beta SI - \gamma I \end{matrix}"
        r"\right.$$ where $\beta = 2 \times 10^{-3}\,\mathrm{day}^{-1}$ and $\gamma = 1/7$.",
        "dS/dt = −βSI (1a)\ndI/dt = βSI − γI (1b)",
        r"We have $\dot S = -\beta SI$ and \(\dot I = \beta SI - \gamma I\).",
        r"\newcommand{\ddt}[1]{\frac{d#1}{dt}} \newcommand\inc[1][I]{\beta S#1} \def\be{\[}"
        r"\be \ddt{S} = -\inc \] \be \ddt I = \inc[I] - \gamma I \]",
        "\\[ \\dot S = -\\beta SI % - \\mu S\n \\] % \\[ \\dot R = I \\]\n"
        r"\[ \frac{dI}{d\tau} = \beta SI - \gamma I \] \iffalse \[ \dot Z = 1 \] \fi",
    ],
)
def test_layouts(latex):
    translation = imported(latex)
    assert equations(translation) == SIR
    assert translation.warnings == []
    assert list(filled(translation).parameters) == ["beta", "gamma"]


@pytest.mark.parametrize(
    ("latex", "meaning"),
    [
        (r"rx\left(1 - \frac{x}{K}\right)", "r*x*(1 - x/K)"),
        (r"\frac{V x^n}{K^n + x^n} - x^{-1/2}", "V*x^n/(K^n + x^n) - x^(-1/2)"),
        (r"2\times10^{-5} x + \frac12 x^2 y", "2*10^(-5)*x + 1/2*x^2*y"),
        (r"\sqrt{x} + \sqrt[3]{x} + |x - 1|\,|y|", "sqrt(x) + x^(1/3) + abs(x - 1)*abs(y)"),
        (r"e^{-k(t - T)} + \mathrm{e}^{x}y + \exp[-x]", "exp(-k*(t - T)) + exp(x)*y + exp(-x)"),
        (r"\ln x + \log_{10}(x) + \sin^2 x", "log(x) + log10(x) + sin(x)^2"),
        (r"b_0(1 + \cos 2\pi t) - \sin(\omega t)x", "b0*(1 + cos(2*pi*t)) - sin(omega*t)*x"),
        (r"\min\{x, h\} - \max(0, \lceil x \rceil)", "min(x, h) - max(0, ceil(x))"),
        (r"\mu(N - x) - \gamma(1 - p)\big[x + a\big]^2", "mu*(N - x) - gamma*(1 - p)*(x + a)^2"),
        (r"\beta_{hv}x^{*}\gamma_1 + k_{-1}x", "beta_hv*x_star*gamma1 + k_minus1*x"),
        (r"\mathcal{R}_0\bar\mu + \varepsilon\text{dose}", "R0*mu_bar + epsilon*dose"),
        (r"a/b \cdot c - a/b/c + x(0)", "a/b*c - a/b/c + x(0)"),
        (r"{a + b} + \underbrace{a + b}_{\text{in flow}} x", "a + b + (a + b)*x"),
        (r"\exp{-kt + b} + {(a + b)}^2 + sqrt(x)", "exp(-k*t + b) + (a + b)^2 + sqrt(x)"),
        (r"\begin{cases} a & \text{if } t < T \\ b, & t \geq T \end{cases}", "a if t < T else b"),
        (
            r"2\left\{\begin{array}{ll} a & t \in (1, 2] \\ b & \mbox{for $3 < t \le 4$ or $x = 0$}"
            r"\\ 0 & \text{otherwise.} \end{array}\right.",
            "2*(a if 1 < t and t <= 2 else b if 3 < t and t <= 4 or x == 0 else 0)",
        ),
    ],
)
def test_what_a_reader_would_not_doubt_is_not_marked(latex, meaning):
    translation = imported(rf"\[ \dot x = {latex} \]")
    assert equations(translation) == [f"dx/dt = {meaning}"]
    assert translation.warnings == []
    assert filled(translation).states == ["x"]


@pytest.mark.parametrize(
    ("latex", "meaning"),
    [
        (r"\dot S^h = -\beta^h S^h", "dS_h/dt = -beta_h*S_h"),
        (r"\frac{d[ES]}{dt} = k_1[E][S] - k_2[ES]", "dES/dt = k1*E*S - k2*ES"),
        (r"\frac{dNK}{dt} = -a NK", "dNK/dt = -a*NK"),
        (r"C\frac{dV}{dt} = -g_L(V - E_L)", "dV/dt = -g_L*(V - E_L)/C"),
        (r"\dot x = \frac{dx}{dt} = -x", "dx/dt = -x"),
        (r"\dot x = f(x + 1) f, \quad f(x) = kx", "f(x) = k*x; dx/dt = f(x + 1)*f(x)"),
        (
            r"x' = b(t)\beta', b(t) = t, \beta' = 2c",
            "b = t; beta_prime = 2*c; dx/dt = b*beta_prime",
        ),
    ],
)
def test_what_the_left_sides_declare_settles_a_reading(latex, meaning):
    translation = imported(f"$${latex}$$")
    assert "; ".join(equations(translation)) == meaning
    assert translation.warnings == []


@pytest.mark.parametrize(
    ("latex", "meaning", "warning"),
    [
        (r"a/b\gamma", "a/(b*gamma)", "could be a/b*gamma"),
        (r"\beta E/N S", "beta*E/N*S", "could be beta*E/(N*S)"),
        (r"\beta SI", "beta*S*I", "could be one name"),
        (r"\mathrm{SE}", "SE", "could be S*E"),
        (r"\lambda(S + E)", "lambda*(S + E)", "could be a function"),
        (r"\beta^h", "beta_h", "could be a power"),
        (r"\beta^n", "beta^n", "could be the name beta_n"),
        (r"\epsilon + \varepsilon", "epsilon + varepsilon", "would both be named epsilon"),
        (r"R + \mathcal{R}", "R + R_cal", "would both be named R"),
        (r"\mu(T)", "mu*T", "could be a function"),
        (r"\operatorname{erf}(1 - S)", "erf*(1 - S)", "could be a function"),
        (r"\beta(t)", "beta", "a function of time"),
        (r"\ln a b", "log(a*b)", "a function of a*b"),
        (r"2\frac{1}{2}", "2*(1/2)", "a mixed number"),
        (r"e S + e^{S}", "e*S + exp(S)", "the parameter e"),
        (r"a \\ b", "a*b", "lacks its sign"),
        (r"a b \qquad [c]", "a*b*c", "a label"),
        (r"(a + b) (2.1)", "(a + b)*2.1", "the number of the equation"),
        (r"a - \underbrace{b - c}_{loss}", "a - (b - c)", "only its first term"),
        (r"\sin{\omega}t", "sin(omega)*t", "one of more"),
        (r"a S[t]", "a*S", "could be a product"),
        (r"a/1 + S", "a/1 + S", "the whole sum"),
        (r"a, \quad \text{for } i = 1, 2", "a", "left out"),
        (r"a, \quad i = h, v", "a", "left out"),
        (r"a, \quad t < T", "a", "left out"),
        (r"a, \quad i = 1, \dots, n", "a", "left out"),
        (r"\begin{cases} 1 & t < 1 \\ 2 & t > 3 \end{cases}", "1 if t < 1 else 2", "undefined"),
    ],
)
def test_what_reads_two_ways_is_marked(latex, meaning, warning):
    translation = imported(rf"\[ \dot E = 0 \\ \dot S = {latex} \]")
    assert equations(translation)[-1] == f"dS/dt = {meaning}"
    (given,) = translation.warnings
    assert warning in given
    assert "# CHECK" in translation.text


@pytest.mark.parametrize(
    ("latex", "message"),
    [
        (r"x = 1", "found no differential equation"),
        (r"\ddot x = -x", "cannot read this as the rate"),
        (r"\dot y = x \\ \frac{d^2x}{dt^2} = -x", "cannot read this as the rate"),
        (r"D^\alpha x = -x", "cannot read this as the rate"),
        (r"\dot x + x = 1", "cannot read this as the rate"),
        (r"\dot x = f(x)", "no equation defines it"),
        (r"\dot x = x(t - \tau)", "delay"),
        (r"\dot x = \sum_j x_j", "strata"),
        (r"\dot x = x_{i-1}", "strata"),
        (r"\dot x = -\frac{dy}{dt}", "a derivative stands on the right"),
        (r"\dot x = a \dot y = b", "a derivative stands on the right"),
        (r"\dot x = a \\ \dot x = b", "two different rates"),
        (r"\dot x = 0,5 x", "point for decimals"),
        (r"\dot x = 1\,000", "this digit"),
        (r"\dot x = a/{b + c}", "Braces are not printed"),
        (r"\dot x = {b + c}^2", "Braces are not printed"),
        (r"\dot x = a \text{ (in flow) } - b", "what follows the equation"),
        (r"\dot x = k_12", "this digit"),
        (r"\dot x = e^-a", "only the first character"),
        (r"\dot x = a - \overset{\sim}{a}", r"cannot read '\overset'"),
        (r"\dot x = e^at", "only the first character"),
        (r"\dot x = \langle k x", "cannot read this symbol"),
        (r"\dot x = a - \\ - b", "two minus signs"),
        (r"\dot x = (a + b", "never closed"),
        (r"\dot x = \frac{a}{b", "Add the brace"),
        (r"\dot x = \foo x", r"cannot read '\foo'"),
        (r"\dot x = \sin^{-1} x", r"\arcsin"),
        (r"\frac{dx}{d\tau} = t", "t is used as well"),
        (r"\def\a{\a\a} \dot x = \a", "limit of 200,000 tokens"),
        (r"\dot x = " + "(" * 500 + "x" + ")" * 500, "limit of 30 deep"),
        (r"\dot x = " + r"\frac{1}{" * 500 + "x" + "}" * 500, "limit of 30 deep"),
        (r"\dot x = " + r"\sin " * 500 + "x", "limit of 30 deep"),
        (r"\dot x = " + "x+" * 11_000 + "x", "limit of 20,000 tokens"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(latex, message):
    assert message in complaint(imported, f"$${latex}$$")


PAPER = r"""\documentclass{article}
\begin{document}
\section{Introduction}
It costs \$5 to treat 50\% of cases. Growth follows \[ \dot P = rP. \]
\section{Hosts}
If $\gamma = \mu$, nothing changes. With $\lambda = bZ/N$ and $\mu = 0.02$,
\begin{align} \dot S &= \mu N - \lambda S - \mu S, \\ \dot I &= \lambda S - (\gamma + \mu) I, \\
  \dot R &= \gamma I - \mu R, \end{align}
where $N = S + I + R$. Adding these, \[ \dot N = 0. \]
\section{Vectors}
\[ \dot Z = cI(1 - Z) - mZ \]
\section{Bifurcation}
Take $b = m\gamma/c$. Then \[ \dot S \le \mu N \]
\end{document}
"""


def test_the_model_is_found_in_a_whole_paper():
    translation = imported(PAPER)
    model = filled(translation)
    assert (model.states, list(model.definitions)) == (list("SIRZ"), ["N", "lambda"])
    assert set(model.parameters) == {"b", "c", "gamma", "m", "mu"}
    assert 'mu = "?"  # Line 6 has 0.02' in translation.text
    (warning,) = translation.warnings
    assert warning.startswith(r"p.tex:4: \dot P: This derivative is left out")


def test_an_unfilled_file_names_what_is_missing():
    text = imported(r"$$\dot S = \pi - \mu S$$").text
    message = complaint(from_text, text)
    assert "these parameters are missing: pi, mu" in message
    assert "these initial values are missing: S" in message
    assert "missing: mu\n" in complaint(from_text, text.replace('pi = "?"', "pi = 3"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_command(encoding, tmp_path, capsys):
    path = tmp_path / 'Modèle "1".TEX'
    path.write_bytes("% Modèle\r\n$$\r\n\\dot x = a/b c\r\n$$\r\n".encode(encoding))
    assert main(["import", str(path)]) == 0
    out, errors = capsys.readouterr()
    assert "dx/dt = a/b*c" in tomllib.loads(out)["equations"]
    assert errors.startswith(f"warning: {path}:3: a/b c")
    assert main(["check", str(path)]) == 2
    assert "uq import" in capsys.readouterr().err
    assert "uq import" in complaint(uq.load_model, path)


def test_the_guide_shows_what_is_printed():
    page = (ROOT / "docs" / "how-to" / "import-latex.md").read_text(encoding="utf-8")
    latex, shown = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("tex", "text"))
    translation = translate(Source("seir.tex", latex))
    assert shown in translation.text
    assert f"warning: {translation.warnings[0]}\n" in page


def assert_is_hpv_vaccination(translation):
    found = rewrite(filled(translation).rates.values(), {input_symbol("pi"): input_symbol("Pi")})
    assert found == list(uq.load_model("hpv_vaccination").rates.values())


OPOKU = ROOT.parent / "shared" / "papers" / "004_b62eb72c368fac0f.txt"


@pytest.mark.skipif(not OPOKU.exists(), reason="needs the paper")
def test_the_paper_of_opoku_gives_the_bundled_model():
    assert_is_hpv_vaccination(translate_file(OPOKU))
    (system,) = re.findall(r"^\$\$.*\\quad \(1\)\$\$", OPOKU.read_text(encoding="utf-8"), re.M)
    where = r" where $\lambda = \frac{\beta(I + \eta C)}{N}$ and $N = S + V + I + C + R$."
    assert imported(system).warnings == imported(system + where).warnings == []
    assert_is_hpv_vaccination(imported(system + where))


@pytest.mark.parametrize(
    ("latex", "meaning"),
    [
        (r"a \underbrace{-b S}_{\text{loss}} \overbrace{+ c}^{gain}", "a - b*S + c"),
        (r"a \underbrace{-b + c}_{net}", "a + (-b + c)"),
        (r"\underbrace{a + b}_{rate} \underbrace{S}_{hosts}", "(a + b)*S"),
        (r"a/\underbrace{b c}_{size}", "a/(b*c)"),
        (r"\exp{(a)(b)} + \exp{(a)} S", "exp(a*b) + exp(a)*S"),
        (r"(S - a)^+ + [S - b]_{+}", "max(S - a, 0) + max(S - b, 0)"),
        (r"\langle k \rangle S^\frac12", "k_mean*S^(1/2)"),
        (r"\beta.S \times \\ \times \qty(1 - S) \eqno(2.1)", "beta*S*(1 - S)"),
        (r"\underset{birth}{a} \overset{loss}{-b_{\textsc{h}}}\footnote{Or c.}", "a - b_h"),
        (r"b_H - b_{\mathcal H}", "b_H - b_Hcal"),
    ],
)
def test_typesetting_does_not_change_the_meaning(latex, meaning):
    translation = imported(rf"\[ \dot S = {latex} \]")
    assert (equations(translation), translation.warnings) == ([f"dS/dt = {meaning}"], [])


@pytest.mark.parametrize(
    ("prose", "definitions", "warning"),
    [
        ("where N = S + I is the total population.", ["N = S + I"], ""),
        ("where $S(t) + I(t) = N(t)$.", ["N = S + I"], ""),
        ("where $S + I + R = N$.", [], ""),
        ("where $N = S + I$ for $t > 0$.", ["N = S + I"], ""),
        ("where $N = S + I$ for $t > T$.", ["N = S + I"], "what follows could change it"),
        ("where $N = a$ before the lockdown.", ["N = a"], "what follows could change it"),
        ("where $N = a$ $b$.", ["N = a"], "what follows could change it"),
        ("Thus the total is $N = S + I$.", ["N = S + I"], ""),
        ("where $N = S + I + R$.", ["N = S + I + R"], "a state that has no rate"),
        ("At the equilibrium, $N = a/b$.", ["N = a/b"], "a result of the analysis"),
        ("At the equilibrium, $N = a/b$. The total is $N = S + I$.", ["N = S + I"], "other def"),
    ],
)
def test_a_total_in_the_prose(prose, definitions, warning):
    translation = imported(f"\\[ \\dot S = -S I/N \\\\ \\dot I = S I/N \\]\n{prose}")
    assert equations(translation)[:-2] == definitions
    assert [warning in given for given in translation.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("latex", "warning"),
    [
        (r"\dot S_i = -b_i S_i", "one for each value of an index"),
        (r"\dot e = e^2 - e^{-a t}", "the model's own e"),
    ],
)
def test_a_state_that_may_be_something_else_is_marked(latex, warning):
    (given,) = imported(f"$${latex}$$").warnings
    assert warning in given


@pytest.mark.parametrize("opening", ["", "$", "$$", r"\begin{align}"])
def test_a_file_is_read_no_further_than_its_first_limit(opening):
    latex = opening + r"\dot x = " + "x+" * 25_000 + r"\def\a{\a\a} \a"
    assert "limit of 20,000 tokens" in complaint(imported, latex)


def test_a_macro_may_take_a_long_argument():
    latex = r"\def\new#1{#1} \new{" + "Some words. " * 300 + r"$\dot x = -x$}"
    assert equations(imported(latex)) == ["dx/dt = -x"]
