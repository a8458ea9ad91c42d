"""The whole pipeline in one call, with no daemon."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from rta_online.config import Config, load_config
from rta_online.display import html, words
from rta_online.errors import InputError
from rta_online.monitor.archives import opened_archive
from rta_online.monitor.board import Board, Evaluation, GroupEvaluation, RunEvaluation
from rta_online.monitor.full_results import Wanted, group_result, run_result
from rta_online.monitor.one_off import caught_up, one_off, remember_options
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.output.files import Outputs
from rta_online.output.result import GroupResult, Result, RunResult
from rta_online.results import Comparison, Notice
from rta_online.results.comparison import ranked, row_of
from rta_online.store.archive import is_meant_as_an_archive, read_manifest
from rta_online.transport.tables import read_table
from rta_online.units import ASSUMED_TEMPERATURE_K
from rta_online.version import __version__

File = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. `analysis[NAME]` gives a run by its id, or a group by its name.

    Attributes:
        runs: Each run, in the order of their ids.
        groups: The groups that the config file, the database or `group_by` defines.
        combined: With `combine=True`, the runs pooled as one group; else None.
        warnings: What concerns the folders and no one run, such as files that were left out.
        written: The files that `csv`, `plot` and `report` wrote.
        comparison: A row for each group, and for each run that is in none, by falling P.
    """

    runs: list[RunResult]
    groups: list[GroupResult]
    combined: GroupResult | None
    warnings: list[Notice]
    written: list[Path] = field(default_factory=list)
    comparison: Comparison = field(default_factory=Comparison)

    def to_json(self) -> dict[str, Any]:
        """What `analyze --json` prints, as dictionaries and lists."""
        answer = {
            "comparison": jsonable(self.comparison),
            "runs": [run.to_json() for run in self.runs],
            "warnings": jsonable(self.warnings),
            "version": __version__,
        }
        if self.groups:
            answer["groups"] = [group.to_json() for group in self.groups]
        return answer | ({"combined": self.combined.to_json()} if self.combined else {})

    def write_report(self, folder: File) -> list[Path]:
        """Write tables, figures, a methods paragraph, citations and provenance.

        Args:
            folder: Where to. It is made if need be, and an earlier report in it is replaced.

        Returns:
            The files that were written.
        """
        from rta_online.output.report.folder import write_reports

        return write_reports(
            Path(folder).expanduser(), self._results(), self.comparison, self.warnings
        )

    def __getitem__(self, name: str) -> Result:
        named = {result.label: result for result in self._results()}
        if name not in named:
            raise KeyError(f"{name!r} is no run or group; there are {', '.join(map(repr, named))}")
        return named[name]

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results())

    def __repr__(self) -> str:
        return f"<Analysis of {', '.join(map(repr, self._results()))}>"

    def __str__(self) -> str:
        return "\n".join(map(words.printable, text.analysis(self.to_json())))

    def _repr_html_(self) -> str:
        results, messages = self._results(), [warning.message for warning in self.warnings]
        left_out = html.table("Warnings about the folders", notes=messages) if messages else ""
        if len(results) == 1:
            return results[0]._repr_html_() + left_out
        if len(self.comparison) > 1:
            return self.comparison._repr_html_() + left_out
        rows = text.verdict_rows([result.to_json() for result in results])
        pooled = (result._repr_html_() for result in results if isinstance(result, GroupResult))
        return html.table(words.counted(len(self.runs), "run"), rows) + "".join(pooled) + left_out

    def _results(self) -> list[Result]:
        return [*filter(None, [self.combined]), *self.groups, *self.runs]


def analyze(
    path_or_paths: File | Iterable[File] = (),
    *,
    config: File | None = None,
    db: File | None = None,
    threads: int | None = None,
    combine: bool = False,
    group_by: str | Iterable[str] | None = None,
    symmetrise: bool = False,
    diagnostics: float | None = None,
    propagator: float | None = None,
    lags: Sequence[float] | None = None,
    unbiased: File | Iterable[File] | None = None,
    restrained: File | Iterable[File] | None = None,
    csv: File | None = None,
    plot: File | None = None,
    report: File | None = None,
    progress: bool = True,
    **options: Any,
) -> Analysis:
    """Read ABF runs as `rta-online analyze` does, and return all their numbers.

    Jobs are joined into runs, and the timestep, temperature and units come from the runs' own
    files. A run that lacks one of them is returned too, and its decision says what it needs. If
    there is no run to analyse at all, `InputError` says why.

    Equation: D = L²/(12τ) in each interval, and 1/P = ∫ exp(F/kT)/D dz.

    Args:
        path_or_paths: Folders, which are searched recursively, or trajectories; or one archive
            from `rta-online export`; or nothing, for what `db` holds.
        config: A TOML file of options and groups.
        db: A database to keep, so that the next call reads only what is new. On a daemon's
            database, the daemon's options and groups apply, under those that are given here.
        threads: The count of threads that read; by default 2.
        combine: Whether to pool all runs as one group as well. Nothing is pooled unasked.
        group_by: Globs such as "*". The runs in each folder that matches are pooled as a group.
        symmetrise: Whether to pool each interval with its mirror image about `center`. The P
            of one leaflet then becomes that of the bilayer.
        diagnostics: The centre, in Å, of an interval whose survival, MSD, blocking curve and width
            scan are wanted.
        propagator: The starting point, in Å, of a propagator.
        lags: Its lag times in ps; by default 10, 100 and 1000.
        unbiased: Unbiased trajectories to compare it with.
        restrained: Harmonically restrained runs of the same system, for D by PACF and VACF.
        csv, plot, report: Where to write the profiles, a figure, and the folder of a report.
        progress: Whether a long read shows a progress bar.
        options: Any analysis flag, with underscores for dashes and in the flag's unit, such as
            `timestep=2` (fs), `start=50` (ns), `bounds=(-15, 15)` (Å) or `target="5%"`.

    Returns:
        The runs and groups, in Å, ps and kcal/mol, with run lengths in ns and P in cm/s.
    """
    paths = _paths(path_or_paths)
    flags = {name: _plain(value) for name, value in options.items() if value is not None}
    archive = paths.pop() if len(paths) == 1 and is_meant_as_an_archive(paths[0]) else None
    globs = [group_by] if isinstance(group_by, str) else list(group_by or ())
    daemon_flags = {"db": _path(db), "threads": threads, "group_by": globs}
    given = load_config(paths, _path(config), flags, daemon_flags, flags_win=True)
    wanted = Wanted(symmetrise, diagnostics, propagator, _plain(lags) or (), _paths(unbiased or ()))
    wanted = replace(
        wanted, restrained=_paths(restrained or ()), timestep_flag=given.flags.timestep
    )
    outputs = Outputs(_path(csv), _path(plot), _path(report))
    _check_early(given, wanted, outputs, archive)
    with ExitStack() as stack:
        if archive:
            manifest = read_manifest(archive)
            found = stack.enter_context(opened_archive(archive, manifest, given))
            combine = combine or bool(manifest.combined)
            wanted = replace(wanted, symmetrise=symmetrise or manifest.symmetrise)
        else:
            monitor = stack.enter_context(caught_up(given, progress))
            found = one_off(monitor, given)
            remember_options(monitor, given)
        found.require_numbers()
        together = found.combined() if combine else None
        analysis = _analysis_of(found.board, together, wanted)
    evaluations = [*found.board.evaluations, together]
    results: list[Result | None] = [*analysis.runs, *analysis.groups, analysis.combined]
    pooled = [(r, e.pooled) for r, e in zip(results, evaluations, strict=True) if r and e]
    written = outputs.write(pooled, list(analysis), analysis.comparison, analysis.warnings)
    analysis.written.extend(written)
    return analysis


def _analysis_of(board: Board, together: GroupEvaluation | None, wanted: Wanted) -> Analysis:
    systems = replace(board, groups=board.groups | ({"": together} if together else {})).systems
    described = [together] if together else [one for one in systems if _is_under_abf(one)]
    if wanted.restrained and len(described) != 1:
        raise InputError(
            f"--restrained describes one system, but there are {len(described)}; give one system's "
            "folder, or pool its runs with --combine"
        )

    def result_of(one: RunEvaluation | GroupEvaluation) -> Any:
        own = wanted if one in described else replace(wanted, restrained=())
        return (
            run_result(one, own)
            if isinstance(one, RunEvaluation)
            else group_result(one, board, own)
        )

    every = [*board.evaluations, together] if together else board.evaluations
    results = {one: result_of(one) for one in every}
    rows = (
        row_of(one.summary, one.decision, one.permeability, one.pmf)
        for one in map(results.__getitem__, systems)
    )
    return Analysis(
        [results[run] for run in board.runs.values()],
        [results[group] for group in board.groups.values()],
        results[together] if together else None,
        board.notices,
        comparison=ranked(rows),
    )


def _is_under_abf(system: Evaluation) -> bool:
    """Restrained and unbiased runs may well lie in the same folder."""
    members = system.pooled.members if system.pooled else []
    return any(member.settings.bias and not member.settings.other_method for member in members)


def _check_early(config: Config, wanted: Wanted, outputs: Outputs, archive: Path | None) -> None:
    """Mistakes that would otherwise show only after a long read."""
    inputs = [*config.roots, *wanted.unbiased, *wanted.restrained, *map(Path, config.tables)]
    outputs.check([*inputs, *filter(None, (config.file, config.daemon.db, archive))])
    if archive and config.daemon.db:
        raise InputError(f"{archive} is an archive, which is read without a database")
    if (wanted.lags or wanted.unbiased) and wanted.propagator is None:
        raise InputError("--lags and --unbiased need --propagator Z0")
    for name, z in (("diagnostics", wanted.diagnostics), ("propagator", wanted.propagator)):
        if z is not None and (
            isinstance(z, bool) or not (isinstance(z, Real) and math.isfinite(z))
        ):
            raise InputError(f"--{name} takes a position in Å, not {z!r}")
    for name, paths in (("unbiased", wanted.unbiased), ("restrained", wanted.restrained)):
        for path in (path for path in paths if not path.is_file()):
            raise InputError(f"--{name}: {path} is not a file")
    # A database may hold a table that has been purged.
    is_kept = config.daemon.db is not None and config.daemon.db.exists()
    if is_kept and not all(Path(table).exists() for table in config.tables):
        return
    for layer in (config.defaults, config.flags):
        if layer.pmf_file:
            read_table(layer.pmf_file, quantity="free_energy", temperature_k=ASSUMED_TEMPERATURE_K)
        if layer.diffusivity_file:
            read_table(layer.diffusivity_file, quantity="diffusivity")


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file).expanduser()


def _paths(files: File | Iterable[File]) -> list[Path]:
    listed = [files] if isinstance(files, str | PathLike) else files
    return [Path(file).expanduser() for file in listed]


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, as Python's."""
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
