"""A config as it is stored, so that results can be had again without its file and flags."""

from pathlib import Path
from typing import Literal

from rta_online.config import Config, DaemonOptions, GroupConfig
from rta_online.options import Options
from rta_online.serial import from_json
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.records import ConfigRecord, GroupRecord, Launch, Source
from rta_online.store.repair import repair


def launch_of(config: Config) -> Launch:
    groups = config.groups.items()
    return Launch(
        [str(root) for root in config.roots],
        str(config.file) if config.file else None,
        config.flags.given(),
        ConfigRecord(
            config.defaults.given(),
            {pattern: options.given() for pattern, options in config.per_run.items()},
            {name: GroupRecord(one.patterns, one.options.given()) for name, one in groups},
            config.daemon.group_by,
            config.daemon.exclude,
            config.links,
            config.glob_folders,
            config.home,
            config.flags_win,
        ),
    )


def config_of(launch: Launch) -> Config:
    """It looks at no file. From before 0.3.0, it lacks what the config file said."""
    kept = launch.contents or ConfigRecord()
    groups = kept.groups.items()
    return Config(
        roots=[Path(root) for root in launch.roots],
        flags=Options.stored(launch.flags),
        defaults=Options.stored(kept.defaults),
        per_run={pattern: Options.stored(values) for pattern, values in kept.per_run.items()},
        groups={name: GroupConfig(one.runs, Options.stored(one.options)) for name, one in groups},
        daemon=DaemonOptions(group_by=kept.group_by, exclude=kept.exclude),
        file=Path(launch.config) if launch.config else None,
        flags_win=kept.flags_win,
        links=kept.links,
        glob_folders=kept.glob_folders,
        home=kept.home,
    )


def stored_launch(database: Database, command: Literal["serve", "analyze"]) -> Launch | None:
    rows = database.select(schema.launches.select().where(schema.launches.c.command == command))
    return from_json(Launch, rows[0].record) if rows else None


def known_trajectories(database: Database) -> list[Path]:
    """They say where to look, if no daemon has served the database."""
    if database.is_writer:
        repair(database)
    return [Path(source.path) for source in database.records(schema.sources, Source).values()]
