"""The result routes of a run or a group, as typed objects."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from rta_online.arrays import as_floats, known
from rta_online.client.connection import Connection
from rta_online.output.guard import check_output
from rta_online.residence.diagnostics import BlockingCurve, LocalMsd, Survival, WidthScan
from rta_online.residence.scale import ScaleProfile
from rta_online.results import (
    Convergence,
    Decision,
    Estimator,
    Event,
    Permeability,
    Pmf,
    PrecisionHistory,
    Profile,
    Sampling,
)
from rta_online.serial import typed
from rta_online.transport.propagator import Propagator
from rta_online.transport.unbiased import PropagatorComparison

Result = TypeVar("Result")


class Results:
    """The results of one run or group in a daemon, as `Client.run` and `Client.group` give them.

    Args:
        connection, route: The client's connection, and the run's place in the API.
    """

    def __init__(self, connection: Connection, route: str) -> None:
        self._connection = connection
        self._route = route

    def convergence(self) -> Convergence:
        """Whether the PMF has settled, and when."""
        return self._get(Convergence, "convergence")

    def decision(self) -> Decision:
        """Whether to stop."""
        return self._get(Decision, "decision")

    def diffusivity(
        self,
        *,
        width: float | None = None,
        spacing: float | None = None,
        start: float | None = None,
        symmetrise: bool | None = None,
    ) -> Profile:
        """D(z).

        Args:
            width: The width L of the intervals in Å, instead of the run's own.
            spacing: The distance between their centres in Å, instead of the run's own.
            start: The production start in ns, instead of the run's own.
            symmetrise: Whether to pool each interval with its mirror image.

        Returns:
            The profile, in Å²/ps.
        """
        return self._get(
            Profile, "diffusivity", width=width, spacing=spacing, start=start, symmetrise=symmetrise
        )

    def pmf(self, *, start: float | None = None) -> Pmf:
        """F(z), with its history.

        Args:
            start: The production start in ns, instead of the run's own.

        Returns:
            The PMF, in kcal/mol.
        """
        return self._get(Pmf, "pmf", start=start)

    def sampling(self, *, start: float | None = None) -> Sampling:
        """The histogram of the production frames.

        Args:
            start: The production start in ns, instead of the run's own.

        Returns:
            The share of even sampling at each z.
        """
        return self._get(Sampling, "sampling", start=start)

    def permeability(
        self,
        *,
        bounds: tuple[float, float] | None = None,
        bulk: tuple[float, float] | None = None,
        width: float | None = None,
        start: float | None = None,
        symmetrise: bool | None = None,
    ) -> Permeability:
        """P by each estimator.

        Args:
            bounds: The ends of the integral, in Å.
            bulk: The range over which F is zero, in Å.
            width: The width L of the intervals in Å, instead of the run's own.
            start: The production start in ns, instead of the run's own.
            symmetrise: Whether to give the bilayer's P from one leaflet.

        Returns:
            P in cm/s, or the reasons why there is none.
        """
        query = {"bounds": bounds, "bulk": bulk, "width": width, "start": start}
        return self._get(Permeability, "permeability", **query, symmetrise=symmetrise)

    def scale(self, *, width: float | None = None, start: float | None = None) -> ScaleProfile:
        """D against the length over which it is measured.

        Args:
            width: The width L in Å beyond which a change is warned of, instead of the run's own.
            start: The production start in ns, instead of the run's own.

        Returns:
            D in Å²/ps at each scale, in Å.
        """
        return self._get(ScaleProfile, "scale", width=width, start=start)

    def propagator(
        self, z0: float, lags_ps: Sequence[float], *, estimator: Estimator = "paper"
    ) -> Propagator:
        """The propagator of this F and D, as `propagate` gives it.

        Args:
            z0: The starting point, in Å.
            lags_ps: The lag times, in ps.
            estimator: Whose D to use: "paper" or "corrected".

        Returns:
            The density at each lag, in 1/Å.
        """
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
        """That propagator against unbiased trajectories.

        Args:
            z0: The starting point, in Å.
            lags_ps: The lag times, in ps.
            trajectories: Arrays of z in Å, with NaN for a missing frame.
            frame_interval_ps: The time between their frames, in ps.
            estimator: Whose D to use: "paper" or "corrected".

        Returns:
            Both densities in 1/Å at each lag, and their distance.
        """
        body = {
            "z0": z0,
            "lags_ps": list(map(float, lags_ps)),
            "estimator": estimator,
            "frame_interval_ps": frame_interval_ps,
            "trajectories": [[known(z) for z in as_floats(one).tolist()] for one in trajectories],
        }
        return typed(
            PropagatorComparison, self._connection.call("POST", f"{self._route}/propagator", body)
        )

    def survival(
        self, z: float, *, width: float | None = None, start: float | None = None
    ) -> Survival:
        """The distribution of exit times in one interval.

        Args:
            z: The centre of the interval, in Å.
            width: The width L of the intervals in Å, instead of the run's own.
            start: The production start in ns, instead of the run's own.

        Returns:
            The share of exits that are later than each time, in ps.
        """
        return self._get(Survival, "survival", z=z, width=width, start=start)

    def msd(self, z: float, *, width: float | None = None, start: float | None = None) -> LocalMsd:
        """The mean squared displacement inside one interval.

        Args:
            z: The centre of the interval, in Å.
            width: The width L of the intervals in Å, instead of the run's own.
            start: The production start in ns, instead of the run's own.

        Returns:
            The MSD in Å² at each lag, in ps.
        """
        return self._get(LocalMsd, "msd", z=z, width=width, start=start)

    def blocking(
        self, z: float, *, width: float | None = None, start: float | None = None
    ) -> BlockingCurve:
        """The error of τ against the number of blocks.

        Args:
            z: The centre of the interval, in Å.
            width: The width L of the intervals in Å, instead of the run's own.
            start: The production start in ns, instead of the run's own.

        Returns:
            The curve, in ps.
        """
        return self._get(BlockingCurve, "blocking", z=z, width=width, start=start)

    def width_scan(self, z: float, *, start: float | None = None) -> WidthScan:
        """D against the width of the interval.

        Args:
            z: The centre of the interval, in Å.
            start: The production start in ns, instead of the run's own.

        Returns:
            Both estimators at each width, in Å²/ps.
        """
        return self._get(WidthScan, "width-scan", z=z, start=start)

    def report(self, file: str | PathLike[str], *, symmetrise: bool | None = None) -> None:
        """Download what `analyze --report` writes, as a zip file.

        Args:
            file: Where to write it.
            symmetrise: Whether to pool each interval with its mirror image.
        """
        path = Path(file).expanduser()
        check_output(path, "report()")
        path.write_bytes(self._connection.download(f"{self._route}/report", symmetrise=symmetrise))

    def precision(self) -> PrecisionHistory:
        """The widest CI half-width, as a fraction of D, as the data came in."""
        return self._get(PrecisionHistory, "precision")

    def timeline(self) -> list[Event]:
        """Each change of state that the daemon has seen."""
        return typed(list[Event], self._connection.call("GET", f"{self._route}/timeline")["events"])

    def _get(self, kind: type[Result], name: str, **query: Any) -> Result:
        return typed(kind, self._connection.call("GET", f"{self._route}/{name}", **query))
