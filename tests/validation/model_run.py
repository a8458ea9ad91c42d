"""A simulated run fed to the daemon's own evaluation, without files or a database between."""

from collections import defaultdict

import numpy as np

from rta_online.colvars.bias import Bias
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.run_checks import criteria_of
from rta_online.convergence.run_data import History, RunData
from rta_online.convergence.verdict import Judge
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.memo import Memo
from rta_online.monitor.evaluate_group import InGroup, evaluate_group
from rta_online.monitor.evaluate_run import ReadingStatus, evaluate_run
from rta_online.options import Options, ResolvedOptions
from rta_online.residence.path import PathEncoder
from rta_online.residence.tally import Tally, tally_of
from rta_online.residence.transits import TransitTally
from rta_online.results import Fact, Group
from rta_online.run_settings import RunSettings
from rta_online.snapshots.gaps import with_its_gaps_filled


class _FramesInMemory:
    jumps_between_jobs = 0

    def __init__(self, legs, tally, transits):
        self._legs, self.tally, self.transits, self.position = legs, tally, transits, tally.position

    def legs(self, step=0):
        parts = (leg.between(step, 1 << 62) for leg in self._legs if leg.last_step >= step)
        return filter(None, parts)

    def tally_since(self, step, intervals, cells):
        if (intervals, cells) == (self.tally.intervals, self.tally.cells):
            return self.tally.since(step, self.legs)
        return tally_of(self.legs(step), intervals, cells, self.tally.shift_since(step))


class ModelRun:
    def __init__(self, walker, name="model", keeps_history=True, **options):
        """Unless it `keeps_history`, each report sees only the newest grids, as `analyze` would."""
        self.walker, self._keeps_history = walker, keeps_history
        facts = {
            "timestep_fs": walker.timestep_fs,
            "temperature_k": walker.model.temperature_k,
            "units": "real",
        }
        self._settings = RunSettings(
            id=name,
            column="z",
            options=ResolvedOptions.of(Options(**options)),
            facts={key: Fact(value, "option") for key, value in facts.items()},
            bias=Bias("z", grid=walker.grid, findings=[], counts_are_own=True),
            paths=[],
            visited=(0, 0),
            wanted=True,
        )
        self._tally = Tally(
            *self._settings.layout(self._settings.options.width, self._settings.options.spacing)
        )
        self._transits = TransitTally(self._tally.cells)
        self._judge = Judge(criteria_of(self._settings.options, walker.model.temperature_k, None))
        self._encoder, self._path = PathEncoder(stride=walker.stride), []
        self._earlier, self._rebuilt, self.snapshots = EarlierStops(), Memo(), []

    def advance(self, ns):
        z = self.walker.advance(ns)
        steps = self.walker.step - self.walker.stride * np.arange(z.size)[::-1]
        for encoded in self._encoder.encode(steps, z, np.zeros(z.size, bool)):
            self._path.append(encoded.leg)
            self._tally.add(encoded.leg)
            self._transits.add(encoded.leg)
        self.snapshots.append(self.walker.snapshot())

    def data(self):
        kept = worth_keeping([snapshot.time_ns for snapshot in self.snapshots])
        history = History([self.snapshots[at] for at in (kept if self._keeps_history else [-1])])
        frames = _FramesInMemory(self._path, self._tally, self._transits.copy())
        history = with_its_gaps_filled(history, self._settings, frames, self._rebuilt)
        return RunData(self._settings, frames, history)

    def report(self):
        return evaluate_run(self.data(), self._judge, self._earlier, ReadingStatus())


class ModelGroup:
    """Runs that are pooled, and decided on as a group."""

    def __init__(self, runs, **options):
        self.runs, self._options = runs, ResolvedOptions.of(Options(**options))
        self._earlier, self._judges = defaultdict(EarlierStops), Memo()

    def report(self):
        reports = {report.run.id: report for report in (run.report() for run in self.runs)}
        members = {
            name: InGroup(report, "current", self._options.targets, self._earlier[name])
            for name, report in reports.items()
        }
        outline = Group("model", list(members), "equilibrating", [], [], {})
        return evaluate_group(outline, members, [], self._options, self._judges)
