"""What a caller may ask of the plot functions: their own names for things, and their own style."""

import functools

import matplotlib as mpl
import matplotlib.style
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import uq
from tests.support import closed_sir, complaint, model, run

LABELS = {"beta": "contact rate", "I": "the infected"}
PLOTS = {
    "tornado": lambda **k: uq.plot_tornado(results().prcc, "top", **k),
    "sobol": lambda **k: uq.plot_sobol(results().sobol, "top", **k),
    "morris": lambda **k: uq.plot_morris(results().morris, "top", **k),
    "over_time": lambda **k: uq.plot_over_time(results().prcc, "I", **k),
    "fan": lambda **k: uq.plot_fan(results().uncertainty, "I", **k),
    "sweep": lambda **k: uq.plot_sweep(results().sweeps["s"], "top", "beta", **k),
    "trajectories": lambda **k: uq.plot_trajectories(results().trajectories["t"], ["I"], **k),
    "elasticities": lambda **k: uq.plot_elasticities(uq.elasticities(closed_sir()), **k),
    "bifurcation": lambda **k: uq.plot_bifurcation(bifurcation(), "I", **k),
}


@functools.cache
def results():
    study = {"model": closed_sir(), "t_end": 50, "vary": {"beta": "±20%", "gamma": "±20%"}}
    study |= {"outputs": {"top": "peak(I)", "I": "series(I, 4)"}}
    study |= {"prcc": {"n": 50}, "sobol": {"n": 32}, "morris": {"n": 5}}
    return run(study | {"sweep": {"s": {"beta": [0.2, 0.3]}}, "trajectories": {"t": {"show": "I"}}})


@functools.cache
def bifurcation():
    sis = model("I' = beta*I*(1 - I) - I", ["I"], beta=2, I=0.1)
    return uq.bifurcation(sis, "beta", (0.5, 3))


def texts_of(ax):
    ax.figure.draw_without_rendering()
    return [text for text in ax.figure.findobj(Text) if text.get_text() and text.get_visible()]


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_a_plot_takes_labels_and_follows_the_settings_of_the_callers_axes(plot):
    with mpl.style.context(["dark_background", {"font.family": "serif", "font.size": 20}]):
        before = dict(mpl.rcParams)
        texts = texts_of(plot(ax=Figure((12, 9)).subplots(), labels=LABELS))
        assert dict(mpl.rcParams) == before
    words = " ".join(text.get_text() for text in texts)
    assert any(label in words for label in LABELS.values())
    assert "β" not in words
    assert {tuple(text.get_family()) for text in texts} == {("serif",)}
    assert min(text.get_fontsize() for text in texts) > 12
    assert min(max(mpl.colors.to_rgb(text.get_color())) for text in texts) > 0.4


@pytest.mark.parametrize(
    ("label", "shown"),
    [
        (r"$\beta_{HV}$", r"$\beta_{HV}$"),
        ("from $5 to $9", r"from \$5 to \$9"),
        ("$a_{1$", r"\$a_{1\$"),
    ],
)
def test_a_label_is_mathematics_only_if_it_reads_as_such(label, shown):
    ax = PLOTS["tornado"](ax=Figure().subplots(), labels={"beta": label})
    assert shown in [text.get_text() for text in texts_of(ax)]


def test_a_label_must_be_text():
    assert "labels" in complaint(PLOTS["tornado"], ax=Figure().subplots(), labels={"beta": [1]})
