"""The Python client."""

from collections.abc import Sequence
from os import PathLike
from typing import Any
from urllib.parse import quote

from rta_online.client.connection import Connection, wait_for
from rta_online.client.locate import find_daemons
from rta_online.client.results import Results
from rta_online.results import (
    Comparison,
    ComparisonRow,
    Decision,
    Group,
    Run,
)
from rta_online.results.files import Inspection
from rta_online.serial import typed


class Client:
    """A daemon's results as typed objects. Every failure is a `DaemonError`.

    Args:
        url, token: The daemon's. By default they are RTA_ONLINE_URL and RTA_ONLINE_TOKEN, or else
            those of the daemon that this user started last on this machine.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self._connection = Connection(find_daemons(url, token)[0])

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, as the end of a `with` block does."""
        self._connection.close()

    def runs(self) -> list[Run]:
        """Every run, without its numbers."""
        return typed(list[Run], self._connection.call("GET", "/runs")["runs"])

    def groups(self) -> list[Group]:
        """Every group, without its numbers."""
        return typed(list[Group], self._connection.call("GET", "/groups")["groups"])

    def comparison(self, *, symmetrise: bool = False) -> Comparison:
        """Rank all systems.

        Args:
            symmetrise: Whether one leaflet is mirrored, for the P of the bilayer.

        Returns:
            A row for each group and for each run that is in none, by falling P in cm/s.
        """
        found = self._connection.call("GET", f"/comparison?symmetrise={str(symmetrise).lower()}")
        return Comparison(typed(list[ComparisonRow], found["comparison"]))

    def files(self, run_id: str | None = None) -> Inspection:
        """What `rta-online inspect` shows.

        Args:
            run_id: A run's id; by default, everything that the daemon watches.

        Returns:
            Each file with its run and role, and each setting with its source.
        """
        place = "" if run_id is None else _route("runs", run_id)
        return typed(Inspection, self._connection.call("GET", f"{place}/files"))

    def run(self, run_id: str) -> Results:
        """Choose a run.

        Args:
            run_id: The run's id.

        Returns:
            Its results, each of which is fetched when it is asked for.
        """
        return Results(self._connection, _route("runs", run_id))

    def group(self, name: str) -> Results:
        """Choose a group.

        Args:
            name: The group's name.

        Returns:
            Its pooled results, each of which is fetched when it is asked for.
        """
        return Results(self._connection, _route("groups", name))

    def set_options(self, run_id: str, **options: Any) -> Run:
        """Store options for a run. None takes one back.

        Args:
            run_id: The run's id.
            options: By their names in the config file, and in their flags' units.

        Returns:
            The run under its new options.
        """
        return typed(Run, self._connection.call("PATCH", _route("runs", run_id), options))

    def forget(self, run_id: str) -> None:
        """Drop a run from the database. No simulation file is touched.

        Args:
            run_id: The run's id.
        """
        self._connection.call("DELETE", _route("runs", run_id))

    def set_group(self, name: str, runs: Sequence[str], **options: Any) -> Group:
        """Make a group, or replace it.

        Args:
            name: The group's name.
            runs: Its members, as ids or globs.
            options: By their names in the config file, and in their flags' units.

        Returns:
            The group.
        """
        body = {"runs": list(runs), "options": options}
        return typed(Group, self._connection.call("PUT", _route("groups", name), body))

    def delete_group(self, name: str) -> None:
        """Remove a group. Its runs stay.

        Args:
            name: The group's name.
        """
        self._connection.call("DELETE", _route("groups", name))

    def should_stop(self, target: str | PathLike[str]) -> Decision:
        """Ask once. A run in a group answers to the group.

        Args:
            target: A run's id, a group's name or a path.

        Returns:
            The decision.
        """
        return typed(Decision, self._connection.should_stop(target))

    def wait(
        self, target: str | PathLike[str], *, timeout_s: float | None = None, poll_s: float = 2.0
    ) -> Decision:
        """Block until the decision is stop, or raise `TimeoutError` with the reasons.

        Args:
            target: A run's id, a group's name or a path.
            timeout_s: How many seconds to wait; by default for ever.
            poll_s: How many seconds to leave between questions.

        Returns:
            The decision.
        """
        verdict = wait_for(lambda: self._connection.should_stop(target), timeout_s, poll_s)
        if not verdict["stop"]:
            raise TimeoutError(" ".join(verdict["reasons"]))
        return typed(Decision, verdict)


def _route(collection: str, name: str) -> str:
    return f"/{collection}/{quote(name, safe='')}"
