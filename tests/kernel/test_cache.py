"""The cache of compiled code, with processes that race and files that are damaged."""

import math
import shutil

import pytest

from tests.support import complaint, model, output_of, start_python, value
from uq.kernel.codegen import cache, compiler, loader

SCRIPT = """
import sys
from tests.support import model, value
print(value(model(f"y' = -{sys.argv[1]}*y", y=1), "final(y)", 1), "numba" in sys.modules)
"""


def start(folder, rate=2):
    return start_python("-c", SCRIPT, rate, UQ_CACHE_DIR=folder)


def compiles(process, rate=2):
    """Whether it loaded the compiler. The answer must be right."""
    answer, has_numba = output_of(process).split()
    assert float(answer) == pytest.approx(math.exp(-rate), rel=1e-5)
    return has_numba == "True"


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    racing = [start(folder) for _ in range(2)]
    assert any([*map(compiles, racing)])
    return folder


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Ask an empty cache for an entry. Compiling gives bytes of 1, then of 2, and so on."""
    monkeypatch.setenv("UQ_CACHE_DIR", str(tmp_path))
    compiled = (bytes([count]) * 100 for count in range(1, 100))
    yield lambda key="key": cache.cached(key, lambda: next(compiled))
    cache._toolchain.cache_clear()


def test_processes_that_race_leave_a_sound_cache_and_a_changed_model_gets_a_new_kernel(
    warm, tmp_path
):
    folder = shutil.copytree(warm, tmp_path / "cache")
    assert [path.suffix for path in folder.rglob("*") if path.is_file()] == [".bin", ".bin"]
    assert compiles(start(folder, 3), 3)
    assert len(list(folder.rglob("*.bin"))) == 3  # The driver serves both models.
    assert not compiles(start(folder))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 2] + b"\xff" * 8 + data[len(data) // 2 + 8 :],
    ],
    ids=["empty", "cut off", "overwritten"],
)
def test_a_damaged_entry_is_rebuilt(fetch, tmp_path, damage):
    assert fetch() == fetch() == b"\1" * 100
    (path,) = tmp_path.rglob("*.bin")
    path.write_bytes(damage(path.read_bytes()))
    assert fetch() == fetch() == b"\2" * 100


def test_a_compiler_that_is_switched_off_is_named(fetch, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    assert "NUMBA_DISABLE_JIT" in complaint(fetch)


def test_a_sound_entry_under_another_name_is_not_used(fetch, tmp_path):
    fetch("one"), fetch("other")
    first, second = tmp_path.rglob("*.bin")
    data = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(data)
    assert [fetch("one")[0], fetch("other")[0]] == [3, 4]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setenv("NUMBA_CPU_NAME", "another"),
        lambda patch: patch.setattr(cache.binding, "get_host_cpu_name", lambda: "another"),
        lambda patch: patch.setattr(
            cache.binding, "get_host_cpu_features", cache.binding.FeatureMap
        ),
        lambda patch: patch.setattr(cache.llvmlite, "__version__", "another"),
        lambda patch: patch.setattr(cache.uq, "__version__", "another"),
    ],
    ids=["setting", "processor", "features", "LLVM", "uq"],
)
def test_another_machine_or_version_keeps_its_own_entries(fetch, change):
    def first_byte():
        cache._toolchain.cache_clear()
        return fetch()[0]

    assert first_byte() == 1
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        assert first_byte() == 2
    assert first_byte() == 1


def test_with_nowhere_to_write_it_compiles_in_memory(tmp_path, monkeypatch):
    loader.load_driver(with_events=False)
    (tmp_path / "file").touch()
    monkeypatch.setenv("UQ_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert value(model("y' = -1.2345*y", y=1), "final(y)", 1) == pytest.approx(
        math.exp(-1.2345), rel=1e-5
    )


@pytest.mark.parametrize("with_events", [False, True])
def test_neither_driver_needs_numba_to_run(with_events):
    loader.load_driver(with_events)
    name = "uq_driver_with_events" if with_events else "uq_driver"
    code = cache.cached(
        name, lambda: compiler.object_code(compiler.compile_driver(name, with_events))
    )
    assert b"PyTuple_GetItem" in code
    assert b"numba_" not in code


def test_code_that_calls_one_of_numbas_helpers_is_linked_to_it(tmp_path):
    module = compiler.cpu_target.target_context.create_module("helped")
    kind = compiler.ir.FunctionType(compiler.DOUBLE, [compiler.DOUBLE] * 2)
    helper, own = (compiler.ir.Function(module, kind, n) for n in ("numba_nextafter", "helped"))
    builder = compiler.ir.IRBuilder(own.append_basic_block())
    builder.ret(builder.call(helper, own.args))
    (path := tmp_path / "code").write_bytes(compiler.object_code(compiler._compile(module)))
    script = (
        "import sys; from ctypes import *; from uq.kernel.codegen.loader import _link;"
        "(address,) = _link(open(sys.argv[1], 'rb').read(), 'helped');"
        "print(CFUNCTYPE(*[c_double] * 3)(address)(1, 2))"
    )
    assert float(output_of(start_python("-c", script, path))) == math.nextafter(1, 2)
