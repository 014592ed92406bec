"""The helper process that draws figures, and the files that it writes."""

import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontManager
from matplotlib.text import Text
from PIL import Image

import uq
from tests.output.test_folder import STUDY, contents
from tests.support import SMALL_SAMPLES, contents_of
from uq.analyses.registry import ANALYSES
from uq.output.contents import Contents
from uq.output.figures import sharing
from uq.output.figures.png import write_png
from uq.output.figures.sharing import CAN_FORK, DrawRequest, FigureSaver, figure_saver
from uq.output.figures.shortcuts import remember_text
from uq.output.writing import appearance_of

pytestmark = [SMALL_SAMPLES, pytest.mark.usefixtures("second_process_for_figures")]


@pytest.fixture(scope="module")
def results():
    return contents_of(uq.run(STUDY | {"seed": 1}))


def saved(saver, results, folder, presenters=ANALYSES):
    folder.mkdir()
    saver.save(results, presenters, appearance_of(results), folder, jobs=2)
    return contents(folder)


@pytest.fixture(scope="module")
def drawn_here(results, tmp_path_factory):
    return saved(FigureSaver(), results, tmp_path_factory.mktemp("here") / "draft")


@pytest.mark.skipif(not CAN_FORK, reason="only a helper that can fork is left to do it all")
def test_a_figure_that_was_drawn_ahead_is_used_only_if_its_numbers_stay(
    results, drawn_here, tmp_path, monkeypatch
):
    prcc = results.tables["prcc"]
    early = Contents(results.manifest, {**results.tables, "prcc": prcc.assign(prcc=-prcc["prcc"])})
    monkeypatch.delitem(sys.modules, "seaborn")
    with figure_saver(with_helper=True) as saver:
        helper, private = saver._helper
        saver.preview(lambda: DrawRequest(early, ANALYSES, appearance_of(early)))
        count = sum(name.endswith(".png") for name in drawn_here)
        while len(kept := list(private.glob("?" * 64 + "/*.png"))) < count:
            assert helper.poll() is None
            time.sleep(0.05)
        for path in kept:
            path.write_bytes(path.read_bytes() + b"ahead")
        found = saved(saver, results, tmp_path / "draft")
        assert helper.returncode == 0
    assert not private.exists()
    assert found["figures/histogram_NA.png"].endswith(b"ahead")
    assert found["figures/tornado_NA.png"] == drawn_here["figures/tornado_NA.png"]
    assert found.keys() == drawn_here.keys()
    assert all(
        found[n].removesuffix(b"ahead") == drawn_here[n] for n in found if n != "report.html"
    )


def test_what_a_helper_leaves_half_done_is_drawn_here(results, drawn_here, tmp_path, monkeypatch):
    def fail():
        (tmp_path / "draft" / "figures" / "tornado_NA.png").touch()
        return 1

    monkeypatch.delitem(sys.modules, "seaborn")
    with figure_saver(with_helper=True) as saver:
        saver._helper[0].kill()
        monkeypatch.setattr(saver, "_send", lambda _: saver._helper[0])
        with monkeypatch.context() as patch:
            patch.setattr(saver._helper[0], "wait", fail)
            assert saved(saver, results, tmp_path / "draft") == drawn_here


def test_pillow_reads_back_the_pixels_and_the_resolution(tmp_path):
    pixels = np.random.default_rng(1).integers(0, 256, (7, 13, 4), np.uint8)
    write_png(pixels, 300, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert np.array_equal(image, pixels[..., :3])
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.02)


def test_texts_that_differ_in_one_way_do_not_share_a_remembered_layout(monkeypatch):
    text = "a $x^2$ and\nsome more"
    changes = [{}, {"size": 14}, {"weight": "bold"}, {"family": "monospace"}, {"rotation": 30}]
    changes += [{"rotation": 30, "rotation_mode": "anchor"}, {"ha": "right"}, {"va": "top"}]
    changes += [{"multialignment": "right"}, {"linespacing": 2}, {"parse_math": False}]

    def pictures():
        for change, dpi in [*((change, 50) for change in changes), ({}, 60)]:
            figure = Figure((3, 1), dpi)
            figure.text(0.5, 0.4, text, **change)
            yield bytes(FigureCanvasAgg(figure).print_to_buffer()[0])

    expected = list(pictures())
    for owner, name in [(FontManager, "_find_fonts_by_props"), (Text, "_get_layout")]:
        monkeypatch.setattr(owner, name, getattr(owner, name))  # It is restored after the test.
    remember_text()
    assert len(set(expected)) == len(expected)
    assert list(pictures()) == expected


def test_only_the_command_alters_the_libraries(results, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(sharing, "load_with_shortcuts", lambda: calls.append(None))
    appearance = replace(appearance_of(results), draw=False)
    FigureSaver().save(results, ANALYSES, appearance, tmp_path)
    assert not calls
    monkeypatch.setattr(FigureSaver, "is_in_command", True)
    (tmp_path / "figures").rmdir()
    FigureSaver().save(results, ANALYSES, appearance, tmp_path)
    assert calls
