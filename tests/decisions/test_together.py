"""Runs that answer to a group or to fellow walkers, and runs under a fixed bias."""

import numpy as np
import pytest

from rta_online import Membrane
from rta_online.store.records import GroupRecord
from tests.support.campaign import LOOSE, TIGHT, answer, begin_empty, finished
from tests.support.kits import at310
from tests.support.runs import analyze, codes, look, only_run, simulate, warning, watching

pytestmark = pytest.mark.fast


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    finished(folder / "rep1", 1), finished(folder / "rep2", 2)
    return folder


def grouped(replicas, tmp_path, text, order=("rep1", "rep2"), own=""):
    config = f"target = {LOOSE}\n{text}\n[groups.g]\nruns = {list(order)}\n{own}\n"
    (tmp_path / "c.toml").write_text(config)
    found = analyze(replicas, "--config", tmp_path / "c.toml")
    return found["groups"][0], found["runs"]


@pytest.mark.parametrize("own", ["", "temperature = 290"])
def test_members_at_different_temperatures_are_not_pooled(replicas, tmp_path, own):
    text = "[runs.rep1]\ntemperature = 290\n[runs.rep2]\ntemperature = 350"
    group, runs = grouped(replicas, tmp_path, text, own=own)
    assert "290 to 350 K" in warning(group, "group_mismatch") and not group["diffusivity"]["bins"]
    assert not any(item["decision"]["can_tell"] for item in (group, *runs))
    assert grouped(replicas, tmp_path, text.replace("350", "290"), own=own)[0]["decision"]["stop"]


@pytest.mark.parametrize("order", [("rep1", "rep2"), ("rep2", "rep1")])
@pytest.mark.parametrize("own", ["", "target = 0.4"])
def test_a_members_own_tighter_target_holds_for_it(replicas, tmp_path, order, own):
    group, (first, second) = grouped(
        replicas, tmp_path, f"[runs.rep2]\ntarget = {TIGHT}", order, own
    )
    assert [item["decision"]["stop"] for item in (group, first, second)] == [False, True, False]
    (member,) = (m for m in group["decision"]["members"] if m["id"] == second["id"])
    assert second["decision"]["target"] == TIGHT
    assert second["decision"]["remaining_ns"] == member["remaining_ns"] > 100


def test_a_groups_target_replaces_the_general_one(replicas, tmp_path):
    for general, own, stop in ((TIGHT, LOOSE, True), (LOOSE, TIGHT, False)):
        (tmp_path / "c.toml").write_text(
            f'target = {general}\n[groups.g]\nruns = ["*"]\ntarget = {own}'
        )
        found = analyze(replicas, "--config", tmp_path / "c.toml")
        assert [one["decision"]["stop"] for one in (*found["groups"], *found["runs"])] == [stop] * 3


@pytest.mark.parametrize("order", [("rep1", "rep2"), ("rep2", "rep1")])
def test_no_members_options_come_first(replicas, tmp_path, order):
    text = "[runs.rep1]\nwidth = 5\n[runs.'rep*']\nspacing = 0.5"
    group, _ = grouped(replicas, tmp_path, text, order)
    assert (group["diffusivity"]["width"], group["diffusivity"]["spacing"]) == (7.5, 0.5)
    assert "`width`" in warning(group, "options_differ")
    assert "options_differ" not in codes(grouped(replicas, tmp_path, text, order, "width = 5")[0])


def test_a_pattern_that_matches_nothing_leaves_the_group_in_doubt(replicas, tmp_path):
    group, runs = grouped(replicas, tmp_path, "", ("rep1", "rep3"))
    assert "rep3" in warning(group, "member_left_out") and group["state"] == "needs_input"
    assert [run["decision"]["can_tell"] for run in runs] == [False, True]


def test_windows_that_leave_centres_uncovered_get_them_with_a_smaller_width(tmp_path):
    for number, (lower, upper) in enumerate([(-10, 2), (-2, 10)]):
        simulate(tmp_path / f"win{number}/abf", 2, number, lower=lower, upper=upper)
    assert "z = -1.25, 0, 1.25 Å" in warning(
        analyze(tmp_path, "--combine")["combined"], "uncovered"
    )
    assert "uncovered" not in codes(analyze(tmp_path, "--combine", "--width", 4)["combined"])


def test_a_window_too_narrow_for_any_interval_is_named(tmp_path):
    for number, (lower, upper) in enumerate([(-10, 2), (0, 6)]):
        simulate(tmp_path / f"win{number}/abf", 2, number, lower=lower, upper=upper)
    assert "win1-abf-z" in warning(analyze(tmp_path, "--combine")["combined"], "no_interval")
    assert "no_interval" not in codes(analyze(tmp_path, "--combine", "--width", 4)["combined"])


def test_another_members_new_job_takes_no_stop_back_but_a_real_turn_does(tmp_path):
    finished(tmp_path / "rep1", 1), finished(tmp_path / "rep2", 2)
    with watching(tmp_path, tmp_path / "x.db", target=LOOSE) as monitor:
        look(monitor)
        monitor.set_group("g", GroupRecord(["rep*"]))
    begin_empty(tmp_path / "rep2")
    with watching(tmp_path, tmp_path / "x.db", target=LOOSE) as monitor:
        assert [answer(monitor, name) for name in ("rep1-abf-z", "rep2-abf-z")] == [
            "stop",
            "cannot tell",
        ]
        finished(tmp_path / "rep2", 3, Membrane(barrier=-6))
        assert answer(monitor, "rep1-abf-z") == "keep running"
        assert "replicas_disagree" in monitor.board.runs["rep1-abf-z"].decision.codes


def write_walkers(folder, seeds):
    walks = [at310.walk(40 * 5000 + 1, 0.2, seed) for seed in seeds]
    for index, z in enumerate(walks):
        (walker := folder / f"walker{index}").mkdir(parents=True)
        at310.write_traj(walker / "abf.colvars.traj", np.arange(z.size) * 100, z)
        for part, text in list(at310.grids(z, 100, 5000))[-1].items():
            (walker / f"abf.{part}").write_text(text)
        (walker / "abf.colvars").write_text(at310.config(abf_extra="shared on\n  sharedFreq 5000"))
        (walker / "abf.namd").write_text(at310.NAMD)
    both = np.append(0, np.column_stack(walks)[1:].reshape(-1))
    at310.write_grids(folder / "walker0/abf.all", list(at310.grids(both, 100, 10000)))


def test_walkers_that_share_a_bias_stop_together_or_not_at_all(tmp_path):
    write_walkers(tmp_path / "a", (3, 1)), write_walkers(tmp_path / "b", (4, 5))
    folders = [tmp_path / name / f"walker{index}" for name in "ab" for index in (0, 1)]
    with watching(tmp_path, tmp_path / "x.db", target=0.5) as monitor:
        assert [answer(monitor, folder) for folder in folders] == ["stop"] * 4
        monitor.set_run_options("a-walker1-abf-z", {"target": TIGHT})
        assert [answer(monitor, folder) for folder in folders] == ["keep running"] * 2 + [
            "stop"
        ] * 2
        held, slow = (monitor.board.runs[f"a-walker{index}-abf-z"].decision for index in (0, 1))
        assert held.codes == ["other_walker"] and held.remaining_ns == slow.remaining_ns
        begin_empty(tmp_path / "b/walker2")
        assert answer(monitor, folders[2]) == "cannot tell"
    alone = only_run(folders[0], "--target", 0.5)["decision"]
    assert (alone["stop"], alone["codes"]) == (False, ["walkers_unseen"])
    assert (
        len({run["decision"]["stop"] for run in analyze(tmp_path / "a", "--target", 0.2)["runs"]})
        == 1
    )


@pytest.mark.parametrize("fits", [True, False])
def test_a_fixed_bias_is_production_from_its_first_step_if_the_histogram_is_flat(tmp_path, fits):
    z = at310.walk(80 * 5000 + 1, 0.2, seed=3)
    z = z if fits else z * (0.3 + 0.7 * (z / 12) ** 4)
    at310.write_traj(tmp_path / "abf.colvars.traj", np.arange(z.size) * 100, z)
    earlier = list(at310.grids(at310.walk(200001, 0.2, seed=5), 100, 5000))[-1]
    at310.write_grids(tmp_path / "abf", [earlier] * 80)
    (tmp_path / "abf.colvars").write_text(
        at310.config(abf_extra="inputPrefix earlier\n  updateBias off")
    )
    (tmp_path / "abf.namd").write_text(at310.NAMD)
    run = only_run(tmp_path, "--target", 0.3)
    convergence = run["convergence"]
    assert (convergence["start_ns"], convergence["converged"], run["decision"]["stop"]) == (
        0,
        fits,
        fits,
    )
    assert convergence["codes"] == ["uneven_histogram"] * (not fits) + ["fixed_bias"]
    assert "updateBias off" in convergence["reasons"][-1] and "historyFreq" not in str(
        run["decision"]
    )
    edges, free_energy = np.loadtxt(tmp_path / "abf.pmf").T
    free_energy -= free_energy[np.abs(edges) >= 9.6].mean()
    inside = np.abs(edges) <= 7.5
    true_p = 1e4 * at310.D / np.trapezoid(np.exp(free_energy[inside] / 0.616), edges[inside])
    assert not fits or run["permeability"]["P_corrected"] == pytest.approx(true_p, rel=0.1)
