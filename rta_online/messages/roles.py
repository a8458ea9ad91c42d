"""What `inspect` says of a file. A role's code is its name in lower case."""

from enum import StrEnum
from typing import NamedTuple


class WordedRole(NamedTuple):
    """A role whose sentence holds values, or comes from elsewhere."""

    code: str
    message: str


class Role(StrEnum):
    FRAMES = "It gives the frames from step {first:,} to {last:,}."
    REPLACED = "It gives the frames from step {first:,} to {last:,}, of a run that was replaced."
    DAMAGED_ROWS = "{role} Damaged rows are left out: {count:,}."
    COPY = "It only repeats frames that another file holds."
    ABANDONED = "A later job restarted from before it, so its frames are left out."
    MERGE_JOB = "It is of a job without steps, which only joins the grids that it was given."
    FORGOTTEN = "Its run was forgotten, and returns once the file grows."
    FORGOTTEN_GRIDS = "Its run was forgotten, and returns once these grids are written again."
    NOT_CHOSEN = "None of its colvars has an ABF bias or is named by --colvar."
    NOT_YET_READ = "It has not been read yet."
    EXCLUDED = "The config's `exclude` keeps it from being read."
    HIDDEN_FOLDER = "It is a hidden folder, which is not searched. To watch it, give its path."
    BROKEN_LINK = "It is a link to something that is not there."
    UNKNOWN_NAME = (
        "Its name is not one that Colvars, an engine's backups, gzip, xz or bzip2 would give."
    )

    SNAPSHOT = "It gives a PMF snapshot."
    HISTORY = "It gives the history of the PMF."
    GRIDS_ONLY = "It gives a PMF. There is no trajectory for D(z)."
    OTHER_JOB = "It is left from another job under this prefix."
    NO_SAMPLES = "It holds no samples, or is just being written."
    OTHER_BIAS = "It is not the output of an ABF bias."
    EXTENDED_COORDINATE = "It describes the extended coordinate. The PMF of z is CZAR's."
    UNUSED_UI = "It is of the UI estimator, whose latest .grad and .count serve where CZAR is off."
    STALE_CZAR = "It is CZAR's, but this job is not eABF."
    LOCAL_GRIDS = "It holds one walker's share. The total of all walkers is used."
    TWIN = "The same file is there uncompressed."
    COPIED_GRIDS = "It repeats grids that are read from elsewhere."
    STRAY_GRIDS = "No trajectory has its prefix. To see its PMF, analyze it in a folder of its own."
    JOB_WITHOUT_TRAJECTORY = "It is of a job of this run whose trajectory is not beside it."
    NO_BIAS = "It was matched to no colvar of a readable trajectory."

    UNUSED_ZGRAD = "It is a step on the way to CZAR's gradient, which is read instead."
    EARLIER_STATE = "It is an earlier copy of a state file, or belongs to no trajectory."
    NO_OUTPUT = "No Colvars output of its job was found."

    @property
    def code(self) -> str:
        return self.name.lower()


NO_SOURCE = "No file or option gives it."
