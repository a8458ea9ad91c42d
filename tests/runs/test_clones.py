"""Walkers under selection: a clone repeats a step with another walker's z."""

import re
from itertools import pairwise

import numpy as np
import pytest

from tests.support.kits import at300 as kit
from tests.support.reference import assert_matches_reference
from tests.support.runs import analyze, codes, look, only_run, trajectory_text, warning, watching

pytestmark = pytest.mark.fast

FLAGS = ("--timestep", 2, "--start", 0, "--range", -12, 12)


def selection(every, cycles, seed=4):
    """Each of four walkers' steps and z in each cycle. After a cycle, one is cloned."""
    rng, now, walkers = np.random.default_rng(seed), [-9.0, -3.0, 3.0, 9.0], [[], [], [], []]
    for cycle in range(cycles):
        for k, cycles_so_far in enumerate(walkers):
            z = kit.walk(every, -12.4, 12.4, seed=4 * cycle + k, z0=now[k])
            z[0], now[k] = now[k], z[-1]
            cycles_so_far.append((kit.steps_of(z, cycle * every * 250), z))
        loser, source = rng.choice(4, 2, replace=False)
        now[loser] = now[source]
    return walkers


def text_of(cycles):
    return kit.traj(*map(np.concatenate, zip(*cycles, strict=True)))


def path_of(cycles):
    """Each step once, with the walker's own z, and the first steps after its jumps."""
    steps, z = (np.concatenate([cycles[0][i][:1], *(c[i][1:] for c in cycles)]) for i in (0, 1))
    pairs = pairwise(cycles)
    return steps, z, [new[0][1] for old, new in pairs if abs(new[1][0] - old[1][-1]) > 0.01]


@pytest.mark.parametrize("every", [800, 40])
def test_clones_end_visits_and_lose_no_frames(tmp_path, monkeypatch, every):
    monkeypatch.chdir(tmp_path)
    walkers = selection(every, 80_000 // every)
    each = [kit.snapshots(path_of(w)[1], -12, 12, 8000, seed=k) for k, w in enumerate(walkers)]
    total = [
        (count := sum(n for n, _ in frame), sum(n * slope for n, slope in frame) / count)
        for frame in zip(*each, strict=True)
    ]
    for k, cycles in enumerate(walkers):
        kit.put(f"out.{k}.colvars.traj", text_of(cycles))
        kit.write_grids(f"out.{k}", total, -12)
        kit.put(f"out.{k}.conf", kit.namd(f"out.{k}"))
    shared = "historyFreq 2000000\n  shared on\n  sharedFreq 1000"
    kit.put("colvars.in", kit.config(-12, 12, abf=shared))
    answer = analyze(tmp_path, "--combine", "--target", 0.2)
    assert answer["combined"]["state"] == "done"
    for run, cycles in zip(answer["runs"], walkers, strict=True):
        assert run["frames"] == 80_001 and not codes(run) & {"gap", "rewound"}
        assert [w["code"] for w in run["warnings"]].count("jump") == 1
        assert f"in {len(path_of(cycles)[2])} places" in warning(run, "jump")


def test_thousands_of_jumps_stay_in_one_track_however_the_file_arrives(tmp_path):
    rng, cycles = np.random.default_rng(1), []
    for cycle in range(1500):
        z = kit.walk(10, -12, 12, seed=cycle, z0=rng.uniform(-12, 12))
        cycles.append((kit.steps_of(z, cycle * 2500), z))
    lines, path = text_of(cycles).splitlines(keepends=True), tmp_path / "run/a.colvars.traj"
    path.parent.mkdir()
    # Flushes end before a repeated step, on it and after it, and the daemon restarts each time.
    for end in (1 + 11 * 20, 2 + 11 * 20, 3 + 11 * 20, 2 + 11 * 30, None):
        path.write_text("".join(lines[:end]))
        with watching(path.parent, tmp_path / "x.db", timestep=2.0, start=0.0) as monitor:
            (report,) = look(monitor).runs.values()
            assert len(monitor.stored.catalog.tracks) == 1
    steps, z, jumps = path_of(cycles)
    assert_matches_reference(report.profile.bins, steps, z, 0.002, 0, jumps)


def test_a_rewind_among_clones_in_one_file_is_still_a_rewind(tmp_path):
    cycles = selection(40, 60)[0]
    steps, z = cycles[30]
    crashed = (steps[:-5], np.append(z[:20], z[20:-5] + 0.3))
    text = text_of([*cycles[:30], crashed]) + text_of([(steps[16:], z[16:]), *cycles[31:]])
    (tmp_path / "all.colvars.traj").write_text(text)
    run = only_run(tmp_path, *FLAGS)
    steps, z, jumps = path_of(cycles)
    assert_matches_reference(run["diffusivity"]["bins"], steps, z, 0.002, 0, jumps)
    assert "rewound" in codes(run)


@pytest.mark.parametrize(
    "name", ["out.{k}.job{j}", "{k}/job{j}", "job{j}/out.{k}", "walker{k}.{j}"]
)
@pytest.mark.parametrize("overrun", [0, 1])
def test_a_clone_between_two_jobs_stays_with_its_own_walker(tmp_path, monkeypatch, name, overrun):
    """With an overrun, each job ran on for a cycle past the checkpoint that the next began from."""
    monkeypatch.chdir(tmp_path)
    for k, cycles in enumerate(selection(40, 12)):
        for j in range(4):
            text = text_of(cycles[3 * j : 3 * j + 3 + overrun])
            kit.put(name.format(k=k, j=j) + ".colvars.traj", text)
    runs = analyze(tmp_path, *FLAGS)["runs"]
    assert [run["frames"] for run in runs] == [481] * 4
    assert [run["files"] for run in runs] == [
        [f"{tmp_path}/{name.format(k=k, j=j)}.colvars.traj" for j in range(4)] for k in range(4)
    ]


def test_the_excess_from_frequent_jumps_is_as_stated_and_a_lower_width_removes_it(tmp_path):
    z = kit.walk(200_000, -12, 12, seed=3, dt_ps=0.1)
    steps = kit.steps_of(z, stride=50)
    # Mirroring the rest of a walk is a jump that leaves its statistics as they are.
    ends = np.flatnonzero(np.random.default_rng(3).random(z.size) < 1 / 1200)
    parts = zip([0, *ends], [*ends, z.size], strict=True)
    cycles = [(steps[a : b + 1], (-1) ** n * z[a : b + 1]) for n, (a, b) in enumerate(parts)]
    (tmp_path / "whole.colvars.traj").write_text(trajectory_text(steps, z))
    (tmp_path / "cut.colvars.traj").write_text(text_of(cycles))
    whole, cut = (only_run(tmp_path / f"{name}.colvars.traj", *FLAGS) for name in ("whole", "cut"))
    with_jumps, without = (
        np.mean([b["D"] for b in r["diffusivity"]["bins"]]) for r in (cut, whole)
    )
    stated = int(re.search(r"about (\d+)%", warning(cut, "frequent_jumps"))[1]) / 100
    assert with_jumps / without - 1 == pytest.approx(stated, rel=0.5)
    narrow = only_run(tmp_path / "cut.colvars.traj", *FLAGS, "--width", 3)
    assert "frequent_jumps" not in codes(narrow)
