"""Runs and groups, without their numbers."""

from dataclasses import dataclass, field
from typing import Literal

from rta_online.arrays import Pair
from rta_online.results.notices import Notice

State = Literal["needs_input", "equilibrating", "accumulating", "done", "error"]
Standing = Literal["current", "replaced", "gone"]
OptionValues = dict[str, float | bool | str | list[float] | list[str] | None]


@dataclass(frozen=True)
class Fact:
    """A setting of the simulation, and the file or option it came from."""

    value: float | str
    source: str


@dataclass(frozen=True)
class Run:
    """One colvar under one ABF bias, through all the jobs that continue it.

    Attributes:
        id: Its name in commands, routes and groups.
        colvar, bias: The names in the Colvars config.
        files: The trajectories of its jobs, in order.
        frames: The count of frames read, less those that a restart abandoned.
        time_ns: The time of the last frame on the run's clock, in ns.
        frame_interval_ps: The time between frames, in ps.
        warnings: What qualifies its numbers.
        state: "needs_input", "equilibrating", "accumulating", "done" or "error".
        standing: "current", "replaced" by a fresh run of the same name, or "gone" from the disk.
        stalled: Whether its files have been silent for unusually long.
        catching_up: Whether its files are still being read.
        range: The range of z that is analysed, in Å.
        timestep_fs, temperature_k: The simulation's settings, in fs and K.
        ns_per_day: The pace at which its files grow, in ns per day.
        facts: Each setting's `value`, with the file or option that is its `source`.
        options: The options in force, by their flags' names and in their flags' units (Å, ns, kT).
        saved_options: Those that were set on the page or through the API, in the same units.
        purged_files: Those of its `files` that are on the disk no more, not even as a copy.
    """

    id: str
    colvar: str | None
    files: list[str]
    frames: int
    time_ns: float | None
    frame_interval_ps: float | None
    warnings: list[Notice]
    state: State
    stalled: bool
    catching_up: bool = False
    bias: str | None = None
    range: Pair | None = None
    timestep_fs: float | None = None
    temperature_k: float | None = None
    ns_per_day: float | None = None
    facts: dict[str, Fact] = field(default_factory=dict)
    options: OptionValues = field(default_factory=dict)
    standing: Standing = "current"
    saved_options: OptionValues = field(default_factory=dict)
    purged_files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Group:
    """Runs of one system that are pooled.

    Attributes:
        name: Its name in commands and routes.
        runs: The ids of its members.
        state: As for a run.
        warnings: What qualifies the pooled numbers. Each member has its own as well.
        missing: The ids or patterns that match no run.
        options: The options in force, by their flags' names and in their flags' units (Å, kT).
        patterns: The ids and globs that choose its members, as they were given.
        saved_options: Those that were set on the page or through the API, in the same units.
        from_config: Whether it is as the config file or `--group-by` defines it.
        overrides_config: Whether they define it, but changes that were saved take their place.
    """

    name: str
    runs: list[str]
    state: State
    warnings: list[Notice]
    missing: list[str] = field(default_factory=list)
    options: OptionValues = field(default_factory=dict)
    patterns: list[str] = field(default_factory=list)
    saved_options: OptionValues = field(default_factory=dict)
    from_config: bool = False
    overrides_config: bool = False


@dataclass(frozen=True)
class Event:
    """A change of state.

    Attributes:
        at: The wall-clock time, in ISO 8601.
        time_ns, start_ns: The run's length and its production start at that time, in ns.
        state, stalled: As for a run.
    """

    at: str
    time_ns: float | None
    state: State
    stalled: bool
    start_ns: float | None
