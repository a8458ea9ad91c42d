"""Which runs must end together: walkers that share one bias, and the runs of one process."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from os.path import commonpath
from pathlib import Path

from rta_online.colvars.bias import Bias


@dataclass(frozen=True)
class SharingRun:
    """A current run whose bias is shared, and the folder in which it is written."""

    bias: Bias
    folder: Path


def fellow_walkers(runs: Mapping[str, SharingRun]) -> dict[str, list[str]]:
    """For each run, the others of its simulation: the nearest ones with the same colvar and grid.

    No file lists the walkers. Two simulations side by side stay apart, since each walker is nearer
    to its own fellows.
    """
    together = {run_id: {run_id} for run_id in runs}
    for run_id, run in runs.items():
        nearness = {
            other_id: _shared_depth(run.folder, other.folder)
            for other_id, other in runs.items()
            if other_id != run_id and _same_bias(run.bias, other.bias)
        }
        nearest = max(nearness.values(), default=0)
        joined = together[run_id].union(*(together[i] for i in nearness if nearness[i] == nearest))
        together |= dict.fromkeys(joined, joined)
    return {run_id: sorted(ids - {run_id}) for run_id, ids in together.items()}


def ending_together(
    newest_files: Mapping[str, str], fellows: Mapping[str, list[str]]
) -> dict[str, list[str]]:
    """For each run, those that are not its fellows but end with it all the same.

    They are in its own trajectory, or in that of one of its fellows.
    """
    by_file: dict[str, set[str]] = defaultdict(set)
    for run_id, file in newest_files.items():
        by_file[file].add(run_id)
    together = {run_id: by_file[file] for run_id, file in newest_files.items()}
    for run_id, others in fellows.items():
        joined = set[str]().union(*(together.get(one, ()) for one in (run_id, *others)))
        together |= dict.fromkeys(joined, joined)
    return {
        run_id: sorted(ids - {run_id, *fellows.get(run_id, ())}) for run_id, ids in together.items()
    }


def may_be_fellows(run: SharingRun, fellows: list[SharingRun], unread: set[Path]) -> list[Path]:
    """A trajectory that is as near as the known walkers may be one more of them."""
    depth = min(_shared_depth(run.folder, fellow.folder) for fellow in fellows)
    return [path for path in sorted(unread) if _shared_depth(run.folder, path.parent) >= depth]


def _shared_depth(one: Path, other: Path) -> int:
    return len(Path(commonpath([one, other])).parts)


def _same_bias(one: Bias, other: Bias) -> bool:
    same_grid = not (one.grid and other.grid) or one.grid.matches(other.grid)
    return one.colvar == other.colvar and same_grid
