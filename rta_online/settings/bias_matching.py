"""Matches each ABF bias to its column and its grid files."""

from collections.abc import Iterator
from dataclasses import replace

from rta_online.colvars import names
from rta_online.colvars.bias import Bias, abf_on, configured_bias, has_fixed_grid
from rta_online.colvars.grids import Grid, MultidimensionalGridError
from rta_online.colvars.labels import column_names, colvar_columns, prefixed
from rta_online.colvars.setup import ColvarsSetup
from rta_online.colvars.trajectory import FirstRows
from rta_online.colvars.validity import findings_on, other_method
from rta_online.errors import InputError
from rta_online.messages import biases as say
from rta_online.messages.publishing import restrained_run, steered_run
from rta_online.messages.setup_files import Why
from rta_online.results import Notice
from rta_online.runs.grid_files import GridFiles, grid_files, stems_of
from rta_online.runs.scanner import Output, Scanner
from rta_online.settings.collect_claims import SetupFinder
from rta_online.settings.inherited_units import RelatedUnits
from rta_online.store.records import Context

_SHARED_TOTAL = "all"
_WALL_OVERSHOOT_BINS = 20


class ContextFinder:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self.setups = SetupFinder(scanner)
        self._related = RelatedUnits(scanner, self.setups)
        self._edition = 0

    def to_review(self) -> set[Output]:
        """The outputs for which something may have changed far from their own folders."""
        files, outputs = self.setups.files, set()
        self._related.scans += 1
        if files.has_news_elsewhere():
            outputs = {o for folder in self._scanner.folders.values() for o in folder.outputs}
        if self._edition != files.edition:
            outputs |= set(filter(self._scanner.trajectories, self._related.borrowers))
        self._edition = files.edition
        return outputs

    def find(
        self, output: Output, first_rows: FirstRows, mtime: float, chosen: list[str], backup: bool
    ) -> Context:
        """`chosen` are the columns that the user asked for, if any.

        A trajectory that is a `backup` has the grid of the grids' backups, which may be another.
        """
        found = self.setups.files_of(output, first_rows, mtime, backup)
        if all(claim.setting != "units" for claim in found.claims):
            found = replace(found, claims=found.claims + self._related.claims(output, first_rows))
        stems = stems_of(self._scanner.folders[output.folder], output.prefix)
        if backup:
            stems = {label: replace(files, backups_first=True) for label, files in stems.items()}
        context, setup = found.context(first_rows.first_step), found.setup
        if setup is not None and _shows_the_method(setup, stems):
            context = replace(context, other_methods=_other_methods(setup))
            config = None if backup else str(found.configs[0])
            biases = dict(self._configured(setup, stems, output, config))
            for column, bias in biases.items():
                if prefixed("r_", column) in first_rows.columns:
                    biases[column] = replace(bias, extended=True)
            return replace(context, biases=_with_the_rest(biases, stems), echoed=setup.echoed)
        if restrained := _with_a_restraints_centre(first_rows, stems):
            return replace(context, other_methods=restrained)
        biases, notices = _inferred(stems, first_rows, chosen)
        return replace(context, biases=biases, notices=notices)

    def without_trajectory(self, output: Output) -> Context:
        """For a prefix that has only grids. Without a config it has no biases."""
        found = self.setups.files_of(output, None, 0.0)
        if found.setup is None:
            return found.context(0)
        stems = stems_of(self._scanner.folders[output.folder], output.prefix)
        biases = dict(self._configured(found.setup, stems, output, str(found.configs[0])))
        others = _other_methods(found.setup) if not (biases or _has_abf_counts(stems)) else {}
        return replace(found.context(0), biases=_with_the_rest(biases, stems), other_methods=others)

    def _configured(
        self, setup: ColvarsSetup, stems: dict[str, GridFiles], output: Output, config: str | None
    ) -> Iterator[tuple[str, Bias]]:
        """The grids are checked against `config`, if that is given."""
        colvars, biases = setup.of_kind("colvar"), setup.of_kind("abf")
        # Colvars puts the bias into the names only when several biases write PMFs.
        alone = len(biases) + len(setup.of_kind("metadynamics")) == 1
        for colvar, column in zip(colvars, column_names(c.name for c in colvars), strict=True):
            if (abf := abf_on(setup, colvar)) is None:
                continue
            bias = configured_bias(setup, abf, colvar)
            bias = replace(bias, findings=findings_on(setup, abf, colvar))
            # A config on disk may have gained or lost a bias since the job ran. Its echo has not.
            labels = ["", abf.name] if alone else [abf.name, ""]
            labels = labels[: 1 if setup.echoed or len(biases) > 1 else 2]
            totals = [f"{label}.{_SHARED_TOTAL}".lstrip(".") for label in labels]
            in_order = [*totals, *labels] if bias.shared else [*labels, *totals]
            candidates = [stems[label] for label in in_order if label in stems]
            if bias.shared and not any(label in stems for label in totals):
                candidates = [*self._shared_total(output, abf.name, alone), *candidates]
            found = bias if bias.refusal else _with_files(bias, candidates)
            if config and found.stem and found.grid and bias.grid and has_fixed_grid(abf, colvar):
                doubts = _differences(found.stem, found.grid, config, bias.grid)
                found = replace(found, doubts=doubts)
            yield column, found

    def _shared_total(self, output: Output, bias: str, alone: bool) -> list[GridFiles]:
        """Only walker 0 writes the grids that bias all walkers, and their history."""
        ending = f".{_SHARED_TOTAL}" if alone else f".{bias}.{_SHARED_TOTAL}"
        folders = self._scanner.folders
        parent = folders.get(output.folder.parent)
        for paths in ([output.folder], parent.subfolders if parent else []):
            found = [
                files
                for path in paths
                if path in folders
                for stem, files in grid_files(folders[path]).items()
                if stem.endswith(ending)
            ]
            same_job = [files for files in found if files.stem == output.prefix + ending]
            if len(match := same_job or found) == 1:
                return match
        return []


def _has_abf_counts(stems: dict[str, GridFiles]) -> bool:
    return any(
        files.has_counts and not names.is_other_bias(label) for label, files in stems.items()
    )


def _shows_the_method(setup: ColvarsSetup, stems: dict[str, GridFiles]) -> bool:
    """A config on disk that has no ABF, beside the counts of ABF, is not what the job ran with."""
    if setup.of_kind("abf"):
        return True
    return setup.whole and not _has_abf_counts(stems)


def _other_methods(setup: ColvarsSetup) -> dict[str, Notice]:
    colvars = setup.of_kind("colvar")
    return {
        column: other_method(setup, colvar)
        for colvar, column in zip(colvars, column_names(c.name for c in colvars), strict=True)
        if abf_on(setup, colvar) is None
    }


def _with_a_restraints_centre(
    first_rows: FirstRows, stems: dict[str, GridFiles]
) -> dict[str, Notice]:
    """Without a config, a column x0_z still shows a restraint on z, and whether that moves."""
    centres = {c: first_rows.scalars.get(prefixed("x0_", c)) for c in first_rows.columns}
    return {
        column: (steered_run if len(set(values)) > 1 else restrained_run)(column)
        for column, values in centres.items()
        if values is not None and not _has_abf_counts(stems)
    }


def _path(files: GridFiles) -> str:
    return str(files.folder.path / files.stem)


def _with_files(bias: Bias, candidates: list[GridFiles]) -> Bias:
    """The first set that has the configured grid; failing that, the first."""
    readable = []
    for files in candidates:
        try:
            readable.append((files, files.grid()))
        except MultidimensionalGridError as error:
            if len(candidates) == 1:
                return replace(bias, refusal=say.multidimensional(f"see {_path(files)}.*; {error}"))
        except InputError as error:
            return replace(bias, refusal=say.unusable_grids(_path(files), str(error)))
    if not readable:
        return bias
    # A set that is being rewritten has no grid for a moment, and must not lose its place.
    fitting = (
        item for item in readable if not (item[1] and bias.grid) or item[1].matches(bias.grid)
    )
    files, grid = next(fitting, readable[0])
    return replace(
        bias,
        stem=_path(files) if grid else None,
        grid=grid or bias.grid,
        extended=bias.extended or (bias.name is None and files.has_czar),
    )


def _differences(stem: str, grid: Grid, config: str, declared: Grid) -> list[Notice]:
    """Colvars moves the upper boundary to make room for a whole number of bins."""
    found, given = ((g.lower, g.upper, g.width) for g in (grid, declared))
    slack = (0.01 * grid.width, 1.01 * grid.width, 1e-4 * grid.width)
    if all(abs(a - b) <= most for a, b, most in zip(found, given, slack, strict=True)):
        return []
    return [say.grid_differs(stem, found, config, given)]


def _with_the_rest(biases: dict[str, Bias], stems: dict[str, GridFiles]) -> dict[str, Bias]:
    """Note the ABF grids under the prefix that no bias got. A walker's own are no such."""
    taken = {bias.stem for bias in biases.values()}
    shared = any(bias.shared for bias in biases.values())
    rest = {
        _path(files): str(Why.OTHER_GRIDS)
        for label, files in stems.items()
        if files.has_counts and not names.is_other_bias(label) and _path(files) not in taken
    }
    return {key: replace(bias, passed_over={} if shared else rest) for key, bias in biases.items()}


def _inferred(
    stems: dict[str, GridFiles], first_rows: FirstRows, chosen: list[str]
) -> tuple[dict[str, Bias], list[Notice]]:
    """Without a config: the only colvar, the one a bias is named after, or the one in its grid."""
    columns = [name for name in colvar_columns(first_rows.columns) if name in first_rows.scalars]
    stems = {label: files for label, files in stems.items() if not names.is_other_bias(label)}
    stems = {label: files for label, files in stems.items() if files.has_counts} or stems
    candidates: dict[str, list[GridFiles]] = {}
    unmatched, refused, starts_inside = [], set(), set()
    for label, files in stems.items():
        named = [c for c in columns if label == c or label.endswith((f"_{c}", f".{c}", f"-{c}"))]
        try:
            grid = files.grid()
        except InputError:
            refused.add(files.stem)
            for column in columns:
                candidates.setdefault(column, []).append(files)
            continue
        inside = [c for c in columns if grid and _starts_inside(first_rows, c, grid)]
        starts_inside |= {(column, files.stem) for column in inside}
        picked = [c for c in chosen if c in inside] if len(stems) == 1 else []
        if match := next((m for m in (columns, named, inside, picked) if len(m) == 1), None):
            candidates.setdefault(match[0], []).append(files)
        elif grid:
            unmatched.append(files.stem)
    biases = {}
    for column, sets in candidates.items():
        totals = [files for files in sets if files.stem.endswith(f".{_SHARED_TOTAL}")]
        usable = totals or [files for files in sets if files.stem not in refused] or sets[:1]
        usable = [files for files in usable if (column, files.stem) in starts_inside] or usable
        bias = Bias(column, extended=prefixed("r_", column) in first_rows.columns)
        # Where several fit, their counts decide when they are read.
        last = max(usable, key=lambda files: files.stem)
        rest = {_path(f): str(Why.AMBIGUOUS_GRIDS) for f in sets if f is not last and not totals}
        biases[column] = _with_files(replace(bias, shared=bool(totals), passed_over=rest), [last])
    return biases, [say.bias_unmatched(unmatched)] if unmatched else []


def _starts_inside(first_rows: FirstRows, column: str, grid: Grid) -> bool:
    margin = _WALL_OVERSHOOT_BINS * grid.width
    values = first_rows.scalars[column][:8]
    return bool(
        values.size and ((values > grid.lower - margin) & (values < grid.upper + margin)).all()
    )
