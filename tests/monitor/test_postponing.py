"""A small flush has only its rows stored, and that changes no result."""

import time
from types import SimpleNamespace

import pytest

from rta_online.monitor.reading import postponing
from rta_online.output.export import jsonable
from rta_online.simulator.files import Job
from tests.support.campaign import LOOSE, finished
from tests.support.runs import look, only_run, watching

RUN, LITTLE_NS = "a-abf-z", 0.1


def turn(monitor):
    """As the daemon takes it."""
    monitor.scan()
    while monitor.work(may_postpone=True) is not None:
        pass
    monitor.publish()
    return monitor.board.runs[RUN]


def flush(job, ns=LITTLE_NS):
    time.sleep(0.02)  # so that the files have a later time
    job.run(ns)


@pytest.fixture
def live(tmp_path, monkeypatch):
    """A monitor that has seen a run's rhythm, on a clock that only the test moves."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(postponing, "time", clock)
    job = finished(tmp_path / "runs/a")
    with watching(tmp_path / "runs", tmp_path / "x.db", target=LOOSE) as monitor:
        for _ in range(2):
            flush(job)
            evaluated = turn(monitor)
        flush(job)
        shown = turn(monitor)
        assert shown.profile is evaluated.profile and monitor.board.postponed == {RUN}
        yield SimpleNamespace(job=job, monitor=monitor, clock=clock, shown=shown)


def assert_up_to_date(live):
    board, expected = live.monitor.board, only_run(live.job.prefix.parent, "--target", LOOSE)
    assert not board.postponed and jsonable(board.runs[RUN].convergence) == expected["convergence"]
    assert jsonable(board.runs[RUN].profile.bins) == expected["diffusivity"]["bins"]


def test_its_frames_show_at_once_and_its_numbers_when_someone_asks(live):
    expected = only_run(live.job.prefix.parent)
    assert (live.shown.run.frames, live.shown.run.time_ns) == (
        expected["frames"],
        expected["time_ns"],
    )
    live.monitor.resume({live.job.prefix.parent})
    assert_up_to_date(live)


def test_it_waits_for_no_more_than_two_per_cent_of_the_run(live):
    waited = []
    for _ in range(14):
        flush(live.job)
        shown = turn(live.monitor)
        waited.append(shown.run.time_ns - shown.pooled.members[0].time_ns)
    assert waited.count(0) == 2 and 0.015 < max(waited) / 33 <= 0.02
    look(live.monitor)
    assert_up_to_date(live)


def fall_silent(live):
    live.clock.now += 60


def flush_after_ten_minutes(live):
    live.clock.now += 601
    flush(live.job)


def edit_the_input(live):
    conf = live.job.prefix.with_suffix(".conf")
    conf.write_text(conf.read_text().replace("310", "320"))
    flush(live.job)


def start_the_next_job(live):
    Job(live.job.prefix, live.job.walkers).run(LITTLE_NS)


def damage_a_row(live):
    with live.job.prefix.with_suffix(".colvars.traj").open("a") as stream:
        stream.write("rubbish\n")
    flush(live.job)


@pytest.mark.parametrize(
    "event",
    [fall_silent, flush_after_ten_minutes, edit_the_input, start_the_next_job, damage_a_row],
)
def test_anything_but_a_small_flush_ends_the_wait(live, event):
    event(live)
    turn(live.monitor)
    assert_up_to_date(live)


def test_a_stop_is_not_left_standing_for_a_trajectory_that_was_begun_anew(live):
    assert live.shown.decision.stop
    path = live.job.prefix.with_suffix(".colvars.traj")
    with path.open("r+") as stream:
        stream.truncate()
    assert not turn(live.monitor).decision.stop


def test_a_purge_during_the_wait_loses_no_frames(live):
    frames = live.shown.run.frames
    for path in live.job.prefix.parent.iterdir():
        path.unlink()
    after = turn(live.monitor)
    assert after.pooled.members[0].frames.position.frames == frames and after.run.state == "done"


def test_a_request_to_the_daemon_gets_the_newest_numbers(tmp_path, serve):
    job = finished(tmp_path / "a")
    daemon = serve(tmp_path, "--group-by", "*")

    def flush_after(pause_s):
        time.sleep(pause_s)
        job.run(LITTLE_NS)
        daemon.run_when(lambda run: run["time_ns"] == round(job.walkers["z"].time_ns, 9))

    flush_after(0.1)
    for route, query in {
        f"/runs/{RUN}": {},
        "/groups/a": {},
        "/should-stop": {"target": str(tmp_path / "a")},
        "/comparison": {},
    }.items():
        flush_after(1.0)  # the rest would wait for twice as long
        daemon.get(route, **query)
        listed = daemon.get("/overview")["run_decisions"][RUN]
        assert listed == daemon.get(f"/runs/{RUN}/decision"), route
    flush_after(1.0)
    assert daemon.get("/groups/a/diffusivity")["bins"] == only_run(tmp_path)["diffusivity"]["bins"]
