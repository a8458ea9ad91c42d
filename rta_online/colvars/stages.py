"""What a log or an input says: its jobs, each a sequence of stages with their settings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Literal

from rta_online.colvars.setup import ColvarsSetup
from rta_online.colvars.text import to_number

# A number; or the text that could not be followed to one; or None where the file is silent.
Value = float | str | None
# Unlike other text, this may stand for another number at each step. Brackets mark it as unknown.
VARIES = "[varies]"
# A LAMMPS job that reads a restart file need not name its units, which `timestep 2` needs.
_IN_TIME_UNITS = " in the engine's unit of time"
FS_PER_TIME_UNIT = {"real": 1.0, "metal": 1000.0}


@dataclass(frozen=True)
class Stage:
    """Consecutive steps under the same settings. `steps` is None if it cannot be followed."""

    steps: int | None
    timestep_fs: Value
    temperature_k: Value


@dataclass(frozen=True)
class EngineJob:
    """The stages that wrote, or would write, one trajectory.

    `output` may hold variables that could not be followed. `uses_colvars` is None where the file
    does not say. `first_step` is Colvars' step at the start, if a log gives it. The stages count
    from there, or with `from_step_zero` from step 0. With `is_a_record` their lengths are what
    the engine logged, so that the file says nothing of later steps. If the job `has_ended`
    in good order, there were none. `methods` are the engine's own biases and boosts, by keyword.
    If it `hides_its_temperature` from Colvars, that takes it to be 0 K.
    """

    stages: tuple[Stage, ...] = ()
    units: str | None = None
    output: str | None = None
    restart: str | None = None
    colvars_files: tuple[str, ...] = ()
    setup: ColvarsSetup | None = None
    uses_colvars: bool | None = None
    first_step: int | None = None
    from_step_zero: bool = False
    is_a_record: bool = False
    has_ended: bool = False
    methods: tuple[str, ...] = ()
    hides_its_temperature: bool = False

    @property
    def steps(self) -> int | None:
        return total_steps(self.stages)


@dataclass(frozen=True)
class SetupFile:
    """`includes` are the files that it sources, whether or not they could be read."""

    kind: Literal["log", "input", "colvars"]
    jobs: tuple[EngineJob, ...]
    includes: tuple[Path, ...] = ()


def is_literal(text: str) -> bool:
    """Whether no variable or command is left in the text."""
    return "$" not in text and "[" not in text


def positive(text: str | None, factor: float = 1.0) -> Value:
    """The positive number that the text spells, times the factor; or else the text."""
    number = to_number(text)
    if number is None:
        return VARIES if text and VARIES in text else text
    return round(number * factor, 9) if number > 0 else text


def in_time_units(text: str | None) -> Value:
    return text + _IN_TIME_UNITS if text and to_number(text) else positive(text)


def in_fs(value: Value, units: str | None) -> Value:
    """A timestep that `in_time_units` left open, now that the units may be known."""
    if isinstance(value, str) and value.endswith(_IN_TIME_UNITS) and units in FS_PER_TIME_UNIT:
        return positive(value.removesuffix(_IN_TIME_UNITS), FS_PER_TIME_UNIT[units])
    return value


def step_count(text: str | None) -> int | None:
    number = to_number(text)
    return int(number) if number is not None and 0 <= number < 2**62 else None


def total_steps(stages: Iterable[Stage]) -> int | None:
    counts = [stage.steps for stage in stages]
    return None if None in counts else sum(count or 0 for count in counts)


def common(values: Iterable[Value]) -> Value:
    """The value that all have: None if there are none, and VARIES if they differ."""
    distinct = set(values)
    return VARIES if len(distinct) > 1 else next(iter(distinct), None)


class Timeline:
    """An engine's state, as text, and the stages that were run so far.

    Each stage is kept with its job's key, whose meaning is the engine's own.
    """

    def __init__(self) -> None:
        self.state: dict[str, str] = {}
        self.runs: list[tuple[tuple[str, ...], Stage]] = []

    def copy(self) -> "Timeline":
        twin = Timeline()
        twin.state, twin.runs = dict(self.state), list(self.runs)
        return twin

    def restore(self, earlier: "Timeline") -> None:
        self.state, self.runs = dict(earlier.state), list(earlier.runs)

    def add(self, job: tuple[str, ...], stage: Stage) -> None:
        if self.runs and self.runs[-1][0] == job:
            last = self.runs[-1][1]
            if replace(last, steps=stage.steps) == stage:
                stage = replace(stage, steps=total_steps([self.runs.pop()[1], stage]))
        self.runs.append((job, stage))

    def jobs(self) -> list[tuple[tuple[str, ...], tuple[Stage, ...]]]:
        """Each job's stages. `run 0` is none, unless the job has nothing else."""
        jobs = []
        for job, runs in groupby(self.runs, key=lambda run: run[0]):
            stages = [stage for _, stage in runs]
            moving = Timeline()
            for stage in [stage for stage in stages if stage.steps != 0] or stages[-1:]:
                moving.add(job, stage)
            jobs.append((job, tuple(stage for _, stage in moving.runs)))
        return jobs

    def either(self, branches: Sequence[Callable[[], object]], bounded: bool = True) -> None:
        """Follow each of the branches of which one is taken. Where they differ, it is unknown.

        With `bounded` off, a branch may also be taken many times.
        """
        before, outcomes = self.copy(), []
        try:
            for branch in branches:
                self.state, self.runs = dict(before.state), []
                branch()
                outcomes.append(self.copy())
        finally:
            self.restore(before)
        for key in {key for outcome in outcomes for key in outcome.state} | set(before.state):
            if (text := common(outcome.state.get(key) for outcome in outcomes)) is None:
                del self.state[key]
            else:
                self.state[key] = str(text)
        ran = [outcome.jobs() for outcome in outcomes]
        for job in dict.fromkeys(job for jobs in ran for job, _ in jobs):
            ways = [[s for key, stages in jobs if key == job for s in stages] for jobs in ran]
            self.add(job, _whichever(ways, bounded))

    def repeat(self, body: Callable[[], object]) -> None:
        """Follow a loop that runs an unknown number of times."""

        def twice() -> None:
            body()
            body()

        # After one round, all that the body changes is unknown, as it is in any later round.
        runs = list(self.runs)
        self.either([lambda: None, twice])
        self.runs = runs
        self.either([lambda: None, twice], bounded=False)


def _whichever(ways: list[list[Stage]], bounded: bool) -> Stage:
    stages = [stage for way in ways for stage in way]
    timestep = common(stage.timestep_fs for stage in stages)
    temperature = common(stage.temperature_k for stage in stages)
    lengths = {total_steps(way) for way in ways}
    # The longest way will do for a stage that is of no use anyway, such as an optional heating.
    usable = len(lengths) == 1 or VARIES in (timestep, temperature)
    known = bounded and usable and None not in lengths
    return Stage(max(length or 0 for length in lengths) if known else None, timestep, temperature)
