import os
import shutil
import tempfile

import pytest
from hypothesis import settings

from uq.expr.symbolic import timed

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def unhurried_algebra():
    """No test may depend on how fast the machine is."""
    timed.SECONDS = 50.0


def pytest_configure(config):
    os.environ["MPLBACKEND"] = "Agg"
    if not hasattr(config, "workerinput"):  # Parallel workers inherit this one empty cache.
        folder = os.environ["UQ_CACHE_DIR"] = tempfile.mkdtemp(prefix="uq-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
