"""The options and units to read a trajectory with, settled before its run is known."""

from collections.abc import Iterator
from pathlib import Path

from rta_online.colvars.labels import colvar_columns
from rta_online.colvars.trajectory import FirstRows
from rta_online.config import Config
from rta_online.options import Options
from rta_online.runs.registry import Registry, readable_id
from rta_online.settings.inherited_units import may_be_one_run
from rta_online.settings.run_settings import facts_with, unit_system
from rta_online.store.catalog import Catalog
from rta_online.store.records import Source


class Foresight:
    def __init__(self, catalog: Catalog, registry: Registry, config: Config) -> None:
        self._catalog, self._registry, self._config = catalog, registry, config

    def options(self, path: Path, first_rows: FirstRows, source: Source | None) -> Options:
        """Those of the runs that it feeds; for a new file, of those that it would found or join."""
        options: Options = self._config.options_for("", [str(path)], Options())
        if runs := self._registry.runs_of(source.id) if source else []:
            layers: list[Options] = [run.settings.options for run in runs]
        else:
            layers = [*self._of_runs_to_join(path, first_rows), *self._by_id(path, first_rows)]
            layers = [layer for layer in layers if layer.units != options.units or layer.colvar]
        return options.overridden_by(*(Options(units=o.units, colvar=o.colvar) for o in layers))

    def scale(self, source: Source, options: Options) -> float:
        """Å per unit of length: by the options, its own files, or those of the rest of its run."""
        of_runs = (run.settings.facts.get("units") for run in self._registry.runs_of(source.id))
        units = facts_with(options, source.context.facts).get("units")
        return unit_system(units or next(filter(None, of_runs), None)).angstroms

    def _by_id(self, path: Path, first_rows: FirstRows) -> list[Options]:
        """The config can name a run by the id that its first job is about to give it."""
        config = self._config
        columns = colvar_columns(first_rows.columns) if config.per_run else []
        ids = (readable_id(path, column, config, ()) for column in columns)
        return [config.options_for(run_id, [str(path)], Options()) for run_id in ids]

    def _of_runs_to_join(self, path: Path, first_rows: FirstRows) -> Iterator[Options]:
        if first_rows.first_step > 0 and any(o.units for o in self._config.per_run.values()):
            for other in (Path(source.path) for source in self._catalog.sources.values()):
                if may_be_one_run(path, other):
                    yield from (Options(units=o.units) for o in self._by_id(other, first_rows))
        if not (self._config.per_run or self._registry.has_saved_options):
            return
        for run in self._registry.runs.values():
            if (
                run.settings.options.units not in (None, self._config.flags.units)
                and run.settings.column in first_rows.columns
                and (first_rows.first_step > 0 or run.chain.pieces[0].first_step > 0)
                and any(may_be_one_run(path, Path(other)) for other in run.settings.paths)
            ):
                yield Options(units=run.settings.options.units)
