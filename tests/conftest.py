import os
import shutil
import tempfile

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["MPLBACKEND"] = "Agg"
    if not hasattr(config, "workerinput"):  # Parallel workers inherit this one empty cache.
        folder = os.environ["UQ_CACHE_DIR"] = tempfile.mkdtemp(prefix="uq-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
