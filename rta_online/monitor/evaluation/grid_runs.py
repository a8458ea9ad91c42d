"""Evaluates grids that were kept without their trajectory: a PMF and a verdict, but no D(z)."""

import math
from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path

from rta_online.config import Config
from rta_online.convergence.run_checks import criteria_of
from rta_online.convergence.verdict import Judge
from rta_online.decisions.decision import Evidence
from rta_online.errors import InputError
from rta_online.messages.daemon import refused
from rta_online.messages.stopping import grids_only
from rta_online.monitor.board import RunEvaluation, no_numbers
from rta_online.monitor.evaluate_run import ReadingStatus, failed_run, outline_of, state_of
from rta_online.residence.tally import Tally
from rta_online.runs.registry import readable_id
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.grid_only_runs import GridsOnly
from rta_online.store.paths import Connector, PathReader
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.run_data import RunData


class GridRuns:
    """They are not stored, and speak for no folder."""

    def __init__(self, config: Config, connect: Connector) -> None:
        self._config = config
        self._no_path = PathReader(connect, [])
        self._known: dict[Path, tuple[GridsOnly, RunEvaluation]] = {}

    def evaluate(
        self, found: Iterable[GridsOnly], taken: Container[str], among_runs: bool
    ) -> dict[str, RunEvaluation]:
        """Beside a trajectory such grids are leftovers, and among runs so is a .pmf by itself."""
        known, self._known = self._known, {}
        runs: dict[str, RunEvaluation] = {}
        for one in found:
            snapshots = one.history.snapshots
            is_a_table = among_runs and all(snapshot.counts is None for snapshot in snapshots)
            if one.beside_trajectory or is_a_table or not (snapshots and one.settings.wanted):
                continue
            as_trajectory = Path(f"{one.stem}.colvars.traj")
            run_id = readable_id(as_trajectory, one.settings.column, self._config, taken)
            run_id = run_id if run_id not in runs else f"{run_id}-{len(runs) + 1}"
            before = known.get(one.stem)
            if not (before and before[0] is one and before[1].run.id == run_id):
                before = one, self._evaluate(one, replace(one.settings, id=run_id))
            self._known[one.stem], runs[run_id] = before, before[1]
        return runs

    def _evaluate(self, one: GridsOnly, settings: RunSettings) -> RunEvaluation:
        options, history = settings.options, one.history
        try:
            tally = Tally(*settings.layout(options.width, options.spacing))
            criteria = criteria_of(
                options, settings.temperature_k, options.range and settings.z_range
            )
            verdict = Judge(criteria).judge(
                history.snapshots,
                options.start if one.dated else None,
                history.origin_ns,
                history_freq_set=bool(settings.bias and settings.bias.history_steps),
            )
        except InputError as error:
            return failed_run(settings, ReadingStatus(faults=[refused(error)]))
        _, decision, profile, _ = no_numbers([grids_only()], options)
        notices = [notice for notice in settings.notices if notice.code != "no_timestep"]
        notices = [grids_only(), *settings.doubts, *history.doubts, *notices, *history.notices]
        run = replace(
            outline_of(settings, notices, ReadingStatus()),
            time_ns=history.snapshots[-1].time_ns if one.dated else None,
            state=state_of(verdict, decision),
            range=settings.z_range,
        )
        if not one.dated:
            # The snapshots' times only keep their proportions, so none may be shown as ns.
            verdict = replace(
                verdict, start_ns=None, start_source=None, expected_ns=None, history=[]
            )
            facts = {key: fact for key, fact in settings.facts.items() if key != "timestep_fs"}
            settings = replace(settings, facts=facts)
        data = PooledRuns([RunData(settings, tally, self._no_path, history, verdict)], options)
        evidence = Evidence(verdict, options.targets)
        return RunEvaluation(verdict, decision, profile, data, run, math.inf, evidence)
