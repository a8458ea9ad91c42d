"""A simulated run fed to the daemon's own evaluation, without files or a database between."""

import numpy as np

from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.run_checks import UNJUDGED, criteria_of
from rta_online.convergence.verdict import Judge
from rta_online.decisions.earlier_stops import Past
from rta_online.folders.bias import Bias
from rta_online.monitor.evaluate_run import ReadingStatus, evaluate_run
from rta_online.options import Options, ResolvedOptions
from rta_online.residence.path import PathEncoder
from rta_online.residence.tally import Tally
from rta_online.residence.transits import TransitTally
from rta_online.results import Fact
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.history import History
from rta_online.transport.run_data import RunData


class _PathInMemory(list):
    pieces = ()

    def __call__(self, step=0):
        return filter(None, (leg.between(step, 1 << 62) for leg in self if leg.last_step >= step))


class ModelRun:
    def __init__(self, walker, **options):
        self.walker = walker
        facts = {"timestep_fs": walker.timestep_fs, "temperature_k": walker.model.temperature_k}
        self._settings = RunSettings(
            id="model",
            column="z",
            options=ResolvedOptions.of(Options(**options)),
            facts={key: Fact(value, "option") for key, value in facts.items()},
            bias=Bias("z", grid=walker.grid),
            paths=[],
            visited=(0, 0),
            wanted=True,
        )
        self._tally = Tally(
            *self._settings.layout(self._settings.options.width, self._settings.options.spacing)
        )
        self._transits = TransitTally(self._tally.cells)
        self._judge = Judge(criteria_of(self._settings.options, walker.model.temperature_k, None))
        self._encoder, self._path = PathEncoder(stride=walker.stride), _PathInMemory()
        self._past, self.snapshots = Past(), []

    def advance(self, ns):
        z = self.walker.advance(ns)
        steps = self.walker.step - self.walker.stride * np.arange(z.size)[::-1]
        for encoded in self._encoder.encode(steps, z, np.zeros(z.size, bool)):
            self._path.append(encoded.leg)
            self._tally.add(encoded.leg)
            self._transits.add(encoded.leg)
        self.snapshots.append(self.walker.snapshot())

    def report(self):
        kept = worth_keeping([snapshot.time_ns for snapshot in self.snapshots])
        history = History([self.snapshots[index] for index in kept])
        data = RunData(
            self._settings, self._tally, self._path, history, UNJUDGED, self._transits.copy()
        )
        return evaluate_run(data, self._judge, self._past, ReadingStatus())
