"""The .rta file: a zip of a database and a manifest. Like the database, it is a stored format.

The manifest holds what evaluation needs besides the database, so no other file is ever opened.
Its records are listed in tests/store/format.txt: add fields only with defaults.
"""

import json
import lzma
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rta_online.colvars.bias import Bias
from rta_online.colvars.grids import Grid
from rta_online.errors import InputError
from rta_online.results import Notice
from rta_online.serial import to_json, typed
from rta_online.store.records import Context, Launch

SUFFIX = ".rta"
FORMAT, FORMAT_VERSION = "rta-online archive", 1
_MANIFEST, _DATABASE = "manifest.json", "runs.db"
_ZIP_MAGIC = b"PK\x03\x04"
_LARGEST_MANIFEST_BYTES = 1 << 29
# zipfile raises the last three for headers that have been garbled.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    ValueError,
    RuntimeError,
    OSError,
)


@dataclass(frozen=True)
class SourceFile:
    """`sha256` is that of its first `size` bytes. Both are None for a file that had been purged."""

    path: str
    size: int | None
    sha256: str | None


@dataclass(frozen=True)
class ListedTrajectory:
    path: Path
    size: int
    mtime_ns: int


@dataclass(frozen=True)
class ArchivedReading:
    grid: Grid
    gradient: list[float]
    counts: list[float] | None
    mended_bins: list[int]
    position: int | None


@dataclass(frozen=True)
class ArchivedGrids:
    """A run of grids without a trajectory, which the database does not hold."""

    stem: Path
    paths: list[str]
    readings: list[ArchivedReading]
    faults: list[Notice]
    context: Context
    bias: Bias
    beside_trajectory: bool


@dataclass(frozen=True)
class Manifest:
    """`written_at` is in seconds since 1970, and `combined` has the globs of `--combine`.

    The `trajectories`, `links`, `problems` and `notices` say how the folders stood at that time.
    `amounts` counts each job's frames, snapshots and settings, under a digest of its first bytes.
    They show whether a later archive holds all that this one does.
    """

    format: str
    format_version: int
    version: str
    written_at: float
    launch: Launch
    combined: list[str]
    symmetrise: bool
    sources: list[SourceFile]
    amounts: dict[str, float]
    trajectories: list[ListedTrajectory]
    links: dict[Path, Path]
    problems: dict[Path, Notice]
    notices: list[Notice]
    grids_only: list[ArchivedGrids]


def is_meant_as_an_archive(path: Path) -> bool:
    """By its name, or by being a zip file, which no trajectory is."""
    if not path.is_file():
        return path.suffix.lower() == SUFFIX and not path.exists()
    with path.open("rb") as stream:
        return path.suffix.lower() == SUFFIX or stream.read(len(_ZIP_MAGIC)) == _ZIP_MAGIC


def write_archive(path: Path, manifest: Manifest, database: Path) -> None:
    with path.open("wb") as stream:
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr(_MANIFEST, to_json(manifest))
            archive.write(database, _DATABASE)
        stream.flush()
        os.fsync(stream.fileno())


def read_manifest(path: Path) -> Manifest:
    with _opened(path) as archive:
        if archive.getinfo(_MANIFEST).file_size > _LARGEST_MANIFEST_BYTES:
            raise ValueError("its manifest is too large")
        fields = json.loads(archive.read(_MANIFEST))
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise _foreign(path)
        if fields.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{path} was written by a newer version of rta-online (archive format "
                f"{fields.get('format_version')}; this one knows {FORMAT_VERSION}); upgrade it"
            )
        try:
            return typed(Manifest, fields)
        except ValueError:
            raise ValueError("its manifest has been altered") from None


def unpack_database(path: Path, target: Path) -> None:
    """The copy is for upgrades and tallies to write to."""
    with _opened(path) as archive:
        if (size := archive.getinfo(_DATABASE).file_size) > shutil.disk_usage(target.parent).free:
            raise InputError(
                f"opening {path} needs {size:,} bytes in {target.parent.parent}; set TMPDIR"
            )
        with archive.open(_DATABASE) as packed, target.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"the archive {path} is damaged or cut short ({cause}); use another copy")


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """A member's CRC-32 is tested as it is read."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with stream:
        if not _ZIP_MAGIC.startswith(stream.read(len(_ZIP_MAGIC))) and not zipfile.is_zipfile(
            stream
        ):
            raise _foreign(path)
        try:
            with zipfile.ZipFile(stream) as archive:
                if not (parts := {_MANIFEST, _DATABASE} & set(archive.namelist())):
                    raise _foreign(path)
                if _MANIFEST not in parts:
                    raise ValueError("it has no manifest")
                yield archive
        except InputError:
            raise
        except KeyError:
            raise damaged(path, "it has no database") from None
        except _DAMAGE as error:
            raise damaged(path, error) from None


def _foreign(path: Path) -> InputError:
    return InputError(f"{path} is not an archive of rta-online, such as `rta-online export` writes")
