"""However the bytes arrive, and whenever the daemon looks, the result is the plain reference's."""

import gzip
import itertools
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from rta_online.simulator.files import label_line, trajectory_rows
from tests.support.reference import assert_matches_reference
from tests.support.runs import look, only_run, trajectory_text, wander, watching

FLAGS = {"timestep": 2.0, "range": (-8.0, 8.0), "width": 4.0, "spacing": 4.0}
STRIDE = 100
# Shrinking a failure takes many minutes, and the unshrunk steps are short enough to read.
SEEDED = {"derandomize": True, "deadline": None, "phases": [Phase.generate]}


class Observer:
    """A monitor that can be restarted on its database."""

    def __init__(self, scratch, start_ns):
        self.folder, self._db, self._start_ns = (
            Path(scratch, "run"),
            Path(scratch, "x.db"),
            start_ns,
        )
        self.folder.mkdir()
        self._stack = ExitStack()
        self.restart()

    def restart(self):
        self.close()
        self.monitor = self._stack.enter_context(
            watching(self.folder, self._db, start=self._start_ns, **FLAGS)
        )

    def close(self):
        self._stack.close()

    def reports(self):
        return list(look(self.monitor).runs.values())

    def read_one_slice(self):
        """It leaves the file open, as a long catch-up does."""
        with patch("rta_online.monitor.reading.tail._SLICE_BYTES", 1):
            self.monitor.work()


@settings(max_examples=20, **SEEDED)
@given(
    seed=st.integers(0, 1000),
    start_frame=st.integers(0, 1400),
    damaged=st.sets(st.integers(3, 1490), max_size=3),
    cuts=st.lists(st.tuples(st.floats(0, 1), st.booleans()), max_size=12),
)
def test_appends_and_restarts_give_the_whole_files_result(seed, start_frame, damaged, cuts):
    steps, z = np.arange(1500) * STRIDE, wander(seed, 1500)
    rows = trajectory_rows(steps, [z])
    for index in damaged:
        rows[index] = rows[index][:20] + "x\n"
    rows[700] = label_line(["z"]) + rows[699] * (699 not in damaged) + rows[700]
    data, start_ns = (label_line(["z"]) + "".join(rows)).encode(), start_frame * 2e-4
    with tempfile.TemporaryDirectory() as scratch:
        observer, written = Observer(scratch, start_ns), 0
        for share, restart in [*sorted(cuts), (1.0, False)]:
            end = int(share * len(data))
            with (observer.folder / "a.colvars.traj").open("ab") as stream:
                stream.write(data[written:end])
            written = end
            if restart:
                observer.restart()
            reports = observer.reports()
        observer.close()
        at_once = only_run(
            observer.folder,
            "--timestep",
            2,
            "--range",
            -8,
            8,
            "--width",
            4,
            "--spacing",
            4,
            "--start",
            start_ns,
        )
    (report,) = reports
    kept = np.setdiff1d(np.arange(1500), list(damaged))
    assert report.run.frames == kept.size
    breaks = [(index + 1) * STRIDE for index in damaged]
    assert_matches_reference(
        report.profile.bins, steps[kept], z[kept], 0.002, start_frame * STRIDE, breaks
    )
    for item, expected in zip(report.profile.bins, at_once["diffusivity"]["bins"], strict=True):
        assert (item.D_low, item.D_corrected_high) == (
            expected["D_low"],
            expected["D_corrected_high"],
        )


def test_a_last_flush_that_lands_during_a_catch_up_is_read(tmp_path):
    observer, z = Observer(tmp_path, 0.0), wander(1, 300)
    path, text = observer.folder / "a.colvars.traj", trajectory_text(np.arange(300) * STRIDE, z)
    path.write_text(text[:4000])
    observer.monitor.scan()
    observer.read_one_slice()
    with path.open("a") as stream:
        stream.write(text[4000:])
    (report,) = observer.reports()
    observer.close()
    assert report.run.frames == 300


class JobChain(RuleBasedStateMachine):
    """A chain of jobs, beside the list of frames that survive it."""

    @initialize(layout=st.sampled_from(["one prefix", "numbered", "folders", "gromacs"]))
    def begin(self, layout):
        self.scratch = tempfile.TemporaryDirectory()
        self.observer, self.layout = Observer(self.scratch.name, 0.0), layout
        self.seeds, self.job, self.finished = itertools.count(), 7, []
        self.z, self.path, self.ids, self.backup_unseen = [0.3], None, set(), False
        self.start_job(0)

    def start_job(self, frame):
        """It repeats its first step, and then runs for long enough to differ from any other."""
        self.job += 1
        folder = self.observer.folder
        if self.layout in ("one prefix", "gromacs") and self.path:
            if self.layout == "one prefix" and self.backup_unseen:
                self.look()  # before the next backup takes its place
            self.backup_unseen = True
            name = (
                f"#abf.colvars.traj.{self.job}#"
                if self.layout == "gromacs"
                else "abf.colvars.traj.BAK"
            )
            self.path.replace(folder / name)
        elif self.path:
            self.finished.append(self.path)
        names = {"numbered": f"job{self.job}", "folders": f"{self.job:02}/win01.{self.job:02}"}
        self.path = folder / f"{names.get(self.layout, 'abf')}.colvars.traj"
        self.path.parent.mkdir(exist_ok=True)
        del self.z[frame + 1 :]
        self.pending = trajectory_text([frame * STRIDE], np.array(self.z[-1:]))
        self.append(20, 0)

    @rule(frames=st.integers(1, 400), held_back=st.integers(0, 38))
    def append(self, frames, held_back):
        z = wander(next(self.seeds), frames + 1, z0=self.z[-1])[1:]
        steps = (len(self.z) + np.arange(frames)) * STRIDE
        text = self.pending + "".join(trajectory_rows(steps, [z]))
        with self.path.open("a") as stream:
            stream.write(text[: len(text) - held_back])
        self.pending, self.z = text[len(text) - held_back :], self.z + z.tolist()

    @rule()
    def next_job(self):
        self.append(1, 0)
        self.start_job(len(self.z) - 1)

    @rule(back=st.integers(1, 500))
    def crash_and_rewind(self, back):
        self.start_job(max(5, (len(self.z) - 1 - back) // 5 * 5))

    @rule()
    def archive(self):
        target = self.observer.folder / f"archive_{next(self.seeds)}"
        target.mkdir()
        shutil.copy(self.path, target)

    @precondition(lambda self: self.finished)
    @rule()
    def compress(self):
        path = self.finished.pop()
        path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()

    @rule()
    def restart_the_daemon(self):
        self.observer.restart()

    @rule(scan=st.booleans(), slices=st.integers(0, 3))
    def begin_to_look(self, scan, slices):
        """The files then change under a reader that is half way."""
        if scan:
            self.observer.monitor.scan()
        for _ in range(slices):
            self.observer.read_one_slice()

    @rule()
    def look(self):
        (report,) = self.observer.reports()
        z = self.z[: len(self.z) - bool(self.pending)]
        assert report.run.frames == len(z)
        assert_matches_reference(report.profile.bins, np.arange(len(z)) * STRIDE, z, 0.002)
        self.backup_unseen = False
        self.ids.add(report.run.id)
        assert len(self.ids) == 1

    def teardown(self):
        if hasattr(self, "observer"):
            try:
                self.append(1, 0)
                self.look()
                if self.layout != "one prefix":
                    afterwards = only_run(self.observer.folder, "--timestep", 2, "--start", 0)
                    bins = afterwards["diffusivity"]["bins"][:2]
                    assert afterwards["frames"] == len(self.z)
                    if bins:
                        assert_matches_reference(
                            bins, np.arange(len(self.z)) * STRIDE, self.z, 0.002
                        )
            finally:
                self.observer.close()
                self.scratch.cleanup()


def test_a_copy_that_is_read_before_its_original_never_takes_over_the_id():
    chain = JobChain()
    chain.begin(layout="one prefix")
    chain.append(frames=374, held_back=13)
    chain.begin_to_look(scan=True, slices=1)
    for _ in range(2):
        chain.archive()
        chain.next_job()
    chain.crash_and_rewind(back=235)
    chain.teardown()
    assert chain.ids == {"run-abf-z"}


TestJobChain = JobChain.TestCase
TestJobChain.settings = settings(max_examples=50, stateful_step_count=25, **SEEDED)
