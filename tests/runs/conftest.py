import pytest

from uq.output.figures import gallery


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """These tests are of the runs and the tables."""
    monkeypatch.setattr(gallery, "plan_figures", lambda *_: [])
