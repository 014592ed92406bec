import contextlib
import signal
import time

import pytest

import uq
from tests.support import case, closed_sir, model, start_python
from uq.analyses.threshold.formula import seeking_formula
from uq.expr.symbolic import cache, timed
from uq.expr.symbolic.limit import OVER_LIMIT
from uq.expr.symbolic.timed import NoAnswer

# It rests for longer than its limit, says so, and then works without end.
LIMITED = """
import sys, time
from uq.expr.symbolic import limit
limit._HAS_TIMER &= sys.argv[1] == "timer"
limit.limit_processor_time(0.2)
time.sleep(0.5)
print("rested", flush=True)
while True:
    pass
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("UQ_CACHE_DIR", str(tmp_path))


@pytest.fixture
def processes(monkeypatch):
    found, start = [], timed.helper_process

    @contextlib.contextmanager
    def recorded(*arguments):
        with start(*arguments) as process:
            found.append(process)
            yield process

    monkeypatch.setattr(timed, "helper_process", recorded)
    return found


def formula(of):
    with seeking_formula(of) as finish:
        return finish().text


@pytest.mark.parametrize("means", ["timer", "thread"])
def test_the_limit_counts_work_and_not_waiting(means):
    process = start_python("-c", LIMITED, means)
    assert process.communicate(timeout=200)[0] == "rested\n"
    assert process.returncode % 256 == OVER_LIMIT % 256


def test_algebra_that_is_kept_from_the_processor_still_answers(processes, monkeypatch):
    monkeypatch.setattr(timed, "SECONDS", 1.0)
    with seeking_formula(closed_sir()) as finish:
        processes[0].send_signal(signal.SIGSTOP)
        time.sleep(1.1)
        processes[0].send_signal(signal.SIGCONT)
        assert finish().text == "beta/gamma"


def test_algebra_over_its_limit_is_stopped_and_not_tried_again_here(processes, monkeypatch):
    monkeypatch.setattr(timed, "SECONDS", 0.01)
    for host, count in [("slow", 1), ("slow", 1), ("fast", 2)]:
        monkeypatch.setattr(timed.platform, "node", lambda host=host: host)
        with pytest.warns(uq.UqWarning, match="took over 0.01 s of processor time"):
            assert len(uq.equilibria(case("malaria"))) == 3
        assert len(processes) == count


def test_an_answer_is_kept_for_its_own_question_only(processes, tmp_path, monkeypatch):
    def sis(recovery):
        return model(f"S' = 1 - S - b*S*I; I' = b*S*I - {recovery}*I", "I", b=3, g=1, S=1, I=0)

    assert [formula(sis(rate)) for rate in ("g", "g^2", "g")] == ["b/g", "b/g^2", "b/g"]
    assert len(processes) == len(list((tmp_path / "algebra").iterdir())) == 2
    monkeypatch.setattr(cache, "_toolchain", lambda: b"another SymPy")
    assert (formula(sis("g")), len(processes)) == ("b/g", 3)


def test_algebra_that_was_killed_is_tried_again(processes):
    with seeking_formula(closed_sir()) as finish:
        processes[0].kill()
        with pytest.raises(NoAnswer, match="failed"):
            finish()
    assert formula(closed_sir()) == "beta/gamma"


def test_a_damaged_misplaced_or_unwritable_entry_is_passed_over(tmp_path, monkeypatch):
    cache.store_replies(b"one", [1.5])
    (entry,) = (tmp_path / "algebra").iterdir()
    sound = entry.read_bytes()
    assert cache.load_replies(b"one") == [1.5]
    cache._entry(b"two").write_bytes(sound)
    assert cache.load_replies(b"two") is None
    for damaged in (b"", sound[:-1], sound.replace(b"1.5", b"1.6"), b"\xff" * 99):
        entry.write_bytes(damaged)
        assert cache.load_replies(b"one") is None
    monkeypatch.setenv("UQ_CACHE_DIR", str(entry))  # A file cannot hold a folder.
    cache.store_replies(b"one", [1.5])
    assert cache.load_replies(b"one") is None
