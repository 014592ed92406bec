"""The cache of compiled code, with processes that race and files that are damaged."""

import math
import shutil

import pytest

from tests.support import output_of, start_python

SCRIPT = """
import sys
from tests.support import model, value
from uq.simulation.dynamics import Dynamics
from uq.kernel.codegen.compiler import compile_driver
decay = model(f"y' = -{sys.argv[1]}*y", y=1)
kernel = Dynamics(decay).solver.compiled("tsit5").kernel
hits = kernel.function.cache_hits + sum(compile_driver().stats.cache_hits.values())
print(value(decay, "final(y)", 1), hits)
"""


def start(cache, rate=2):
    return start_python("-c", SCRIPT, rate, UQ_CACHE_DIR=cache)


def hits(process, rate=2):
    """How many of the driver and the kernel came from the disk. The answer must be right."""
    answer, count = output_of(process).split()
    assert float(answer) == pytest.approx(math.exp(-rate), rel=1e-5)
    return int(count)


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    racing = [start(folder) for _ in range(3)]
    assert min(map(hits, racing)) == 0
    return folder


@pytest.fixture
def cache(warm, tmp_path):
    return shutil.copytree(warm, tmp_path / "cache")


def test_processes_that_compile_at_once_leave_a_sound_cache(cache):
    assert [path.suffix for path in cache.rglob("*") if path.is_file()] == [".zip", ".zip"]
    assert hits(start(cache)) == 2


def test_a_changed_model_never_gets_the_old_kernel(cache):
    assert hits(start(cache, 3), 3) == 1
    assert hits(start(cache)) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 2] + b"\xff" * 8 + data[len(data) // 2 + 8 :],
    ],
    ids=["empty", "cut off", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(cache, damage):
    for path in cache.rglob("*.zip"):
        path.write_bytes(damage(path.read_bytes()))
    assert hits(start(cache)) == 0
    assert hits(start(cache)) == 2


def test_with_nowhere_to_write_it_compiles_in_memory(tmp_path):
    (tmp_path / "file").touch()
    assert hits(start(tmp_path / "file" / "cache")) == 0
