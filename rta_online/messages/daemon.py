"""Faults of the watched folders, the config, the database and rta-online itself."""

from pathlib import Path

from rta_online.messages.coding import coded, sentence


@coded("refused")
def refused(cause: Exception) -> str:
    """The run or group cannot be analysed: it is 2-D ABF, past a limit, or an option does not fit.

    Follow the message.
    """
    return sentence(cause)


@coded("celsius_suspected")
def celsius_suspected(temperature_k: float) -> str:
    """The temperature that you gave is below 100 K, so it may have been meant in °C.

    Give it in K. If it is right, nothing.
    """
    return (
        f"The temperature was given as {temperature_k:g} K. If you meant °C, set it to "
        f"{temperature_k + 273.15:g}."
    )


@coded("glob_unmatched")
def glob_unmatched(config: Path | None, pattern: str) -> str:
    """A `[runs."GLOB"]` table of the config file matches no run, or `--group-by` no folder.

    Correct the glob, unless that run has yet to start.
    """
    return f'[runs."{pattern}"] in {config} matches no run, so its options are not used.'


@coded("glob_unmatched")
def no_folder_to_group(pattern: str) -> str:
    return (
        f"--group-by {pattern} matches no folder that holds a run. The glob starts at the watched "
        "folder, and needs quotes in a shell."
    )


@coded("path_missing")
def path_missing(path: Path) -> str:
    """A watched path is not there.

    Nothing; reading resumes when it returns.
    """
    return f"{path} does not exist."


@coded("link_not_followed")
def link_not_followed(link: Path, target: Path) -> str:
    """A link leads out of the watched folders.

    Watch its target too.
    """
    return f"{link} leads outside the watched folders; to read it, watch {target} too."


@coded("unreadable")
def unlistable(folder: Path, cause: str | None) -> str:
    return f"Cannot list {folder}: {cause}."


@coded("unreadable")
def badly_named(path: str) -> str:
    return f"{path} is not named in UTF-8; rename it."


@coded("stop_file_failed")
def stop_file_failed(path: Path, cause: str | None) -> str:
    """The stop file cannot be written or removed.

    Check the folder's permissions.
    """
    return f"Cannot update {path}: {cause}."


@coded("other_options")
def other_options(database: Path) -> str:
    """`should-stop` would have to judge by other options than the daemon does.

    Leave out the options and `--db`, or give the daemon's database.
    """
    return f"{database} is in use by a process that may have other options."


@coded("other_options")
def served_elsewhere(target: str, database: Path) -> str:
    return (
        f"{target} was served with the options in {database}. Give that as --db, or give the "
        "options to judge by, such as --target."
    )


@coded("internal_error")
def internal_error(activity: str, error: Exception) -> str:
    """There is a fault in rta-online. Other runs go on.

    Report it, with the traceback from the log.
    """
    return f"{activity} failed: {error!r}."
