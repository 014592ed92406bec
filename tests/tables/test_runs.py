import numpy as np
import pandas as pd
import pytest

from tests.support import complaint
from uq.tables import columns
from uq.tables.runs import read_runs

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
