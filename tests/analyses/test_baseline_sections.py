from decimal import Decimal

import numpy as np
import pytest

import uq
from tests.support import case, closed_sir, complaint, model
from uq.analyses.published.tabulate import verdict

DECAY = model("y' = -k*p*y", k=2, p="{ value = 0.9, bounds = [0, 1] }", z=0, y=1)


@pytest.mark.parametrize(
    ("printed", "computed", "expected"),
    [
        ("0.83", 0.8284, "agrees"),
        ("0.830", 0.8284, "differs"),
        ("0.82", 0.8284, "cut off"),
        ("-0.82", -0.8284, "cut off"),
        ("0.83", 0.8216, "differs"),
        ("1", 1.4, "agrees"),
        ("0", 0.7, "differs"),
        ("1.2e3", 1249, "agrees"),
        ("0.5", np.nan, "undefined"),
    ],
)
def test_a_figure_is_judged_to_the_digits_printed(printed, computed, expected):
    assert verdict(Decimal(printed), computed) == expected


def test_published_figures_may_be_of_any_quantity(tmp_path):
    claims = {
        "end": "0.1653",
        "-2*elasticity(end, k)": "3.6",
        "characteristic(1)": "1.8",
        "slower": {"of": "final(y)", "printed": "0.40", "set": {"k": 1}, "note": "=1+1"},
        "characteristic(2)": "1",
    }
    study = {"model": DECAY, "t_end": 1, "outputs": {"end": "final(y)"}, "published": claims}
    with pytest.warns(uq.UqWarning, match=r"characteristic\(2\): it has no value"):
        uq.run(study, tmp_path)
    table = uq.load_results(tmp_path).published
    assert table["verdict"].tolist() == ["agrees", "agrees", "agrees", "cut off", "undefined"]
    assert table.loc[3, ["printed", "note"]].tolist() == ["0.40", "(=1+1)"]
    assert table["quantity"][1] == "(-2*elasticity(end, k))"


def test_each_parameter_moves_alone_and_then_all_at_once():
    with pytest.warns(uq.UqWarning, match="p is cut to its bounds"):
        results = uq.run({"model": DECAY, "t_end": 1, "one_at_a_time": {"y": {"by": "±50%"}}})
    ends = results.tables["one_at_a_time_y"].query("time == 1")
    assert ends["parameter"].tolist() == ["(none)", "k", "k", "p", "p", "(all)", "(all)"]
    assert ends["change"].tolist() == [0, *[-0.5, 0.5] * 3]
    np.testing.assert_allclose(-np.log(ends["y"]), [1.8, 0.9, 2.7, 0.9, 2, 0.45, 3], rtol=1e-5)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"published": {"k": 2}}, "in quotes"),
        ({"published": {"k": "about 2"}}, "as it is printed"),
        ({"published": {"elasticity(k)": "1"}}, "wrong arguments"),
        ({"published": {"elasticity(k, y)": "1"}}, "wrong arguments"),
        ({"published": {"critical(k)": "1"}}, "which states are infected"),
        ({"threshold": {"elasticities": ["top"]}}, "no output 'top'"),
        ({"threshold": {"elasticity": []}}, "Did you mean 'elasticities'?"),
        ({"threshold": {"other": {"set": {"p": 3}}}}, "outside its bounds"),
        ({"bifurcation": {"b": {"parameter": "k"}}}, "a parameter and a range"),
        ({"bifurcation": {"b": {"parameter": "k", "range": [0, 1], "show": "k"}}}, "name states"),
        ({"one_at_a_time": {"o": {"by": 30}}}, "needs a percentage"),
        ({"one_at_a_time": {"o": {"by": "±150%"}}}, "turn the signs"),
        ({"one_at_a_time": {"o": {"by": "±9%", "parameters": ["z"]}}}, "derived, zero"),
    ],
)
def test_a_faulty_section_is_refused(section, message):
    assert message in complaint(uq.run, {"model": DECAY, "t_end": 1, **section})


def test_an_analysis_that_cannot_be_given_leaves_the_others():
    study = {"model": closed_sir(), "threshold": {}}
    with pytest.warns(uq.UqWarning, match="continuum"):
        results = uq.run(study | {"bifurcation": {"b": {"parameter": "beta", "range": [0, 1]}}})
    assert len(results.errors) == 1
    assert results.elasticities["elasticity"].tolist() == pytest.approx([1, -1])


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_states_may_have_the_names_of_columns(tmp_path):
    of = model("a' = value*a*(1 - a); stable' = a - stable", value=1, a=0.5, stable=0)
    section = {"parameter": "value", "range": [-1, 2], "show": "a"}
    results = uq.run({"model": of, "threshold": {}, "bifurcation": {"b": section}}, tmp_path)
    assert results.equilibria[["stable_", "stable"]].to_numpy().tolist() == [[1, True], [0, False]]
    assert (tmp_path / "figures" / "bifurcation_b.png").exists()


def test_a_seasonal_model_gets_a_reason_and_no_r0():
    with pytest.warns(uq.UqWarning):
        results = uq.run({"model": case("seasonal_seir"), "threshold": {}})
    assert results.manifest["thresholds"][""]["R0"] is None
    assert "at(R0, 0)" in results.errors[0]
