"""The whole pipeline in one call, with no daemon."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from rta_online.config import Config, load_config
from rta_online.display import html, words
from rta_online.errors import InputError
from rta_online.monitor.board import Board, Evaluation
from rta_online.monitor.full_results import Wanted, group_result, run_result
from rta_online.monitor.pipeline import Monitor
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.output.files import Outputs
from rta_online.output.progress import showing_progress
from rta_online.output.result import GroupResult, Result, RunResult
from rta_online.results import Notice
from rta_online.store.database import Database
from rta_online.transport.tables import read_table
from rta_online.units import ASSUMED_TEMPERATURE_K
from rta_online.version import __version__

File = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. `analysis[NAME]` gives a run by its id, or a group by its name.

    Attributes:
        runs: Each run, in the order of their ids.
        groups: The groups that the config file or the database defines.
        combined: With `combine=True`, the runs pooled as one group; else None.
        warnings: What concerns the folders and no one run, such as files that were left out.
        written: The files that `csv`, `plot` and `report` wrote.
    """

    runs: list[RunResult]
    groups: list[GroupResult]
    combined: GroupResult | None
    warnings: list[Notice]
    written: list[Path] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        """What `analyze --json` prints, as dictionaries and lists."""
        answer = {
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

        return write_reports(Path(folder).expanduser(), self._results(), self.warnings)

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
        rows = text.verdict_rows([result.to_json() for result in results])
        pooled = (result._repr_html_() for result in results if isinstance(result, GroupResult))
        return html.table(words.counted(len(self.runs), "run"), rows) + "".join(pooled) + left_out

    def _results(self) -> list[Result]:
        return [*filter(None, [self.combined]), *self.groups, *self.runs]


def analyze(
    path_or_paths: File | Iterable[File],
    *,
    config: File | None = None,
    db: File | None = None,
    threads: int | None = None,
    combine: bool = False,
    symmetrise: bool = False,
    diagnostics: float | None = None,
    propagator: float | None = None,
    lags: Sequence[float] | None = None,
    unbiased: File | Iterable[File] | None = None,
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
        path_or_paths: Folders, which are searched recursively, or trajectories.
        config: A TOML file of options and groups.
        db: A database to keep, so that the next call reads only what is new.
        threads: The count of threads that read; by default 2.
        combine: Whether to pool all runs as one group as well. Nothing is pooled unasked.
        symmetrise: Whether to pool each interval with its mirror image about `center`. The P
            of one leaflet then becomes that of the bilayer.
        diagnostics: The centre, in Å, of an interval whose survival, MSD, blocking curve and width
            scan are wanted.
        propagator: The starting point, in Å, of a propagator.
        lags: Its lag times in ps; by default 10, 100 and 1000.
        unbiased: Unbiased trajectories to compare it with.
        csv, plot, report: Where to write the profiles, a figure, and the folder of a report.
        progress: Whether a long read shows a progress bar.
        options: Any analysis flag, with underscores for dashes and in the flag's unit, such as
            `timestep=2` (fs), `start=50` (ns), `bounds=(-15, 15)` (Å) or `target="5%"`.

    Returns:
        The runs and groups, in Å, ps and kcal/mol, with run lengths in ns and P in cm/s.
    """
    if not (paths := _paths(path_or_paths)):
        raise InputError("no path was given")
    flags = {name: _plain(value) for name, value in options.items() if value is not None}
    daemon_flags = {"db": _path(db), "threads": threads}
    settings = load_config(paths, _path(config), flags, daemon_flags, flags_win=True)
    wanted = Wanted(symmetrise, diagnostics, propagator, _plain(lags) or (), _paths(unbiased or ()))
    outputs = Outputs(_path(csv), _path(plot), _path(report))
    _check_early(settings, wanted, outputs)
    with caught_up(settings, progress) as monitor:
        board = monitor.board
        _require_numbers(board, settings)
        together = monitor.combined() if combine else None
        runs = [run_result(run, wanted) for run in board.runs.values()]
        groups = [group_result(group, board, wanted) for group in board.groups.values()]
        combined = group_result(together, board, wanted) if together else None
    analysis = Analysis(runs, groups, combined, board.notices)
    evaluations: list[Evaluation | None] = [*board.runs.values(), *board.groups.values(), together]
    results: list[Result | None] = [*runs, *groups, combined]
    found = [(r, e.pooled) for r, e in zip(results, evaluations, strict=True) if r and e]
    analysis.written.extend(outputs.write(found, list(analysis), board.notices))
    return analysis


@contextmanager
def caught_up(config: Config, progress: bool) -> Iterator[Monitor]:
    """A monitor that has read all there is, on the named database or on a scratch one."""
    # Once glibc has seen a block this large freed, it keeps freed arrays instead of unmapping them.
    bytes(30 << 20)
    with ExitStack() as stack:
        kept = config.daemon.db
        path = kept or Path(stack.enter_context(tempfile.TemporaryDirectory()), "runs.db")
        database = stack.enter_context(Database(path, durable=kept is not None))
        monitor = stack.enter_context(Monitor(config, database, live=False))
        monitor.require_roots()
        monitor.scan()
        with showing_progress(monitor.bytes_to_read() if progress else 0) as advance:
            monitor.catch_up(advance)
        yield monitor


def _check_early(config: Config, wanted: Wanted, outputs: Outputs) -> None:
    """Mistakes that would otherwise show only after a long read."""
    layers = [config.defaults, config.flags, *config.per_run.values()]
    layers += [group.options for group in config.groups.values()]
    tables = [Path(t) for o in layers for t in (o.pmf_file, o.diffusivity_file) if t]
    kept = filter(None, (config.file, config.daemon.db))
    outputs.check([*config.roots, *wanted.unbiased, *tables, *kept])
    if (wanted.lags or wanted.unbiased) and wanted.propagator is None:
        raise InputError("--lags and --unbiased need --propagator Z0")
    for name, z in (("diagnostics", wanted.diagnostics), ("propagator", wanted.propagator)):
        if z is not None and (
            isinstance(z, bool) or not (isinstance(z, Real) and math.isfinite(z))
        ):
            raise InputError(f"--{name} takes a position in Å, not {z!r}")
    for path in wanted.unbiased:
        if not path.is_file():
            raise InputError(f"--unbiased: {path} is not a file")
    for layer in (config.defaults, config.flags):
        if layer.pmf_file:
            read_table(layer.pmf_file, quantity="free_energy", temperature_k=ASSUMED_TEMPERATURE_K)
        if layer.diffusivity_file:
            read_table(layer.diffusivity_file, quantity="diffusivity")


def _require_numbers(board: Board, config: Config) -> None:
    if any(run.pooled is not None for run in board.runs.values()):
        return
    causes = [reason for run in board.runs.values() for reason in run.decision.reasons]
    if not causes:
        colvars = config.flags.colvar or config.defaults.colvar
        what = ".colvars.traj with rows"
        if colvars:
            what = f"trajectory with a colvar named {' or '.join(colvars)}"
        causes = [f"no {what} was found in {', '.join(map(str, config.roots))}"]
    causes += [notice.message for notice in board.notices]
    raise InputError("\n".join(map(words.printable, dict.fromkeys(causes))))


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
