import logging

from tests.support import model, run, said

STUDY = {"vary": {"a": [1, 2]}, "outputs": {"y": "a"}, "prcc": {"n": 50}}


def test_a_quiet_study_logs_its_notes_and_progress_and_prints_nothing(caplog, capsys):
    with caplog.at_level(logging.INFO, logger="uq"):
        results = run(STUDY | {"model": model("y = a", a=1, unused=2), "keep": "a > 1.5"})
    assert {record.name for record in caplog.records} == {"uq"}
    assert said(caplog.messages, "50 of 50 runs (100%)")
    assert results.manifest["notes"]
    assert all(said(caplog.messages, note) for note in results.manifest["notes"])
    assert capsys.readouterr() == ("", "")
