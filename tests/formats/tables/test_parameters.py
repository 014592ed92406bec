import csv
import datetime
import re
from pathlib import Path

import pytest
from scipy import stats

from tests.support import complaint
from uq.formats.tables.parameters import read_parameter_table

SAMPLES = Path(__file__).parent / "samples"
CLEAN = (SAMPLES / "clean.csv").read_text()
EXPECTED = {
    "beta": (0.8, "uniform(0.4, 1.2)"),
    "sigma": (0.2, "uniform(0.1, 0.3)"),
    "gamma1": (0.1, "uniform(0.05, 0.25)"),
    "mu": (0.1, "uniform(0.0125, 0.2)"),
    "Pi": (14000, "uniform(7000.0, 21000.0)"),
}
BETA = {"beta": EXPECTED["beta"]}


def read(path):
    return {row.name: (row.baseline, row.range) for row in read_parameter_table(path)}


def tabs(text):
    return text.replace("|", "\t").replace(" // ", "\n")


@pytest.mark.parametrize(
    ("name", "delimiter"),
    [
        ("clean.csv", ","),
        ("european_excel.csv", ";"),
        ("pasted_from_paper.tsv", "\t"),
        ("written_by_r.csv", ","),
    ],
)
def test_samples_read_alike_as_text_and_as_workbooks(name, delimiter, workbook):
    assert read(SAMPLES / name) == EXPECTED
    lines = (SAMPLES / name).read_text(encoding="utf-8-sig").splitlines()
    assert read(workbook(Sheet=list(csv.reader(lines, delimiter=delimiter)))) == EXPECTED


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("refuse_fraction_became_date.csv", ":3: sigma: '14-Jan' is a date"),
        ("refuse_named_twice.csv", ":3: 'beta' is named twice"),
        ("refuse_reversed_bounds.csv", ":2: beta: the range is reversed"),
    ],
)
def test_refused_samples(name, said):
    assert said in complaint(read, SAMPLES / name)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("mu", "µ").replace("beta", "ß").encode("cp1252"),
        CLEAN.replace("beta", "β").encode().decode("cp1252"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Table 2, values in 2020\n\n" + CLEAN + "\nSource: Smith, 2020\n* assumed, see 3\n",
        CLEAN.replace(",", "\xa0, "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("mu,", "Demography,,,\nname,baseline,min,max\nmu,") + "Total,1,2,3\n",
        "# " + CLEAN,
        "".join(f",{line},\n" for line in CLEAN.splitlines()),
        "".join(f"| {line} |\n" for line in CLEAN.replace("\n", "\n---\n", 1).splitlines()).replace(
            ",", " | "
        ),
        re.sub("\n(?=.)", '\n"7",', CLEAN).replace('"7"', '"{}"').format(1, 2, 3, 4, 5),
        CLEAN.replace("14000", '"14,000"').replace("beta", "**beta**"),
    ],
)
def test_ways_of_saving(content, saved):
    assert read(saved(content)) == EXPECTED


@pytest.mark.parametrize(
    "table",
    [
        "Parameter|Symbol|Value|Range // Contact rate|β|0.8|0.4-1.2",
        "Parameter|Value|Range|Ref. // Contact rate (β)|0.8*|[0.4,1.2]|12",
        "Parameter|Estimate [range] // β (per day)|0.8 day−1 [0.4, 1.2]",
        "Variable|Base case|Range of values // $\\beta$|0,8|(0,4; 1,2)",
        "Input|Base-case value|Range for sensitivity analysis // beta|80%|40–120%",
        "param|best.guess|lower.bound|upperBound // beta|0.8|0.4|1.2",
        "No.|Name|Nominal|Range| // 1|beta|0.8|0.4|1.2",
        "Name|Value|Range| // ||Min|Max // beta|0.8|0.4|1.2",
        "|value|max|min|PRCC // beta|0.8|1.2|0.4|0.31",
        "name|value|distribution // beta|0.8 per day|U(0.4, 1.2)",
        "name|value|distribution|a|b // beta|0.8|Uniform|0.4|1.2",
        "name|value|distribution|parameters // beta|0.8|Uniform|0.4, 1.2",
        "name|value|Min–max // beta|0.8 [3]|(4–12) × 10^-1",
        "name|value (range) // beta|0.8 (range 0.4 to 1.2)",
        "Parameter|Wert|Untergrenze|Obergrenze // beta|0,8|0,4|1,2",
        "name|value // beta|0.8 (0.4–1.2)a",
        "name|mean|min|max // beta|0.8|0.4|1.2",
    ],
)
def test_layouts(table, saved):
    assert read(saved(tabs(table))) == BETA


@pytest.mark.parametrize(
    ("row", "baseline", "spread"),
    [
        ("x|0.8|", 0.8, None),
        ("x|0.8|Fixed", 0.8, None),
        ("x|0.8|0.8–0.8", 0.8, None),
        ("x|0.08–0.25|", None, "uniform(0.08, 0.25)"),
        ("x|—|-2--1", None, "uniform(-2.0, -1.0)"),
        ("x||1e-5-1e-3", None, "uniform(1e-05, 0.001)"),
        ("x||10−5–10−3", None, "uniform(1e-05, 0.001)"),
        ("x||1/(80*5)–1/(5*8)", None, "uniform(0.0025, 0.025)"),
        ("x||(1/8)–(1/4)", None, "uniform(0.125, 0.25)"),
        ("x||(0,1)", None, "uniform(0.0, 1.0)"),
        ("x||1–5 × 10^-3", None, "uniform(0.001, 0.005)"),
        ("x|0.5|1,000–2,000", 0.5, "uniform(1000.0, 2000.0)"),
        ("x|0.8|±20%", 0.8, "±20%"),
        ("x|0.8 +/- 12.5 %|", 0.8, "±12.5%"),
        ("x|0.8 (±100%)|", 0.8, "±100%"),
        ("x||Triangular(5, 8, 14)", None, "triangular(5.0, 8.0, 14.0)"),
        ("x||Tri(5,8,14)", None, "triangular(5.0, 8.0, 14.0)"),
        ("x|8|PERT (5–14)", 8, "pert(5.0, 8.0, 14.0)"),
        ("x||Log-uniform(0,01; 1)", None, "loguniform(0.01, 1.0)"),
        ("x||1/Norm(mean=5.1, sd=0.3)", None, "1/normal(mean=5.1, sd=0.3)"),
        ("x||Normal(μ = 5, σ = 2, min = 0)", None, "normal(mean=5.0, sd=2.0, min=0.0)"),
        ("x||lognormal(ci95=[0.1, 0.4])", None, "lognormal(ci95=[0.1, 0.4])"),
        ("x|0.2|1/(4–7)", 0.2, "1/uniform(4.0, 7.0)"),
        ("1/x|5 days|4–7 days", 0.2, "1/uniform(4.0, 7.0)"),
        ("x⁻¹|5|±20%", 0.2, "1/±20%"),
        ("1/x||1/U(4, 7)", None, "uniform(4.0, 7.0)"),
    ],
)
def test_cells(row, baseline, spread, saved):
    assert read(saved(tabs(f"name|value|range // {row}"))) == {"x": (baseline, spread)}


@pytest.mark.parametrize(
    ("table", "spread"),
    [
        ("mean|sd|distribution // x|5|2|Gamma", "gamma(mean=5.0, sd=2.0)"),
        ("Mean (SD)|dist // x|5 (2)|gamma", "gamma(mean=5.0, sd=2.0)"),
        ("value|SE|min|max|dist // x|5|2|0|Inf|normal", "normal(mean=5.0, sd=2.0, min=0.0)"),
        ("value|95% CI|dist // x|5|2–9|log-normal", "lognormal(ci95=[2.0, 9.0])"),
        ("value|dist // x|5 (95% CI: 2–9)|gamma", "gamma(ci95=[2.0, 9.0])"),
        ("value|2.5%|97.5%|dist // x|5|2|9|gamma", "gamma(ci95=[2.0, 9.0])"),
        ("value|Lower 95% CI|Upper 95% CI|dist // x|5|2|9|normal", "normal(ci95=[2.0, 9.0])"),
        ("value|min|max|dist // x|5|2|9|triangular", "triangular(2.0, 5.0, 9.0)"),
        ("min|mode|max|dist // x|2|5|9|pert", "pert(2.0, 5.0, 9.0)"),
        ("value|dist // x|5 ± 2|uniform", "uniform(3.0, 7.0)"),
    ],
)
def test_distribution_columns(table, spread, saved):
    assert read(saved(tabs(f"name|{table}"))) == {"x": (5, spread)}


@pytest.mark.parametrize(
    ("table", "reference"),
    [
        ("name|dist // x|Gamma(shape=2, rate=3)", stats.gamma(2, scale=1 / 3)),
        ("name|dist|shape|scale // x|gamma|2|3", stats.gamma(2, scale=3)),
        ("name|dist // x|Beta(2, 5)", stats.beta(2, 5)),
        ("name|dist // x|Lognormal(meanlog=0, sdlog=0.5)", stats.lognorm(0.5)),
        ("x 0 0.5 NA lognorm", stats.lognorm(0.5)),
        ("x 3 0.5 g norm", stats.norm(3, 0.5)),
    ],
)
def test_other_parametrisations_keep_their_moments(table, reference, saved):
    moments = re.findall(r"=([\d.]+)", read(saved(tabs(table)))["x"][1])
    assert list(map(float, moments)) == pytest.approx([reference.mean(), reference.std()])


def test_salib_files(saved):
    assert read(SAMPLES / "salib.txt") == {name: (None, row[1]) for name, row in EXPECTED.items()}
    rows = read_parameter_table(saved("a,1,2,g,logunif\nb,4,0.25,NA,triang\nc,-1,2,g\n"))
    assert [(row.baseline, row.range, row.group) for row in rows] == [
        (None, "loguniform(1.0, 2.0)", "g"),
        (None, "triangular(0.0, 1.0, 4.0)", None),
        (None, "uniform(-1.0, 2.0)", "g"),
    ]
    rows = read_parameter_table(saved("a 0.4 1.2 1\nb 0.1 0.3 1 # slow\nc 0.1 0.3 2\n"))
    assert [row.group for row in rows] == ["1", "1", "2"]


def test_names_of_elements_and_initial_values(saved):
    table = tabs('name|value // C[child, old]|1 // I (0)|2 // I["old"](0)|3 // γ₁|4')
    assert list(read(saved(table))) == ["C[child,old]", "I(0)", "I[old](0)", "gamma1"]
    assert list(read(saved("name,value\nC[child,old],1\n"))) == ["C[child,old]"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name|value // x|1,200", "two ways"),
        ("name|range // x|1,200", "two ways"),
        ("name|range // x|Gamma(2, 3)", "gamma(shape=, rate=)"),
        ("name|range // x|Lognormal(1.6, 0.2)", "two ways"),
        ("name|range // x|N(5, 4)", "two ways"),
        ("name|range // x|Beta(0.3, 0.05)", "two ways"),
        ("name|range // x|Weibull(2, 3)", "unknown distribution"),
        ("name|range // x|Triangular(5, 14, 8)", "mode"),
        ("name|range // x|1–5 × 10^3", "two ways"),
        ("name|value // x|0.8 ± 0.1", "two ways"),
        ("name|value // x|80% ± 5%", "percentage points"),
        ("name|value // x|0.8 [3, 7]", "references"),
        ("name|value // x|10% (5–25)", "percentage"),
        ("name|value // x|3 per 1000", "cannot read"),
        ("name|value // x|2 weeks (10–20 days)", "mixes"),
        ("name|value // x|Estimated", "cannot read"),
        ("name|value|unit // x|5|%", "scaled"),
        ("parameter|symbol|value // Share in hospital (%)|x|80", "scaled"),
        ("name|description|value // x|Deaths, per 1000|8", "scaled"),
        ("name|value (%) // x|5", "scaled"),
        ("name|value|95% CI // x|5|2–9", "which distribution"),
        ("name|value|90% CI // x|5|2–9", "neither"),
        ("name|value|min|max|dist // x|5|2|9|normal", "does not settle"),
        ("name|value|min|max // x|5|2|", "one end"),
        ("name|value|min|max // x|45671|0.01|0.3", "date"),
        ("name|value|least|most // x|5|2|9", "cannot tell"),
        ("name|value|baseline // x|5|2", "same thing"),
        ("name|value|dist // x|5|1/Norm(mean=5.1, sd=0.3)", "as a duration"),
        ("name|median|sd|dist // x|5|2|lognormal", "does not settle"),
        ("name|value|min|max // x|50|80%|120%", "±20%"),
        ("name|value|-20%|+20% // x|5|4|6", "cannot tell"),
        ("name|value // x|1 // |2", "no name"),
        ("name|value // a" + "=1" * 100 + " x y", "no parameter"),
        ("name|value // 1/x|0", "no inverse"),
        ("name|value // ?|1", "Greek"),
        ("name|value // y|1 // *x|2", "not a name"),
        ("name|value|min|max // y|1|0|2 // x 0.8 0.4 1.2", "delimiter"),
        ("name,value // x,0,8", "cells"),
        ('name,about,value // x,"open,1 // y,,2', "quote"),
        ("x,0.8,0.4,1.2", "two ways"),
        ("Größe,Wert,Fehler // x,0.8,0.9", "no header"),
        ("x 2 3 g weibull", "not supported"),
        ("x 1 2 // y one 2", "not a number"),
    ],
)
def test_refusals(table, cause, saved):
    assert cause in complaint(read, saved(tabs(table)))


def test_every_faulty_row_is_reported_and_every_cell_explained(saved):
    said = complaint(read, saved("name,value\n\na,x1\nb,1\nc,2-Feb\n"))
    assert re.findall(r"t\.csv:(\d)", said) == ["3", "5"]
    (row,) = read_parameter_table(saved(tabs("name|about|value // 1/σ|Latency|5 days (4–7)")))
    assert (row.about, row.place.line) == ("1/(Latency)", 2)
    assert all(part in row.reading for part in ("5 days (4–7)", "0.2", "1/uniform", "converted"))


def test_workbooks(workbook):
    head = ["name", "value", "min", "max", "group"]
    rows = [["Table 1"], head, ["a", 1.234, "=1/4", "2,5", "g"], ["b", 3, 1, 4]]
    found = read_parameter_table(workbook("A1:E1", "E3:E4", Notes=[["v", 1, 2]], Table=rows))
    assert [(row.baseline, row.group) for row in found] == [(1.234, "g"), (3, "g")]
    assert found[0].range == "uniform(0.25, 2.5)"
    assert "no stored value" in complaint(read, workbook(S=[head, ["a", "=C2*2", 1, 4]]))
    assert "is a date" in complaint(read, workbook(S=[head, ["a", datetime.date(2024, 1, 14)]]))
    path = workbook(Old=[head, ["a", 1]], New=[head, ["a", 2]])
    assert "t.xlsx#Old" in complaint(read, path)
    assert read(f"{path}#New") == {"a": (2, None)}
    assert "Did you mean 'New'" in complaint(read, f"{path}#new")
