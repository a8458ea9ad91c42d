"""Faults of the database."""

from pathlib import Path

from rta_online.messages.coding import coded


@coded("storage_failed")
def storage_failed(cause: Exception) -> str:
    """The database cannot be read or written, often because the disk is full.

    Remove the cause that the message names. Nothing is lost, and reading resumes by itself.
    """
    return f"{cause}. Reading will resume once that is mended."


@coded("store_damaged")
def store_damaged(database: Path, parts: list[str], copy: Path) -> str:
    """Something in the database has changed since it was stored, as happens on a failing disk.

    Check the disk. What was damaged is read again from the simulation's files. If they are gone,
    restore them or a backup of the database. [Set lost options again](deployment.md#damage).
    """
    return (
        f"The database {database} was damaged in {'; '.join(parts)}. None of that is used, and it "
        f"is read again from the files that are still there. {copy} is the database as it was."
    )


@coded("store_damaged")
def frames_lost(path: str) -> str:
    return (
        f"What the database held of {path} was damaged, and that file has not been read again. "
        "The results rest on the rest of the run. If you have the file, put it back."
    )


@coded("store_damaged")
def options_lost(run_id: str) -> str:
    return (
        f"The options that were saved for {run_id} were damaged in the database, and are not in "
        "force. Save its options again, or save none to go on without them."
    )


@coded("store_damaged")
def group_lost(name: str) -> str:
    return (
        f"The group {name} was damaged in the database, so any run may belong to it. Define the "
        "group again, or delete it."
    )


def damaged_row(database: Path, table: str) -> str:
    return f"the database {database} has a damaged row in its table {table}; `serve` repairs that"


def beyond_repair(database: Path, cause: str) -> str:
    return (
        f"the database {database} is damaged beyond repair ({cause}); put a backup in its place, "
        "or move it away so that the files are read into a new one"
    )


@coded("stored_options_unused")
def stored_options_unused(roots: list[str]) -> str:
    """The database holds the options of a daemon or of an earlier call, but for other paths.

    To have them used, give only paths that they were for. Otherwise give the options again.
    """
    return f"The stored options are not used, since they are only for {', '.join(roots)}."
