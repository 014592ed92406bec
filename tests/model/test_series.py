import numpy as np
import pytest

from tests.support import complaint, model, value
from uq.model.checks import model_warnings
from uq.model.series import check_span

POINTS = "time = [1, 2, 5], value = [1, 4, 1]"


def with_series(keys):
    return model("y = 2*s", more=f"[series]\ns = {{ {keys} }}")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('outside = "hold"', [1, 2.5, 4, 2, 1, 1]),
        ('outside = "repeat"', [2, 2.5, 4, 2, 1, 3]),
        ('outside = "hold", interpolation = "step"', [1, 1, 4, 4, 1, 1]),
        ('outside = "repeat", interpolation = "step"', [4, 1, 4, 4, 1, 4]),
    ],
)
def test_a_series_is_interpolated_and_continued(keys, expected):
    found = with_series(f"{POINTS}, {keys}")
    values = [value(found, f"at(y, {t})") for t in (0, 1.5, 2, 4, 5, 11)]
    assert values == pytest.approx(2 * np.array(expected))
    assert not model_warnings(found)
    check_span(found, -10, 100)


def test_a_run_past_the_ends_is_refused():
    found = with_series(POINTS)
    check_span(found, 1, 5)
    for span in [(0, 5), (1, 5.5)]:
        assert "passes the ends of the series 's'" in complaint(check_span, found, *span)


def test_a_cycle_that_drops_its_last_value_is_warned_of():
    keys = 'time = [0, 1, 2], value = [1, 2, 3], outside = "repeat", interpolation = "step"'
    assert "never used" in model_warnings(with_series(keys))[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("time = [0, 1], value = [1]", "1 values for 2 times"),
        ("time = [0, 2, 2], value = [1, 2, 3]", "must rise"),
        ("time = [0], value = [1]", "from 2 to"),
        ("time = [0, 1], value = [1, nan]", "finite"),
        (f'{POINTS}, file = "s.csv"', "one source"),
        (f'{POINTS}, interpolation = "spline"', '"linear" or "step"'),
        ('file = "none.csv"', "there is no file"),
    ],
)
def test_a_faulty_series_is_refused(keys, message):
    assert message in complaint(with_series, keys)
