import pytest

from uq.figures import gallery


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """These tests are of the runs and the tables."""
    monkeypatch.setattr(gallery, "_SOURCES", ())
