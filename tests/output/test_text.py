"""The terminal's first screen."""

import os
import shutil

import pytest

from rta_online.display import words
from rta_online.output import text
from tests.support.runs import command, only_run, simulate

pytestmark = pytest.mark.fast


@pytest.mark.parametrize(
    ("value", "rounded", "plain"),
    [
        (14_312.0, "14,300", "14,300"),
        (999.7, "1,000", "1,000"),
        (172.2, "172", "172"),
        (0.5, "0.500", "0.5"),
        (0.0, "0.00", "0"),
        (1.2e-7, "1.20e-07", "1.2e-07"),
        (None, "-", "-"),
    ],
)
def test_numbers_have_an_exponent_only_where_it_helps(value, rounded, plain):
    assert (words.rounded(value), words.plain(value, 3)) == (rounded, plain)


@pytest.mark.parametrize(("hours", "said"), [(0.3, "18 min"), (30, "30 h"), (4000, "170 days")])
def test_a_forecast_is_in_units_that_fit(hours, said):
    decision = {"stop": False, "can_tell": True, "remaining_ns": 14_312, "remaining_hours": hours}
    assert words.headline(decision) == f"Keep running. About 14,300 ns ({said}) to go."


def test_an_upper_limit_is_not_shown_as_a_value():
    assert words.interval({"P": None, "P_low": None, "P_high": 8.0}, "P") == "at most 8.00"


@pytest.mark.parametrize(
    ("target", "verdict", "title"),
    [("20%", "Stop.", "Numbers to publish"), ("2%", "Keep running. About", "Numbers so far")],
)
def test_the_first_screen_answers(settled, tmp_path, target, verdict, title):
    folder = shutil.copytree(settled, tmp_path / "old")
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    run, printed = (
        only_run(folder, "--target", target),
        command("analyze", folder, "--target", target)[1],
    )
    screen = "\n".join(printed.splitlines()[:14])
    P = words.interval(run["permeability"], "P_corrected")
    assert printed.splitlines()[1].startswith(verdict) and "stalled" not in printed
    coded = zip(run["decision"]["codes"], run["decision"]["reasons"], strict=True)
    for phrase in (
        *(reason for code, reason in coded if code != "stalled"),
        title,
        f"{P} cm/s",
        words.OURS,
    ):
        assert phrase in screen


def test_a_doubt_is_said_once(tmp_path):
    simulate(tmp_path / "abf", 1, lower=-6.0, upper=6.0)
    for name in ("abf.conf", "abf.colvars.state"):
        (tmp_path / name).unlink()
    run, printed = only_run(tmp_path), command("analyze", tmp_path)[1]
    assert printed.splitlines()[1] == "Cannot tell." and "[no_timestep]" in printed
    assert [printed.count(w["message"]) for w in run["warnings"]] == [1] * len(run["warnings"])


def test_a_group_comes_first_and_only_its_numbers_are_to_be_published(settled):
    printed = command("analyze", settled, "--combine", "--target", "20%")[1]
    assert printed.splitlines()[1].split()[:5] == ["combined", "(group", "of", "1)", "stop"]
    assert printed.count("Numbers to publish") == printed.count(words.OURS) == 1
    assert printed.index("Numbers to publish") < printed.index("before pooling")


def test_status_shows_each_verdict_and_a_standing_other_than_current():
    def decision(stop, can_tell):
        known = {"stop": stop, "can_tell": can_tell, "precision": 0.05, "target": 0.1}
        return known | {"remaining_ns": 14_312, "remaining_hours": None}

    run = {"state": "done", "warnings": [], "time_ns": 12_000.0, "standing": "current"}
    answer = {
        "runs": [run | {"id": "a"}, run | {"id": "b", "standing": "replaced"}],
        "run_decisions": {"a": decision(True, True), "b": decision(False, False)},
        "groups": [{"name": "g", "runs": ["a"], "state": "accumulating", "warnings": []}],
        "group_decisions": {"g": decision(False, True)},
        "warnings": [],
    }
    group, current, replaced = (" ".join(line.split()) for line in text.overview(answer)[1:])
    assert group.startswith("g (group of 1) keep running 14,300 ns accumulating")
    assert current.startswith("a stop - done 12,000 ")
    assert replaced.startswith("b cannot tell") and "replaced, done" in replaced
