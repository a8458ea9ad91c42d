"""Prometheus metrics, taken from the board at each scrape."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rta_online.monitor.board import Board
from rta_online.results import State

_PER_RUN = {
    "frames": ("Distinct frames kept", lambda r: r.run.frames),
    "time_ns": ("Length on the run's clock", lambda r: r.run.time_ns),
    "ns_per_day": ("Observed pace", lambda r: r.run.ns_per_day),
    "stalled": ("1 if the files have stopped growing", lambda r: r.run.stalled),
    "warnings": ("Number of warnings", lambda r: len(r.run.warnings)),
}
_PER_RUN_AND_GROUP = {
    "converged": ("1 if converged", lambda r: r.convergence.converged),
    "stop": ("1 if the decision is to stop", lambda r: r.decision.stop),
    "precision": ("Widest CI half-width as a fraction of D", lambda r: r.decision.precision),
    "remaining_ns": ("Forecast of the ns still needed", lambda r: r.decision.remaining_ns),
}


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily(
            "rta_online_healthy", "0 while ingest is failing", self._board.failure is None
        )
        for label, reports, gauges in (
            ("run", self._board.runs, _PER_RUN | _PER_RUN_AND_GROUP),
            ("group", self._board.groups, _PER_RUN_AND_GROUP),
        ):
            for name, (meaning, value_of) in gauges.items():
                gauge = GaugeMetricFamily(f"rta_online_{label}_{name}", meaning, labels=[label])
                for key, report in reports.items():
                    if (value := value_of(report)) is not None:  # type: ignore[no-untyped-call]
                        gauge.add_metric([key], float(value))
                yield gauge
        states = GaugeMetricFamily(
            "rta_online_run_state", "1 for the run's state", labels=["run", "state"]
        )
        for run_id, run in self._board.runs.items():
            for state in get_args(State):
                states.add_metric([run_id, state], run.run.state == state)
        yield states


def metrics_text(board: Board) -> bytes:
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    return generate_latest(registry)
