"""Units for a job whose own files give none, from the jobs that it may continue or copy."""

import math
from dataclasses import dataclass
from pathlib import Path

from rta_online.colvars.trajectory import FirstRows
from rta_online.memo import Memo
from rta_online.runs.job_names import name_from
from rta_online.runs.scanner import Output, Scanner
from rta_online.settings.claims import findings
from rta_online.settings.collect_claims import SetupFinder
from rta_online.store.records import Claim, Period


@dataclass(frozen=True)
class _Known:
    output: Output
    first_rows: FirstRows
    claim: Claim


def may_be_one_run(one: Path, other: Path) -> bool:
    """By the names of two trajectories."""
    return name_from(str(one)).may_continue(name_from(str(other)))


class RelatedUnits:
    """`borrowers` are the outputs whose units hang on other jobs' files."""

    def __init__(self, scanner: Scanner, setups: SetupFinder) -> None:
        self._scanner, self._setups = scanner, setups
        self._memo: Memo[list[_Known]] = Memo()
        self.scans = 0
        self.borrowers: set[Output] = set()

    def claims(self, output: Output, first_rows: FirstRows) -> list[Claim]:
        """One for each system of units among the related jobs."""
        self.borrowers.add(output)
        path = Path(f"{output.path}.colvars.traj")
        related = {
            known.claim.periods[0].value: known.claim
            for known in self._memo.get("since the scan", self.scans, self._jobs_with_units)
            if _same_beginning(first_rows, known.first_rows)
            or (
                first_rows.first_step != known.first_rows.first_step
                and first_rows.scalars.keys() & known.first_rows.scalars.keys()
                and may_be_one_run(path, Path(f"{known.output.path}.colvars.traj"))
            )
        }
        return list(related.values())

    def _jobs_with_units(self) -> list[_Known]:
        folders = self._scanner.folders.values()
        # An empty trajectory has no first rows yet.
        trajectories = [
            (folder.path, name, folder.files[name].inode, min(folder.files[name].size, 4096))
            for folder in folders
            for name in folder.watched
        ]

        def find() -> list[_Known]:
            outputs = [output for folder in folders for output in folder.outputs]
            return [job for o in outputs for job in self._units_of(o)] if self._any_nm() else []

        return self._memo.get(
            "while the files stay", (self._setups.files.edition, trajectories), find
        )

    def _any_nm(self) -> bool:
        """Only GROMACS has another unit of length, and only that is needed before reading."""
        folders = [folder.path for folder in self._scanner.folders.values() if folder.watched]
        indexes = {id(s): s for path in folders for s in self._setups.files.around(path)}.values()
        return any(index.run_input for index in indexes) or any(
            job.units == "gromacs" or (job.setup and "units" in job.setup.globals.settings)
            for index in indexes
            for item in index.items
            for job in (item.content.jobs if item.content else ())
        )

    def _units_of(self, output: Output) -> list[_Known]:
        known = []
        for first_rows, mtime, backup in self._setups.trajectories(output):
            claims = self._setups.files_of(output, first_rows, mtime, backup).claims
            if (found := findings(claims, 0, math.inf).get("units")) and found.value:
                claim = Claim("units", found.source, "related", [Period(0, found.value)])
                known.append(_Known(output, first_rows, claim))
        return known


def _same_beginning(one: FirstRows, other: FirstRows) -> bool:
    shared = one.scalars.keys() & other.scalars.keys()
    return one.first_step == other.first_step and any(
        len(head := one.scalars[name][:4].tolist()) > 1 and head == other.scalars[name][:4].tolist()
        for name in shared
    )
