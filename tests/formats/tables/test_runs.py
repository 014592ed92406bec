import numpy as np
import pandas as pd
import pytest

from tests.support import complaint
from uq.formats.tables.runs import columns, read_runs

RUNS = pd.DataFrame(np.random.default_rng(1).random((60, 3)) * 1e3, columns=["a", "b", "y"])
RUNS.loc[[0, 40], "y"] = np.nan


@pytest.fixture(params=["row by row", "in bulk"], autouse=True)
def either_path(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(columns, "HEAD_LENGTH", 500)


def check(table):
    assert list(table.inputs) == ["a", "b"]
    pd.testing.assert_frame_equal(
        pd.DataFrame(table.inputs | table.outputs), RUNS, check_exact=True
    )


@pytest.mark.parametrize(
    "text",
    [
        RUNS.to_csv(),
        RUNS.to_csv(index=False, sep=";", decimal=",", na_rep="#N/A", lineterminator="\r\n"),
        RUNS.to_csv(index_label="run", sep="\t", na_rep="-Inf"),
        RUNS.to_csv(index_label=False, sep=" ", na_rep="NA", quoting=2),
        "# " + RUNS.to_csv(index=False, sep=" ", na_rep="nan").replace(" ", "  "),
        "Runs,,\n\n" + RUNS.to_csv(index=False) + ",,\nMade in R,,\nSee the paper\n",
        RUNS[:30].to_csv(index=False) + RUNS[30:].to_csv(index=False),
        RUNS.assign(who="a, b", day="2024-01-02", step=range(1, 61), none=None).to_csv(),
        RUNS.rename(index="run{}".format).to_csv() + "Mean,1,2,3\n",
    ],
    ids=range(9),
)
def test_ways_of_saving(text, saved):
    check(read_runs(saved(text), ["y"]))


def test_parquet_files_and_folders(tmp_path):
    (tmp_path / "runs").mkdir()
    for i, part in enumerate([RUNS[:25], RUNS[25:]]):
        part.assign(draw=part.index, scenario="baseline").to_parquet(tmp_path / f"runs/{i}.parquet")
    check(table := read_runs(tmp_path / "runs", ["y"]))
    assert table.scenarios is None
    assert "draw" in table.notes[0]
    assert len(read_runs(tmp_path / "runs/0.parquet", ["y"]).inputs["a"]) == 25
    (tmp_path / "runs/notes.txt").write_text("words")
    assert "Parquet" in complaint(read_runs, tmp_path / "runs", ["y"])


def test_a_workbook_keeps_its_stored_decimals(workbook):
    table = read_runs(workbook(S=[["β", "y"], [1.234, "0,5"], [2, True]]), ["y"])
    assert (table.inputs["beta"].tolist(), table.outputs["y"].tolist()) == ([1.234, 2], [0.5, 1])


def test_status_and_scenarios(saved):
    marked = RUNS.assign(status=["ok", "stiff"] * 30, scenario=["base"] * 30 + ["more"] * 30)
    table = read_runs(saved(marked.to_csv(index=False)), ["b", "y"])
    np.testing.assert_array_equal(table.outputs["b"], RUNS["b"].where(marked["status"] == "ok"))
    assert table.scenarios.tolist() == marked["scenario"].tolist()
    assert "30 of 60" in table.notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,2..5,3", "t.csv:62: in the column 'b', '2..5' is not a number"),
        ("1,14-Jan,3", "t.csv:62: in the column 'b', '14-Jan' is a date"),
        ("1,2,5,3", "t.csv:62: this row has 4 cells"),
        ("1,2", "t.csv:62: this row has 2 cells"),
    ],
)
def test_one_bad_row_is_refused_with_its_line(row, cause, saved):
    assert cause in complaint(read_runs, saved(RUNS.to_csv(index=False) + row), ["y"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,yy\n1,2", "no column 'y'"),
        ("a,a,y\n1,2,3", "two columns"),
        ("1,2\n3,4", "no header"),
        ("kind,y\na,2", "no inputs"),
        ("a,y,status\n1,2,0", "status 'ok'"),
    ],
)
def test_refusals(text, cause, saved):
    assert cause in complaint(read_runs, saved(text), ["y"])


def test_a_table_with_no_header_is_counted_from_one(saved):
    path = saved(RUNS[1:].to_csv(header=False, index=False))
    table = read_runs(path, ["2", "3"])
    assert (list(table.inputs), list(table.outputs)) == (["column1"], ["column2", "column3"])
    np.testing.assert_array_equal(table.outputs["column3"], RUNS["y"][1:])
    assert "from 1 to 3" in complaint(read_runs, path, ["4"])
    path = saved(RUNS.set_axis(range(3), axis=1).to_csv(index=False))
    assert "the header that pandas writes" in complaint(read_runs, path, ["2"])


def test_rows_that_are_passed_over_are_named(saved):
    text = "Made in R\n\n" + RUNS.to_csv(index=False) + "Mean,1,2\n"
    notes = " ".join(read_runs(saved(text), ["y"]).notes)
    assert "Made in R" in notes
    assert "Mean" in notes


def test_parquet_parts_may_differ_in_columns_and_in_types(tmp_path):
    for town, part in {"A": RUNS[:30].assign(a=1).drop(columns="b"), "B": RUNS[30:]}.items():
        (tmp_path / f"town={town}").mkdir()
        part.to_parquet(tmp_path / f"town={town}/0.parquet", index=False)
    table = read_runs(tmp_path, ["y"])
    assert table.inputs["a"].tolist() == [1] * 30 + RUNS["a"][30:].tolist()
    assert np.isnan(table.inputs["b"]).sum() == 30
    assert "'b' is not in 1 of its 2 files" in table.notes[0]
