import json

import numpy as np
import pandas as pd
import pytest

import uq
from tests.model.r0.test_r0 import opoku
from tests.support import ROOT, SMALL_SAMPLES, model

pytestmark = SMALL_SAMPLES
DEMO = ROOT / "experiments" / "hpv_vaccination.toml"
ROOTS = {
    "model": model("y' = -sqrt(a)*y*b", a=1, b=1, y=1),
    "seed": 0,
    "t_end": 1,
    "vary": {"a": [-0.03, 0.97], "b": [0.5, 2]},
    "set": {"a": 0.5},
    "outputs": {"end": "final(y)", "sum": "a + b"},
    "prcc": {"n": 200},
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with pytest.warns(uq.UqWarning, match="not above the dummy"):
        return uq.run(DEMO, tmp_path_factory.mktemp("demo"))


def test_the_demo_gives_the_signs_of_figure_9(demo):
    signs = dict.fromkeys(["beta", "eta", "omega", "rho"], 1)
    signs |= dict.fromkeys(["alpha", "mu", "gamma1", "gamma2", "sigma", "epsilon", "theta"], -1)
    assert np.sign(demo.prcc.set_index("parameter")["prcc"])[list(signs)].to_dict() == signs
    assert demo.manifest["next_generation"]["r0"] == pytest.approx(0.828402366864, abs=5e-13)
    # The effect of alpha is too weak for 1,000 draws to settle. More show that it is no luck.
    study = {key: demo.manifest["study"][key] for key in ("model", "seed", "vary", "outputs")}
    larger = uq.run(study | {"prcc": {"n": 50_000}}).prcc.set_index("parameter")
    assert np.sign(larger["prcc"][larger["p_value"] < 1e-6]).to_dict() == signs


def test_the_folder_has_the_files_and_columns_of_the_interface(demo):
    columns = {
        "prcc": "scenario,output,time,parameter,prcc,p_value,ci_low,ci_high,n,p_adjusted",
        "uncertainty": "scenario,output,time,n,mean,sd,q025,median,q975,q25,q75",
        "sweep_beta_rho": "scenario,beta,rho,R0,status",
        "trajectories_vaccination": "scenario,theta,time,I,C,status",
    }
    for name, heading in columns.items():
        assert (demo.folder / f"{name}.csv").read_text().startswith(heading + "\nbaseline,")
    for name in ["tornado_R0", "sweep_beta_rho_R0", "sweep_theta_sigma_R0", "trajectories_waning"]:
        assert (demo.folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (demo.folder / "figures" / f"{name}.pdf").read_bytes()
    manifest = json.loads((demo.folder / "manifest.json").read_text(encoding="utf-8"))
    assert (manifest["format"], manifest["seed"], manifest["errors"]) == (2, 1, [])
    (warning,) = manifest["warnings"]
    assert warning.endswith("they are not above the dummy's: R0 (Pi).")
    assert manifest["counts"] == {"ok": 6216}
    assert str(ROOT) not in json.dumps(manifest)


def test_the_tables_follow_from_the_stored_runs(demo):
    runs = pd.read_parquet(demo.folder / "runs" / "prcc")
    inputs = [*uq.load_model("hpv_vaccination").parameters, "dummy"]
    assert list(runs) == ["draw", "scenario", *inputs, "R0", "status"]
    assert runs["epsilon"].between(0.5, 1, inclusive="neither").all()
    np.testing.assert_allclose(runs["R0"], opoku(runs), rtol=1e-13)
    again = uq.prcc(runs[inputs], runs[["R0"]])
    pd.testing.assert_frame_equal(demo.prcc[list(again)], again)
    expected = [
        1000,
        runs.R0.mean(),
        runs.R0.std(),
        *runs.R0.quantile([0.025, 0.5, 0.975, 0.25, 0.75]),
    ]
    np.testing.assert_allclose(demo.uncertainty.iloc[0, 3:].tolist(), expected)


def test_sweeps_and_trajectories_hold_the_rest_at_the_baseline(demo):
    sweep = demo.sweeps["theta_sigma"]
    whole = pd.DataFrame(uq.load_model("hpv_vaccination").parameters | dict(sweep.items()))
    np.testing.assert_allclose(sweep["R0"], opoku(whole), rtol=1e-13)
    curve = demo.trajectories["treatment"].query("rho == 0.3")
    alone = uq.simulate(
        "hpv_vaccination", curve["time"], {"rho": 0.3, "theta": 0.4, "epsilon": 0.7}
    )
    np.testing.assert_allclose(curve["C"], alone["C"], rtol=1e-5)


def test_the_committed_results_are_those_of_the_demo(demo):
    committed = uq.load_results(ROOT / "results" / "hpv_vaccination")
    assert committed.manifest["files"] == demo.manifest["files"]
    for name, table in demo.tables.items():
        # Rounding steers where a branch is sampled, and the last digits in lists of eigenvalues.
        if not name.startswith(("bifurcation", "equilibria")):
            pd.testing.assert_frame_equal(committed.tables[name], table, rtol=1e-5)


def test_the_manifest_runs_the_study_again_on_any_number_of_jobs(demo):
    again = uq.run(demo.folder / "manifest.json", jobs=3)
    assert again.manifest["fingerprint"] == demo.manifest["fingerprint"]
    for name, table in uq.load_results(demo.folder).tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)


def test_failed_runs_are_counted_and_left_out_only_where_they_are_needed():
    with pytest.warns(uq.UqWarning, match="6 of 200 runs failed with status not_finite"):
        results = uq.run(ROOTS)
    assert results.manifest["counts"] == {"ok": 194, "not_finite": 6}
    assert results.prcc.groupby("output")["n"].max().to_dict() == {"end": 194, "sum": 200}
    assert results.prcc["prcc"].notna().all()
    assert results.errors == []


def test_an_output_that_lacks_too_many_draws_gets_no_indices():
    with pytest.warns(uq.UqWarning):
        results = uq.run(ROOTS | {"max_failed": 0.02})
    assert results.prcc.groupby("output")["prcc"].count().to_dict() == {"end": 0, "sum": 3}
    assert "end has no PRCC: it lacks 6 of its 200 draws" in results.errors[0]
    assert len(results.runs["prcc"]) == 200


def test_zero_is_a_seed_like_any_other():
    def draws(seed):
        study = ROOTS | {"seed": seed, "outputs": {"sum": "a + b"}}
        return uq.run(study).runs["prcc"]["a"].tolist()

    assert draws(0) == draws(0) != draws(1)
    assert draws(None) != draws(None)


def test_an_output_that_varies_by_solver_error_alone_is_warned_of():
    settled = model("y' = a*(1 - y) + 0.3*sin(y - 1)", a=1, y=0)
    study = {"model": settled, "seed": 1, "t_end": 300, "vary": {"a": [1, 2]}, "prcc": {"n": 50}}
    with pytest.warns(uq.UqWarning) as caught:
        uq.run(study | {"outputs": {"end": "final(y)"}})
    assert "no more than the solver's error" in str(caught[0].message)
