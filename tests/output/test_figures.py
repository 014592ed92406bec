import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import uq
from tests.support import complaint, from_text, model, model_text
from uq.formats.language.names import GREEK
from uq.output.figures.labels import symbol
from uq.output.figures.style import GREY

PRCC = pd.DataFrame(
    {
        "output": "R0",
        "parameter": ["gamma1", "dummy", "beta", "mu"],
        "prcc": [-0.9, 0.2, 0.5, 0.01],
        "p_value": [1e-9, 0.04, 0.005, 0.8],
        "n": 100,
    }
).assign(ci_low=lambda t: t.prcc - 0.05, ci_high=lambda t: t.prcc + 0.08)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("beta", "β"),
        ("Pi", "Π"),
        ("gamma1", "γ₁"),
        ("beta_hv", r"$\mathregular{β_{hv}}$"),
        ("muT", r"$\mathregular{μ_{T}}$"),
        ("R0", "R₀"),
        ("I(0)", "I(0)"),
        ("mutation", "mutation"),
        ("child", "child"),
        ("cost $a$", r"cost \$a\$"),
    ],
)
def test_labels(name, label):
    assert symbol(name) == label


def test_every_greek_letter_can_be_drawn(ax):
    text = ax.text(0, 0, " ".join(symbol(f"{name}_h") for name in GREEK))
    assert text.get_window_extent().width > 5 * len(GREEK)


def test_the_tornado_is_sorted_with_intervals_and_significance(ax):
    before = dict(mpl.rcParams)
    assert uq.plot_tornado(PRCC, ax=ax) is ax
    assert dict(mpl.rcParams) == before
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == [symbol(name) for name in ["gamma1", "beta", "dummy", "mu"]]
    assert ax.yaxis_inverted()
    bars = sorted(ax.patches, key=lambda bar: bar.get_y())
    assert [bar.get_width() for bar in bars] == [-0.9, 0.5, 0.2, 0.01]
    assert [mpl.colors.same_color(b.get_facecolor(), GREY) for b in bars] == [0, 0, 1, 1]
    assert [text.get_text() for text in ax.texts[:4]] == ["−0.90***", "+0.50**", "+0.20*", "+0.01"]
    np.testing.assert_allclose(ax.collections[0].get_segments()[0], [[-0.95, 0], [-0.82, 0]])


def test_the_marked_contour_is_where_r0_is_one(ax):
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 2, 81), np.linspace(1, 4, 61)))
    sweep = pd.DataFrame({"beta": x, "gamma": y, "R0": 3 * x / y}).sample(frac=1, random_state=0)
    uq.plot_sweep(sweep, "R0", "beta", "gamma", ax)
    (line,) = (c for c in ax.collections if isinstance(c, ContourSet) and not c.filled)
    beta, gamma = line.get_paths()[0].vertices.T
    np.testing.assert_allclose(3 * beta / gamma, 1, rtol=1e-3)
    assert "no grid" in complaint(uq.plot_sweep, sweep, "R0", "beta")


@pytest.mark.parametrize(("scenario", "factor"), [(None, 1), ("double", 2)])
def test_a_studys_own_tables_are_drawn_by_scenario(scenario, factor, ax):
    study = {"model": model("x' = a", a=1, b=1, x=0), "t_end": 1, "outputs": {"y": "a*b"}}
    study |= {"scenarios": {"double": {"a": "2*a"}}, "sweep": {"b": {"b": [1, 3]}}}
    results = uq.run(study | {"trajectories": {"x": {"points": 2}}})
    uq.plot_sweep(results.sweeps["b"], "y", "b", ax=ax, scenario=scenario)
    uq.plot_trajectories(results.trajectories["x"], "x", ax=ax, scenario=scenario)
    table = pd.DataFrame({"output": ["y", "z"], "parameter": "a", "elasticity": [factor, 9]})
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([3 * factor, factor])
    assert uq.plot_elasticities(table, ax, output="y").patches[0].get_width() == factor


def test_a_simulation_can_be_drawn_on_new_axes():
    table = uq.simulate("hpv_vaccination", np.linspace(0, 5, 6))
    (line,) = uq.plot_trajectories(table, "I").lines
    np.testing.assert_array_equal(line.get_xydata(), table["I"].reset_index())
    assert "no column 'J'" in complaint(uq.plot_trajectories, table, "J")


def test_awkward_text_and_values_are_drawn_without_harm(tmp_path):
    about = r"{ value = 1, about = 'cost in $ \\frac{ $ 日本', unit = '$\\' }"
    text = "time_unit = '$^$'\n" + model_text("y' = -a*y", a=about, b=1, y=1)
    results = uq.run(
        {
            "model": from_text(text),
            "t_end": 1,
            "outputs": {"x": "a + b", "X": "2"},
            "sweep": {
                "line": {"a": {"from": 1, "to": 100, "points": 5, "scale": "log"}},
                "plane": {"a": [1, 2], "b": [1, 2]},
                "cube": {"a": [1, 2], "b": [1, 2], "y(0)": [1, 2]},
            },
            "trajectories": {"t": {"show": ["y^2 # $"], "a": [1, 2]}},
        },
        tmp_path,
    )
    assert len(results.sweeps["cube"]) == 8
    assert sorted(path.stem for path in (tmp_path / "figures").glob("*.png")) == [
        *("flow_diagram", "sweep_line_X_", "sweep_line_x", "sweep_plane_X_", "sweep_plane_x"),
        "trajectories_t",
    ]
