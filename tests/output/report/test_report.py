import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest
from PIL import Image

import uq
from tests.support import case, closed_sir, complaint, from_text, model, run, said
from uq.cli.describe import describe_model
from uq.formats.language.mathml import equations_as_mathml
from uq.model.diagram import flow_diagram
from uq.output.report.latex import escaped

ATTACK = "<script>document.title='x'</script>\\input{a}$%"
MODEL = f"""name = '''{ATTACK}'''
source = '''{ATTACK}'''
time_unit = '''{ATTACK}'''
infected = ["I"]
equations = '''
dS/dt = -beta*S*I/sum(w[a] for a in g if a != "<b>")  # </math><script>
dI/dt = beta*S*I/sum(w[a] for a in g if a != "<b>") - gamma*I
'''
axes = {{ g = ["=1+1", "<b>"] }}
initial = {{ S = 0.99, I = 0.01 }}
[parameters]
beta = {{ value = 3, about = '''{ATTACK}''' }}
gamma = 1
w = {{ axes = ["g"], value = 1 }}
"""
STUDY = {
    "t_end": 8,
    "vary": {"beta": [2, 4], "gamma": [0.5, 1.5], "w[*]": "±5%"},
    "scenarios": {"less": {"beta": "beta/2"}},
    "outputs": {"peak": "peak(I)", "curve": "series(I, 9)", "bent": "(beta - 3)^2 + gamma/50"},
    "summary": {"=cmd()": "expect(peak)"},
    "prcc": {"n": 100},
    "sobol": {"n": 32, "second_order": True},
    "morris": {"n": 5},
    "figures": {"format": "png", "dpi": 50, "labels": {"gamma": ATTACK}},
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scalars = STUDY | {"model": from_text(MODEL), "scenarios": None}
    return run(scalars, tmp_path_factory.mktemp("report"))


def test_the_report_stands_alone_holds_every_figure_and_keeps_text_as_text(results):
    page = Page((results.folder / "report.html").read_text(encoding="utf-8"))
    files = {path.stem: path.read_bytes() for path in (results.folder / "figures").iterdir()}
    images = (base64.b64decode(image["src"].split("base64,")[1]) for image in page.all("img"))
    assert dict(zip((own["id"] for own in page.all("figure")), images, strict=True)) == files
    assert {name.split("_")[0] for name in files} == {
        *("flow", "tornado", "prcc", "sobol", "morris", "rankings", "histogram", "fan"),
        *("residuals", "convergence"),
    }
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe"}
    assert all(link["href"].startswith("#") for link in page.all("a"))
    assert [own["id"] for own in page.all("h2")] == [
        *("findings", "uncertainty", "sensitivity", "model", "diagnostics", "methods")
    ]
    for part in (ATTACK, "rises most with β (", "seed 1", "n = 100", *results.warnings):
        assert part in page.text
    assert "Saltelli et al. 2010. Variance" in page.text
    assert "eFAST" not in page.text
    assert "(Tsitouras 2011), at a relative tolerance of 1e-06" in page.text


def test_an_output_that_is_not_monotone_is_described_by_another_method_than_prcc(results):
    text = " ".join(Page((results.folder / "report.html").read_text(encoding="utf-8")).text.split())
    of_peak, of_bent = (text[text.index(f" {name} ") :] for name in ("peak", "bent"))
    assert re.search(r"PRCC|Sobol", of_peak)[0] == "PRCC"
    assert re.search(r"It depends most on β \(Sobol total index|PRCC", of_bent)[0] != "PRCC"
    assert "It both rises and falls with β, which PRCC understates." in text


def test_figures_can_wait_and_the_report_shows_the_terms_behind_r0(tmp_path):
    (table := tmp_path / "ranges.csv").write_text("name,about,min,max,unit\nbeta,Contacts,1,2,1/d")
    study = {"model": closed_sir(), "parameter_table": table, "outputs": {"R0": "R0"}}
    figures = {"draw": False, "dpi": 50, "labels": {"gama": "x"}}
    results = run(study | {"prcc": {"n": 50}, "figures": figures}, folder := tmp_path / "out")
    assert "Did you mean 'gamma'" in said(results.warnings, "no 'gama' to label")
    text = " ".join(Page((folder / "report.html").read_text(encoding="utf-8")).text.split())
    for part in ("into I: β·S·I/N", "disease-free state has S = 1,000", "Contacts", "1/d"):
        assert part in text
    assert not list(folder.glob("figures/*"))
    assert "no 'R1' to label" in complaint(uq.redraw, folder, {"labels": {"R1": "x"}})
    uq.redraw(folder)
    assert (folder / "figures" / "tornado_R0.pdf").exists()


def test_tables_hold_no_formula_for_a_spreadsheet_or_command_for_latex(results):
    assert pd.read_csv(results.folder / "summary.csv")["name"].tolist() == ["(=cmd())"]
    text = (results.folder / "latex" / "parameters.tex").read_text(encoding="utf-8")
    assert r"$\beta$ & 3 & uniform(2, 4) & $<$script" in text
    assert r"\textbackslash{}input\{a\}\$\%" in text
    assert escaped("γ_1 ± é日") == r"$\gamma$\_1 $\pm$ é?"
    row = results.prcc.query("output == 'peak' and parameter == 'beta'").iloc[0]
    assert rf"$\beta$ & ${row.prcc:+.3f}$" in (results.folder / "latex/prcc_peak.tex").read_text()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("width", [390, 1280])
def test_a_browser_shows_every_image_and_equation_within_the_screen(results, width, tmp_path):
    probe = f"""<iframe src="{(results.folder / "report.html").as_uri()}" width="{width}" onload="
        const page = this.contentDocument, root = page.documentElement;
        const [top, bottom] = [...page.querySelector('mfrac').children].map(
            part => part.getBoundingClientRect().top);
        document.title = [root.scrollWidth <= root.clientWidth, top < bottom,
            [...page.images].every(image => image.naturalWidth > 0 && image.width > 250)]
        "></iframe>"""
    (tmp_path / "probe.html").write_text(probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking dump-dom"
    flags += " disable-component-update disable-sync allow-file-access-from-files"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    done = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=120
    )
    assert b"<title>true,true,true</title>" in done.stdout


def test_figures_are_drawn_again_in_another_form_with_no_runs(tmp_path):
    study = {
        "model": model("y = a + b + c", a=1, b=2, c=3),
        "vary": {"*": "±9%"},
        "prcc": {"n": 30},
    }
    run(study | {"outputs": {"y": "y"}, "figures": STUDY["figures"]}, tmp_path)
    shutil.rmtree(tmp_path / "runs")
    table = (tmp_path / "prcc.csv").read_bytes()
    uq.redraw(tmp_path, {"format": "svg", "top": 2, "labels": {"c": "third"}})
    assert {path.suffix for path in (tmp_path / "figures").iterdir()} == {".svg"}
    texts = re.findall("<!-- (.*) -->", (tmp_path / "figures" / "tornado_y.svg").read_text("utf-8"))
    assert {"third", "b", "a"} & set(texts) == {"third", "b"}
    uq.redraw(tmp_path, {"format": ["png"], "size": [3, 2]})
    assert Image.open(tmp_path / "figures" / "tornado_y.png").size == (150, 100)
    assert (tmp_path / "prcc.csv").read_bytes() == table
    assert "unknown format" in complaint(uq.redraw, tmp_path, {"format": "gif"})
    assert uq.load_results(tmp_path).complete


def test_models_and_results_show_in_a_notebook_with_their_text_escaped(results):
    for shown in (from_text(MODEL), results):
        page = Page(shown._repr_html_())
        assert page.all("table")
        assert not page.all("script")
        assert "<script>" in page.text


@pytest.mark.parametrize(
    ("equation", "read_out"),
    [
        ("y = a - (b + c) - d", "=a−(b+c)−d"),
        ("y = -(a + b)*c", "=−(a+b)c"),
        ("y = a*-b + (-a)^2", "=a(−b)+(−a)2"),
        ("y = (a if t < 1 else b)*rate*2", "=(a if t<1 else b)·rate·2"),
        ("y = a/(b*c)/d", "=abcd"),
    ],
)
def test_typeset_equations_keep_the_brackets_that_matter(equation, read_out):
    ((_, right),) = equations_as_mathml(equation)
    assert Page(right).text.replace("\xa0", " ") == read_out


def flows(of):
    return {(own["from"], own["to"]): own["rate"] for own in flow_diagram(of)["flows"]}


def test_the_flows_are_those_of_opokus_figure_1():
    assert flows(uq.load_model("hpv_vaccination")) == {
        **{(None, "S"): "Pi", ("S", "V"): "theta", ("V", "S"): "omega", ("S", "I"): "lambda"},
        **{("V", "I"): "lambda*(1 - epsilon)", ("I", "C"): "sigma", ("C", "I"): "rho"},
        **{("I", "R"): "gamma1", ("C", "R"): "gamma2", ("C", None): "mu + alpha"},
        **{(state, None): "mu" for state in "SVIR"},
    }


def test_shares_are_flows_and_virus_that_is_shed_is_none():
    split = model("E' = -k*E; A' = p*k*E; I' = (1 - p)*k*E", k=1, p=0.3, E=1, A=0, I=0)
    assert flows(split) == {("E", "A"): "p*k", ("E", "I"): "(1 - p)*k"}
    found = flows(case("hiv"))
    assert (found["T", "T1"], found["T2", "V"], found["T2", None]) == ("k1*V", "N*mub", "mub")
    assert shed(case("hiv")) == {("T2", "V")} and not shed(split)


def shed(of):
    return {(own["from"], own["to"]) for own in flow_diagram(of)["flows"] if own.get("is_shed")}


def test_shedding_and_counting_are_told_from_births_and_transfers():
    cholera = model(
        "force = b*I + w*B; S' = mu*(S + I + A) - force*S; Cases' = force*S; I' = force*S - g*I;"
        "A' = g*I - g*A; Seen' = p*g*I; B' = xi*(I + p*A) + r*B - B",
        ["I", "A", "B"],
        **dict.fromkeys(["b", "w", "mu", "g", "p", "xi", "r", "S", "I", "A", "B"], 0.5),
        Cases=0,
        Seen=0,
    )
    assert shed(cholera) == {("I", "B"), ("A", "B"), ("S", "Cases"), ("I", "Seen")}
    found = flows(cholera)
    assert (found["S", "I"], found["A", "B"]) == ("force", "xi*p")
    assert found[None, "S"] == "mu*(S + I + A)"


def test_an_arrow_between_arrays_shows_a_term_that_only_some_strata_have():
    found = flows(uq.load_model("hpv_age"))
    assert found["P", "R"] == "immune*(regression + detection)"
    assert found["S", None] == "mu"


def test_a_term_behind_r0_that_is_too_long_to_show_is_marked_as_cut(tmp_path):
    rates = {f"contacts_in_setting_{i}": 1 for i in range(20)}
    new = f"({' + '.join(rates)})*S*I"
    of = model(f"S' = 1 - S - {new}; I' = {new} - I", ["I"], S=1, I=0.1, **rates)
    study = {"model": of, "outputs": {"R0": "R0"}, "vary": {"S(0)": [1, 2]}, "prcc": {"n": 20}}
    run(study | {"figures": {"draw": False}}, tmp_path)
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert re.search("into I: .*", text)[0].endswith(" ...")
    assert said(describe_model(of), "new infections into I").endswith(" ...")
