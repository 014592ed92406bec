"""Rivals are started from within a run, so no test here depends on timing."""

import contextlib
import errno
import json
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import uq
from tests.support import complaint, model, run, said, start_python
from uq.errors import Stopped
from uq.output import folder as folders
from uq.output.figures import gallery
from uq.runs import claims, lock
from uq.runs.lock import locked
from uq.runs.store import RunStore

STUDY = {
    "model": model("y = a*b + a", a=1, b=2),
    "vary": {"*": "±50%"},
    "outputs": {"y": "y"},
    "chunk_size": 16,
    "prcc": {"n": 128},
}
TABLE = pd.DataFrame({"x": [(3 * i) % 40 / 7 for i in range(40)], "y": range(40)})
# Holds the lock, with a forked child that outlives it. It prints the id of that child.
HOLDER = """
import os, sys, time
from pathlib import Path
from uq.runs.lock import locked
with locked(Path(sys.argv[1])):
    if not (child := os.fork()):
        sys.exit()
    os.waitpid(child, 0)
    if child := os.fork():
        print(child, flush=True)
    time.sleep(200)
"""
pytestmark = pytest.mark.filterwarnings("ignore::uq.UqWarning")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(gallery, "plan_figures", lambda *_: [])


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.05)


def hidden(folder):
    return [path.name for path in folder.rglob(".*")]


def midway(monkeypatch, action):
    """Do something once, right after the next run has stored its first chunk."""
    put = RunStore.put

    def put_and_act(store, chunk):
        put(store, chunk)
        monkeypatch.setattr(RunStore, "put", put)
        action()

    monkeypatch.setattr(RunStore, "put", put_and_act)


def claim_from_another_machine(folder):
    folder.mkdir(exist_ok=True)
    claim = replace(claims.new_claim(folder, None), machine="elsewhere", host="node7")
    (path := folder / f".lock-{claim.name}").touch()
    return path


OTHER_WRITERS = {
    "fresh": lambda out: run(STUDY | {"seed": 2}, out, fresh=True),
    "the same study": lambda out: run(STUDY, out),
    "report": uq.redraw,
    "analyze": lambda out: uq.analyze(TABLE, "y", out, fresh=True),
    "a shard of another study": lambda out: run(STUDY | {"seed": 2}, out, shard="2/2"),
    "a shard of another size": lambda out: run(STUDY | {"prcc": {"n": 64}}, out, shard="2/2"),
}


@pytest.mark.parametrize("shard", [None, "1/2"])
def test_every_other_writer_is_refused_and_the_first_is_unharmed(shard, tmp_path, monkeypatch):
    messages, out = [], tmp_path / "out"

    def intrude():
        (tmp_path / "link").symlink_to(out)
        messages.extend(complaint(writer, out) for writer in OTHER_WRITERS.values())
        with ThreadPoolExecutor(1) as pool:
            messages.append(pool.submit(complaint, run, STUDY, tmp_path / "link").result())

    midway(monkeypatch, intrude)
    run(STUDY, out, shard=shard, jobs=1)
    assert [f"(process {os.getpid()} on " in message for message in messages] == [True] * 7
    pd.testing.assert_frame_equal(run(STUDY, out, jobs=1).runs["prcc"], run(STUDY).runs["prcc"])
    assert hidden(out) == []
    assert OTHER_WRITERS["fresh"](out).manifest["seed"] == 2  # The advice was to wait.


def test_of_writers_that_start_together_one_and_only_one_gets_the_folder(tmp_path):
    count = 8
    start, tried = threading.Barrier(count), threading.Barrier(count)

    def attempt(_):
        start.wait()
        try:
            with locked(tmp_path / "a" / "b"):
                tried.wait(100)
                return True
        except uq.InputError:
            tried.wait(100)
            return False

    with ThreadPoolExecutor(count) as pool:
        assert sum(pool.map(attempt, range(count))) == 1
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("finished", [False, True])
def test_shards_that_start_together_write_the_manifest_once(finished, tmp_path, monkeypatch):
    if finished:
        run(STUDY, tmp_path, jobs=1)
    study, written, write = STUDY | {"sobol": {"n": 32}}, [], folders.write_whole
    start = threading.Barrier(6)

    def counted(path, *arguments, **options):
        written.append(path.name)
        write(path, *arguments, **options)

    def shard(index):
        start.wait()
        uq.run(study | {"seed": 1}, tmp_path, shard=(index, 6), jobs=1, quiet=True)

    monkeypatch.setattr(folders, "write_whole", counted)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(shard, range(1, 7)))
    assert (written, hidden(tmp_path)) == (["manifest.json"], [])
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).runs["sobol"], run(study).runs["sobol"])


def test_a_shard_records_that_the_runs_of_other_shards_are_from_another_version(tmp_path):
    manifest = run(STUDY, tmp_path, shard="1/2").manifest
    manifest["versions"] |= {"uq": "0.0.1"}
    folders.write_manifest(tmp_path, manifest)
    run(STUDY, tmp_path, shard="2/2")
    assert said(run(STUDY, tmp_path, jobs=1).warnings, "made with uq 0.0.1")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_suspended_holder_keeps_the_lock_and_a_killed_one_frees_it(tmp_path, monkeypatch):
    with start_python("-c", HOLDER, tmp_path) as holder, contextlib.ExitStack() as stack:
        stack.callback(holder.kill)
        stack.callback(os.kill, int(holder.stdout.readline()), signal.SIGKILL)
        holder.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(lock, "last_renewed", None)  # On one machine, no lease is awaited.
        assert f"process {holder.pid} " in complaint(run, STUDY, tmp_path)
        holder.kill()
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # It stays a zombie.
        assert run(STUDY, tmp_path, jobs=1).complete
    assert hidden(tmp_path) == []


def test_a_lease_that_another_machine_renews_holds_whatever_its_clock_says(tmp_path, monkeypatch):
    path, dates, sleep = claim_from_another_machine(tmp_path), iter(range(1, 999)), lock.time.sleep

    def sleep_while_it_renews(_):
        os.utime(path, (0, next(dates)))
        sleep(0)

    os.utime(path, (0, 0))
    monkeypatch.setattr(lock.time, "sleep", sleep_while_it_renews)
    assert "on node7" in complaint(run, STUDY, tmp_path)


def test_a_lease_that_is_not_renewed_frees_itself(tmp_path, short_lease, capsys):
    os.utime(claim_from_another_machine(tmp_path), (0, 2**32))  # Dated far in the future.
    assert uq.run(STUDY, tmp_path, jobs=1).complete
    assert hidden(tmp_path) == []
    assert "Waiting up to" in capsys.readouterr().err


def test_a_holder_renews_its_lease(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    with locked(tmp_path):
        monkeypatch.setattr(claims, "_machine", lambda: "elsewhere")
        assert "in use" in complaint(run, STUDY, tmp_path)


def test_a_copy_of_a_folder_that_is_in_use_is_free(tmp_path, short_lease):
    with locked(tmp_path / "a"):
        shutil.copytree(tmp_path / "a", tmp_path / "b")
        assert run(STUDY, tmp_path / "b", jobs=1).complete


def test_a_writer_that_lost_its_lock_writes_no_more(tmp_path, monkeypatch):
    other = STUDY | {"seed": 2}

    def take_over():
        next(tmp_path.glob(".lock-*")).unlink()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(uq.run, other, tmp_path, fresh=True, jobs=1).result()

    midway(monkeypatch, take_over)
    with pytest.raises(Stopped, match="no longer holds the lock"):
        run(STUDY, tmp_path, jobs=1)
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).runs["prcc"], run(other).runs["prcc"])


def test_a_writer_that_takes_no_lock_is_noticed(tmp_path, monkeypatch):
    def overwrite():
        path = tmp_path / "manifest.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"fingerprint": "another"}))

    midway(monkeypatch, overwrite)
    with pytest.raises(Stopped, match="Another study was written"):
        run(STUDY, tmp_path, jobs=1)
    assert not uq.load_results(tmp_path).complete


def test_a_read_only_folder_opens_and_refuses_writers(tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    results = run(STUDY, tmp_path, jobs=1)
    monkeypatch.setattr(Path, "touch", read_only)
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).prcc, results.prcc)
    for writer in OTHER_WRITERS.values():
        assert "cannot write the results: Read-only" in complaint(writer, tmp_path)


def test_readers_survive_stale_handles(tmp_path, monkeypatch):
    expected, failed = run(STUDY, tmp_path, jobs=1).runs["prcc"], set()

    def stale_at_first(read):
        def reader(path, *arguments, **options):
            if isinstance(path, Path) and tmp_path in path.parents and (read, path) not in failed:
                failed.add((read, path))
                if not path.name.startswith("."):
                    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return read(path, *arguments, **options)

        return reader

    monkeypatch.setattr(Path, "open", stale_at_first(Path.open))
    monkeypatch.setattr(folders, "read_csv", stale_at_first(folders.read_csv))
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).runs["prcc"], expected)
    assert {path.suffix for _, path in failed} == {".json", ".csv", ".parquet"}


def test_a_reader_never_mixes_two_studies(tmp_path, monkeypatch):
    first, read = run(STUDY, tmp_path, jobs=1), folders.read_csv

    def read_and_be_overtaken(*arguments):
        table = read(*arguments)
        monkeypatch.setattr(folders, "read_csv", read)
        run(STUDY | {"seed": 2}, tmp_path, fresh=True, jobs=1)
        return table

    monkeypatch.setattr(folders, "read_csv", read_and_be_overtaken)
    opened = uq.load_results(tmp_path)
    assert opened.manifest["seed"] == 2
    for name, table in uq.load_results(tmp_path).tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table)
    with pytest.warns(uq.UqWarning, match="runs of another study"):
        assert first.runs["prcc"].empty


def test_a_finished_folder_holds_no_litter_and_no_private_draft(tmp_path, monkeypatch):
    run(STUDY | {"sobol": {"n": 8}}, tmp_path, shard="1/2")
    for place in ("", "runs", "runs/prcc", "runs/sobol", ".unfinished-draft-x/figures"):
        (tmp_path / place).mkdir(parents=True, exist_ok=True)
        (tmp_path / place / ".unfinished-0123").touch()
    (tmp_path / ".mine").mkdir()
    modes, save = [], gallery.save_figures

    def watched(plates, appearance, figures):
        modes.append(figures.parent.stat().st_mode)
        save(plates, appearance, figures)

    monkeypatch.setattr(gallery, "save_figures", watched)
    run(STUDY, tmp_path, jobs=1)
    assert hidden(tmp_path) == [".mine"]
    # On Windows, a file keeps the permissions of the folder that it was made in.
    assert modes == [(tmp_path / ".mine").stat().st_mode]


def test_the_advice_to_a_shard_of_a_different_study_can_be_followed(tmp_path):
    run(STUDY, tmp_path / "old", shard="1/2")
    message = complaint(run, STUDY | {"seed": 2}, tmp_path / "old", shard="1/2")
    assert ("a new folder" in message, "--fresh" in message) == (True, False)
    assert len(run(STUDY | {"seed": 2}, tmp_path / "new", shard="1/2").runs["prcc"]) == 64
