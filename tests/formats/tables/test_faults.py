"""Files that were once misread or refused, each with its right value."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import uq
from tests.formats.tables.support import advised, elements, ranges
from tests.support import checked_study, complaint, run, said, value
from uq.cli.main import main
from uq.formats.language.document import read_document

pytestmark = pytest.mark.usefixtures("folder")


def study(name):
    return checked_study(read_document(Path(name, "given.toml")))


def prepend(line, name):
    path = Path(name, "given.toml")
    path.write_text(f"{line}\n{path.read_text()}")
    return path


@pytest.mark.parametrize(
    ("name", "baseline", "expected", "note"),
    [
        ("superscripts", 100, {"beta": "uniform(10, 1000)"}, None),
        ("log10_headings", 0.3, {"beta": "loguniform(0.01, 3.16228)"}, None),
        (
            "log_column_ignored",
            0.3,
            {"beta": "loguniform(0.01, 1)", "gamma": "uniform(0.05, 0.2)"},
            "'log'",
        ),
        (
            "extra_number_column",
            0.3,
            {"beta": "uniform(0.1, 0.9)", "gamma": "uniform(0.05, 0.2)"},
            "'Geometric_Mean' is passed over",
        ),
        (
            "row_names",
            0.3,
            {"beta": "uniform(0.2, 0.4)", "p_report": "uniform(0.2, 0.6)"},
            "'p.report' is matched with p_report",
        ),
        (
            "sideways_ranges",
            0.3,
            {"beta": "uniform(0.2, 0.4)", "gamma": "uniform(0.05, 0.2)"},
            "on its side",
        ),
    ],
)
def test_parameter_tables(name, baseline, expected, note):
    found = study(name)
    assert (found.model.baseline["beta"], ranges(found)) == (baseline, expected)
    assert said(found.notes, note) if note else found.notes == []


def test_the_refusal_of_a_lower_and_an_upper_value_offers_limits_that_work():
    path = Path("psa_value_lower_upper/given.toml")
    message = complaint(study, path.parent)
    assert advised(message)[0]["parameter_table"]["limits"] == "ci95"
    line = re.search("parameter_table = .*", message)[0]
    path.write_text(re.sub("parameter_table = .*", line, path.read_text()))
    varied = study(path.parent).varied
    tails = [varied[name].quantile(p) for name in varied for p in (0.025, 0.975)]
    assert tails == pytest.approx([0.22, 0.39, 0.3, 0.5])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("long_form_transposed", [10, 30, 20, 40]),
        ("age_label_spelling", [8, 3, 2, 6]),
        ("array_extra_columns", [8, 3, 2, 6]),
    ],
)
def test_arrays(name, expected):
    assert elements(uq.load_model(f"{name}/given.toml")) == expected


def test_series():
    assert value(uq.load_model("swapped_series/given.toml"), "at(doses, 20)") == 30
    weekly = uq.load_model("series_time_misread/given.toml")
    assert value(weekly, "final(y)", 14) == pytest.approx(315)


def test_a_dated_series_is_refused_with_the_line_that_mends_it():
    line = complaint(uq.load_model, "dated_series/given.toml").splitlines()[-1].strip()
    assert line == "start_date = 2021-05-02"
    assert value(uq.load_model(prepend(line, "dated_series")), "final(y)", 14) == pytest.approx(315)


def test_a_run_that_never_meets_calendar_years_is_refused_with_the_line_that_mends_it():
    message = complaint(uq.simulate, "calendar_years/given.toml", [0, 2])
    assert "never meets the series 'x'" in message
    path = prepend(re.search(r"start_date = \S+", message)[0], "calendar_years")
    assert value(uq.load_model(path), "final(y)", 2) == pytest.approx(160)


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_every_part_of_a_parquet_folder_gives_its_columns():
    for _ in range(2):
        results = uq.analyze("parquet_parts", "y", max_failed=1)
        assert results.prcc["n"].tolist() == [50]
        assert said(results.manifest["notes"], "50 of 100", "'failed'")
        Path("parquet_parts/0.parquet").rename("parquet_parts/spare")
        Path("parquet_parts/1.parquet").rename("parquet_parts/0.parquet")
        Path("parquet_parts/spare").rename("parquet_parts/1.parquet")


def test_runs_with_no_header_are_named_by_number(capsys):
    assert main(["analyze", "headerless_runs/given.csv", "--outputs", "3", "--out", "out"]) == 0
    assert "no header" in capsys.readouterr().out
    prcc = pd.read_csv("out/prcc.csv")
    assert prcc["parameter"].tolist() == ["column1", "column2"]
    assert prcc["prcc"].tolist() == pytest.approx([0.97217, -0.91727], abs=1e-5)


def test_notes_reach_every_command_and_the_manifest_stands_alone(capsys):
    Path("s.toml").write_text(
        'model = "dated_series/given.toml"\nstart_date = 2021-05-09\nseed = 1\nt_end = 7\n'
        'parameter_table = { file = "p.csv", where = { town = "B" } }\n'
        'outputs.y = "final(y)"\nprcc.n = 20\nfigures.draw = false\n'
    )
    Path("p.csv").write_text("town,name,min,max,ref\nA,y(0),5,6,x\nB,y(0),0,1,x\n")
    notes = ["p.csv: the column 'ref' is passed over", "given.csv: the column 'cases' gives"]
    for command in (["check"], ["sample"], ["run", "--out", "out"]):
        assert main([*command, "s.toml"]) == 0
        shown = "".join(capsys.readouterr())
        assert all(note in shown for note in notes)
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert all(said(manifest["notes"], note) for note in notes)
    Path("p.csv").unlink()
    Path("dated_series/given.csv").unlink()
    again = run(manifest["study"])
    assert again.manifest["fingerprint"] == manifest["fingerprint"]
    assert again.uncertainty["mean"][0] == pytest.approx(210.5, abs=0.05)
    for command in (["check"], ["simulate", "--t-end", "1"]):
        assert main([*command, "array_extra_columns/given.toml"]) == 0
        assert "'country', 'setting' are passed over" in "".join(capsys.readouterr())
