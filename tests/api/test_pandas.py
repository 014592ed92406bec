"""A DataFrame or a Series serves for a table's file or an array, and is matched by label."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import complaint, run

AGES, SEXES = ["child", "adult", "old"], ["f", "m"]
WIDE = pd.DataFrame([[1.0, 2], [3, 4], [5, 6]], AGES, SEXES)
LONG = WIDE.rename_axis(index="age", columns="sex").stack()


def with_array(value, axes=("age", "sex"), key="value"):
    return {
        "equations": "y = sum(c)",
        "axes": {"age": AGES, "sex": SEXES},
        "parameters": {"c": {"axes": list(axes), key: value}},
    }


def values(model):
    return list(uq.load_model(model).parameters.values())


@pytest.mark.parametrize("key", ["value", "file"])
@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.iloc[::-1, ::-1],
        WIDE.T,
        WIDE.reset_index(),
        WIDE.reset_index(names="age").iloc[[2, 0, 1]],
        pd.DataFrame(WIDE.to_numpy()),
        LONG,
        LONG.swaplevel().sort_index(),
        LONG.reset_index(name="value").sample(frac=1, random_state=0),
    ],
)
def test_a_matrix_in_any_layout(frame, key):
    assert values(with_array(frame, key=key)) == [1, 2, 3, 4, 5, 6]


@settings(max_examples=20)
@given(st.permutations(range(3)), st.permutations(range(3)))
def test_a_square_matrix_keeps_its_rows_as_the_first_axis(rows, columns):
    contacts = pd.DataFrame(np.arange(9.0).reshape(3, 3), AGES, AGES).iloc[rows, columns]
    assert values(with_array(contacts, ["age", "age"])) == list(range(9))


@pytest.mark.parametrize(
    "vector", [WIDE["f"].iloc[[1, 2, 0]], WIDE[["f"]].iloc[::-1], pd.Series([1, 3, 5])]
)
def test_a_vector(vector):
    assert values(with_array(vector, ["age"])) == [1, 3, 5]


@pytest.mark.parametrize(
    ("frame", "axes", "words"),
    [
        (WIDE.rename(index={"old": "elder"}), ("age", "sex"), "'elder' is not a label"),
        (WIDE.iloc[[0, 0, 1]], ("age", "sex"), "'child' stands twice"),
        (WIDE.mask(WIDE == 4), ("age", "sex"), "must be a finite number"),
        (pd.DataFrame(np.ones((2, 3))), ("age", "age"), "2 × 3 values, where the array is 3 × 3"),
        (pd.Series([1, 3, 5]).iloc[::-1], ["age"], "'2' is not a label"),
        (WIDE["f"], [], "must be a number, not a Series"),
    ],
)
def test_labels_that_do_not_fit_are_refused(frame, axes, words):
    assert words in complaint(uq.load_model, with_array(frame, axes))


def test_overrides_scenarios_and_initial_values_and_the_manifest_runs_again(tmp_path):
    model = {
        "equations": "dx[age]/dt = -k[age]*x[age]",
        "axes": {"age": pd.Index(AGES)},
        "parameters": {"k": {"axes": ["age"], "value": 1}, "a": 1},
        "initial": {"x": WIDE["f"].iloc[::-1]},
    }
    last = uq.simulate(model, [1], {"k": WIDE["m"].iloc[::-1]}).iloc[0]
    np.testing.assert_allclose(last, WIDE["f"] * np.exp(-WIDE["m"]), rtol=1e-6)

    study = {"model": model, "set": pd.Series({"a": 2.0}), "figures": {"draw": False}}
    study |= {"scenarios": {"other": {"k": WIDE["m"].iloc[::-1]}}, "outputs": {"y": "a*k[old]"}}
    study |= {"sweep": {"s": {"x[old](0)": pd.Series([1.0, 2])}}}
    assert run(study, tmp_path, jobs=1).sweeps["s"]["y"].tolist() == [2, 2, 12, 12]
    again = uq.run(tmp_path / "manifest.json", quiet=True)
    assert again.sweeps["s"]["y"].tolist() == [2, 2, 12, 12]


TABLE = pd.DataFrame(
    {"name": ["a", "b"], "baseline": [0.1 + 0.2, 4], "min": [0.1, 3], "max": [1, 5]}
)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.set_index("name"),
        TABLE.set_index("name").rename_axis(None),
        TABLE.set_index(pd.Index([7, 3])),
        TABLE.assign(range=list(zip(TABLE["min"], TABLE["max"], strict=True))).drop(
            columns=["min", "max"]
        ),
        {"file": TABLE.rename(columns={"baseline": "GM"}), "columns": {"baseline": "GM"}},
        {"file": pd.concat([TABLE.assign(m="x"), TABLE.assign(m="y", max=9)]), "where": {"m": "x"}},
    ],
)
def test_a_parameter_table(table):
    model = {"equations": "y = a*b", "parameters": {"a": 1, "b": 1}}
    results = run(
        {"model": model, "parameter_table": table, "outputs": {"y": "y"}, "prcc": {"n": 20}}
    )
    assert results.manifest["study"]["vary"] == {"a": "uniform(0.1, 1)", "b": "uniform(3, 5)"}
    assert results.manifest["study"]["set"] == {"a": 0.1 + 0.2, "b": 4}


def test_a_series_gives_baselines_and_a_bad_row_is_named():
    model = {"equations": "y = a*b", "parameters": pd.Series({"a": 1.0, "b": 1.0})}
    study = {"model": model, "published": {"y": "6"}}
    assert run(study | {"parameter_table": pd.Series({"b": 2, "a": 3})}).published["agrees"].all()
    message = complaint(run, study | {"parameter_table": TABLE.assign(name=["a", "c"])})
    assert "study['parameter_table']:3" in message


RAIN = pd.Series([0.0, 7, 21], [0, 7, 14], name="rain")
DATES = pd.date_range("2021-05-02", periods=3, freq="7D")


@pytest.mark.parametrize(
    "series",
    [
        RAIN,
        RAIN.rename(None),
        RAIN.to_frame(),
        RAIN.reset_index().set_axis(["day", "mm"], axis=1).set_axis([5, 8, 13]),
        RAIN.set_axis(pd.Index([0, 1, 2], name="week")),
        RAIN.set_axis(DATES),
        RAIN.set_axis(DATES.to_period("D")),
        RAIN.set_axis(DATES.tz_localize("Europe/Oslo")),
        {"file": RAIN.to_frame("wet").assign(dry=[1, 2, 3]).rename_axis("t"), "column": "wet"},
        {"time": RAIN.index, "value": RAIN},
        {"time": DATES, "value": RAIN.to_numpy()},
    ],
)
def test_a_data_series(series):
    model = {"equations": "y = rain", "series": {"rain": series}}
    model |= {"time_unit": "day", "start_date": "2021-05-02"}
    assert uq.simulate(model, [3.5, 10.5], show=["y"])["y"].tolist() == [3.5, 14]
