"""Each reason that tells the user to do something: a test does it, and the reason goes away."""

import json
import re
import shutil

import pytest

from rta_online import Membrane
from rta_online.config import load_config
from rta_online.monitor.pipeline import Monitor
from rta_online.store.database import Database
from rta_service.cli.arguments import build_parser
from rta_service.cli.offline import decision_without_daemon
from tests.support.campaign import LOOSE, SMALL, finished
from tests.support.runs import (
    analyze,
    keep_only_the_pmf,
    look,
    only_run,
    simulate,
    warning,
    watching,
)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("done")
    finished(folder)
    return folder


def test_the_start_that_the_histogram_supports_gives_a_stop_that_says_what_it_rests_on(tmp_path):
    simulate(tmp_path / "abf", 32, flush_ns=32, history=False, **SMALL)
    keep_only_the_pmf(tmp_path)
    decision = only_run(tmp_path, "--target", LOOSE)["decision"]
    advice = decision["reasons"][decision["codes"].index("histogram_supports_start")]
    run = only_run(
        tmp_path, "--target", LOOSE, "--start", re.search(r"--start ([\d.]*\d)", advice)[1]
    )
    assert run["decision"]["codes"] == ["targets_met", "start_by_histogram"]


@pytest.mark.parametrize(
    ("code", "faulty", "mended"),
    [
        ("start_past_end", ("--start", 40), ("--start", 8)),
        ("no_interval", ("--width", 20), ("--width", 5)),
        ("target_missed", ("--target", "1%"), ("--target", "30%")),
        ("refused", ("--config", "outside.toml"), ()),
    ],
)
def test_another_option_mends_it(done, tmp_path, monkeypatch, code, faulty, mended):
    monkeypatch.chdir(tmp_path)
    finished(tmp_path / "other", 1)
    (tmp_path / "outside.toml").write_text(f"[runs.{json.dumps(str(done))}]\nrange = [30, 40]")
    for flags, there in ((faulty, True), (mended, False)):
        (run,) = (r for r in analyze(done, "other", *flags)["runs"] if str(done) in r["files"][0])
        assert (code in run["decision"]["codes"]) == there


def test_a_group_held_back_for_symmetry_is_freed_by_the_option_that_is_named(tmp_path):
    for number, (lower, upper) in enumerate([(-12, 4), (-4, 12)]):
        options = SMALL | {"lower": lower, "upper": upper}
        simulate(tmp_path / f"win{number}/abf", 64, number, Membrane(tilt=8), 2, **options)
    flags = (tmp_path, "--combine", "--target", LOOSE)
    assert "--no-symmetry" in warning(analyze(*flags)["combined"], "group_asymmetric")
    assert analyze(*flags, "--no-symmetry")["combined"]["decision"]["stop"]


def test_a_watched_path_that_is_missing_is_named_until_it_returns(done, tmp_path):
    with watching(tmp_path / "later", tmp_path / "x.db") as monitor:
        assert [notice.code for notice in look(monitor).notices] == ["path_missing"]
        shutil.copytree(done, tmp_path / "later")
        assert not look(monitor).notices and len(monitor.board.runs) == 1


def test_a_database_says_why_it_cannot_tell(done, tmp_path):
    def reasons(target):
        arguments = build_parser().parse_args(["should-stop", str(target), "--target", str(LOOSE)])
        return decision_without_daemon(arguments, tmp_path / "x.db")["codes"]

    with (
        Database(tmp_path / "x.db") as held,
        Monitor(load_config([done], None, {}, {}), held, False),
    ):
        assert reasons(done) == ["other_options"]
    assert reasons(done / "abf") == ["targets_met"] and reasons(tmp_path) == ["no_current_run"]
