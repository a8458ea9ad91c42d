"""The Python client."""

from collections.abc import Sequence
from functools import cache
from os import PathLike
from typing import Any, TypeVar
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter

from rta_online.arrays import known
from rta_online.client.connection import Connection, wait_for
from rta_online.client.locate import find_daemons
from rta_online.residence.diagnostics import BlockingCurve, LocalMsd, Survival, WidthScan
from rta_online.results import (
    Convergence,
    Decision,
    Estimator,
    Event,
    Group,
    Permeability,
    Pmf,
    PrecisionHistory,
    Profile,
    Run,
    Sampling,
)
from rta_online.transport.propagator import Propagator
from rta_online.transport.unbiased import PropagatorComparison

Result = TypeVar("Result")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _typed(kind: type[Result], answer: Any) -> Result:
    result: Result = _adapter(kind).validate_python(answer)  # type: ignore[arg-type]
    return result


class Results:
    """The results of one run or group. `start` is in ns; lengths are in Å."""

    def __init__(self, connection: Connection, route: str) -> None:
        self._connection = connection
        self._route = route

    def convergence(self) -> Convergence:
        return self._get(Convergence, "convergence")

    def decision(self) -> Decision:
        return self._get(Decision, "decision")

    def diffusivity(
        self,
        *,
        width: float | None = None,
        spacing: float | None = None,
        start: float | None = None,
        symmetrise: bool | None = None,
    ) -> Profile:
        return self._get(
            Profile, "diffusivity", width=width, spacing=spacing, start=start, symmetrise=symmetrise
        )

    def pmf(self, *, start: float | None = None) -> Pmf:
        return self._get(Pmf, "pmf", start=start)

    def sampling(self, *, start: float | None = None) -> Sampling:
        return self._get(Sampling, "sampling", start=start)

    def permeability(
        self,
        *,
        bounds: tuple[float, float] | None = None,
        bulk: tuple[float, float] | None = None,
        width: float | None = None,
        start: float | None = None,
    ) -> Permeability:
        return self._get(
            Permeability, "permeability", bounds=bounds, bulk=bulk, width=width, start=start
        )

    def propagator(
        self, z0: float, lags_ps: Sequence[float], *, estimator: Estimator = "paper"
    ) -> Propagator:
        return self._get(
            Propagator, "propagator", z0=z0, lag=list(map(float, lags_ps)), estimator=estimator
        )

    def compare_propagator(
        self,
        z0: float,
        lags_ps: Sequence[float],
        trajectories: Sequence[ArrayLike],
        frame_interval_ps: float,
        *,
        estimator: Estimator = "paper",
    ) -> PropagatorComparison:
        body = {
            "z0": z0,
            "lags_ps": list(map(float, lags_ps)),
            "estimator": estimator,
            "frame_interval_ps": frame_interval_ps,
            "trajectories": [
                [known(z) for z in np.asarray(one, float).tolist()] for one in trajectories
            ],
        }
        return _typed(
            PropagatorComparison, self._connection.call("POST", f"{self._route}/propagator", body)
        )

    def survival(
        self, z: float, *, width: float | None = None, start: float | None = None
    ) -> Survival:
        return self._get(Survival, "survival", z=z, width=width, start=start)

    def msd(self, z: float, *, width: float | None = None, start: float | None = None) -> LocalMsd:
        return self._get(LocalMsd, "msd", z=z, width=width, start=start)

    def blocking(
        self, z: float, *, width: float | None = None, start: float | None = None
    ) -> BlockingCurve:
        return self._get(BlockingCurve, "blocking", z=z, width=width, start=start)

    def width_scan(self, z: float, *, start: float | None = None) -> WidthScan:
        return self._get(WidthScan, "width-scan", z=z, start=start)

    def precision(self) -> PrecisionHistory:
        return self._get(PrecisionHistory, "precision")

    def timeline(self) -> list[Event]:
        return _typed(
            list[Event], self._connection.call("GET", f"{self._route}/timeline")["events"]
        )

    def _get(self, kind: type[Result], name: str, **query: Any) -> Result:
        return _typed(kind, self._connection.call("GET", f"{self._route}/{name}", **query))


class Client:
    """A daemon's results as typed objects. Every failure is a `DaemonError`.

    With no arguments it uses RTA_ONLINE_URL and RTA_ONLINE_TOKEN, or else finds the daemon that
    this user started last on this machine.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self._connection = Connection(find_daemons(url, token)[0])

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def runs(self) -> list[Run]:
        return _typed(list[Run], self._connection.call("GET", "/runs")["runs"])

    def groups(self) -> list[Group]:
        return _typed(list[Group], self._connection.call("GET", "/groups")["groups"])

    def run(self, run_id: str) -> Results:
        return Results(self._connection, _route("runs", run_id))

    def group(self, name: str) -> Results:
        return Results(self._connection, _route("groups", name))

    def set_options(self, run_id: str, **options: Any) -> Run:
        """Store options for a run, by their names in the config file. None takes one back."""
        return _typed(Run, self._connection.call("PATCH", _route("runs", run_id), options))

    def set_group(self, name: str, runs: Sequence[str], **options: Any) -> Group:
        body = {"runs": list(runs), "options": options}
        return _typed(Group, self._connection.call("PUT", _route("groups", name), body))

    def delete_group(self, name: str) -> None:
        self._connection.call("DELETE", _route("groups", name))

    def should_stop(self, target: str | PathLike[str]) -> Decision:
        """For a run's id, a group's name or a path. A run in a group answers to the group."""
        return _typed(Decision, self._connection.should_stop(target))

    def wait(
        self, target: str | PathLike[str], *, timeout_s: float | None = None, poll_s: float = 2.0
    ) -> Decision:
        """Block until the verdict is stop. Raises TimeoutError, with the reasons, if it is not."""
        verdict = wait_for(lambda: self._connection.should_stop(target), timeout_s, poll_s)
        if not verdict["stop"]:
            raise TimeoutError(" ".join(verdict["reasons"]))
        return _typed(Decision, verdict)


def _route(collection: str, name: str) -> str:
    return f"/{collection}/{quote(name, safe='')}"
