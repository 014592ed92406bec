"""Switches in time, which no step may cross."""

import math

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import model, value


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1 if 50 <= t < 51 else 0", 1),
        ("1 if t > 50 and t <= 50.000001 else 0", 1e-6),
        ("abs(t - 30) < 0.001", 0.002),
        ("max(0, 1 - 1000*abs(t - 70))", 0.001),
        ("mod(t, 10) < 0.01", 0.1),
        ("mod(t + 0.05, 0.1) < 0.001", 1),
        ("mod(-t, 7) < 0.01", 0.14),
        ("floor(t/10)", 450),
        ("floor(t) == 42", 1),
        ("2020.5 < 2020 + t/100 < 2020.75", 25),
        ("t*(t >= 99)", 99.5),
        ("t > 0", 100),
    ],
)
def test_no_step_crosses_a_switch_in_time(rate, area):
    pulse = model(f"y' = {rate}", y=0)
    assert value(pulse, "final(y)", 100) == pytest.approx(area, rel=1e-7)
    assert value(model("y' = 0", y=0), f"total({rate})", 100) == pytest.approx(area, rel=1e-7)


def test_each_draw_has_its_own_switch_times():
    pulse = model("y' = 1 if start <= t < start + width else 0", start=1, width=1, y=0)
    rng = np.random.default_rng(0)
    draws = pd.DataFrame({"start": rng.uniform(0, 99, 200), "width": rng.uniform(0, 1, 200)})
    found = uq.evaluate(pulse, draws, {"y": "final(y)"}, 100)
    np.testing.assert_allclose(found["y"], draws["width"], rtol=1e-10)


def test_a_smooth_pulse_is_not_stepped_over():
    pulse = model("y' = exp(-((t - 61.3)/0.2)^2)", y=0)
    assert value(pulse, "final(y)", 100) == pytest.approx(0.2 * math.sqrt(math.pi), rel=1e-5)


def test_a_switch_on_a_state_is_resolved_even_from_exactly_zero():
    clock = model("x' = 1; y' = 1e9 if 50 < x < 51 else 0", x=1, y=0)
    assert value(clock, "final(y)", 100) == pytest.approx(1e9, rel=1e-10)


def test_a_switch_on_a_curve_in_time_is_located():
    seasons = model("y' = sin(2*pi*t) > 0.5", y=0)
    assert value(seasons, "final(y)", 9000) == pytest.approx(3000, rel=1e-9)
