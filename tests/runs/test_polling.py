"""A poll of many folders lists only those that show a change."""

import pytest

from rta_online.runs import polling
from rta_online.runs.scanner import Scanner

pytestmark = pytest.mark.fast


def test_a_flush_a_new_job_and_a_lost_folder_are_listed_and_the_rest_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "_FILES_LISTED_IN_ANY_CASE", 3)
    monkeypatch.setattr(polling, "_SETTLED_NS", 0)
    flushed, continued, lost, _ = folders = [tmp_path / name for name in "abcd"]
    for folder in folders:
        folder.mkdir()
        (folder / "job1.colvars.traj").write_text("# step z\n")
    scanner = Scanner([tmp_path])
    scanner.scan_all()
    poller = polling.Poller(scanner)
    assert (poller.to_list(folders), poller.to_list(folders)) == (folders, [])
    (flushed / "job1.colvars.traj").write_text("# step z\n0 1\n")
    created_ns = continued.stat().st_ctime_ns
    while continued.stat().st_ctime_ns == created_ns:  # the clock of a filesystem is coarse
        (continued / "job2.colvars.traj").unlink(missing_ok=True)
        (continued / "job2.colvars.traj").touch()
    lost.rename(tmp_path / "away")
    assert poller.to_list(folders) == [flushed, continued, lost]
    assert poller.to_list(folders[1:]) == folders[1:]
