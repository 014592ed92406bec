"""Output functions side by side, none of which may disturb another."""

import numpy as np
import pandas as pd

import uq
from tests.support import model, model_text, run

# x decays at k until an event at t = 1 doubles that rate, through a derived parameter.
EVENT = '[[events]]\nat = 1\ndo = "on = 1"\n'
TEXT = model_text("x' = -rate*x", more=EVENT, k=1, on=0, rate="k*(1 + on)", x=1)
EXACT = {
    "final(rate*x)": lambda k: 2 * k * np.exp(-3 * k),
    "at(x + on, 0.5)": lambda k: np.exp(-k / 2),
    "total(rate*x)": lambda k: 1 - np.exp(-3 * k),
    "mean(on*k)": lambda k: k / 2,
    "peak(rate)": lambda k: 2 * k,
    "trough(rate*x)": lambda k: 2 * k * np.exp(-3 * k),
    "peak_time(on*x)": lambda k: 1,
    "first_time(on > 0 and x < exp(-2*k))": lambda k: 1.5,
    "max(series(rate, 5))": lambda k: 2 * k,
    "max(totals(rate, 1))": lambda k: 2 * k,
}


def test_outputs_follow_a_parameter_that_an_event_sets(tmp_path):
    (tmp_path / "m.toml").write_text(TEXT)
    outputs = {f"o{i}": text for i, text in enumerate(EXACT)} | {"path": "series(on*x, 5)"}
    study = {"model": tmp_path / "m.toml", "t_end": 2, "rtol": 1e-7, "vary": {"k": [0.5, 1.5]}}
    results = run(
        study | {"outputs": outputs, "scenarios": {"fast": {"k": "2*k"}}, "prcc": {"n": 12}}
    )
    runs = results.runs["prcc"]
    k = runs["k"] * np.where(runs["scenario"] == "fast", 2, 1)
    for name, exact in zip(outputs, EXACT.values(), strict=False):
        np.testing.assert_allclose(runs[name], exact(k), rtol=1e-5, err_msg=outputs[name])
    assert not [line for line in results.warnings if "cannot reach" in line and "o0" in line]


def test_a_steady_value_stands_beside_outputs_over_time():
    outputs = {"rest": "steady(y)", "path": "series(y, 3)", "most": "max(totals(y, 1))"}
    k = np.linspace(1, 2, 7)
    found = uq.evaluate(model("y' = k - y", k=1, y=0), pd.DataFrame({"k": k}), outputs, 2)
    np.testing.assert_allclose(found["rest"], k, rtol=1e-6)
    np.testing.assert_allclose(found["path@2"], k * (1 - np.exp(-2)), rtol=1e-5)
