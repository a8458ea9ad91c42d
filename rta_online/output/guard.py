"""Keeps every command from writing over an input.

A slip such as `--csv runs/*/abf.colvars.traj` names a trajectory as the output. No list of an
engine's files can be complete, so the rule is turned round: a file that exists is replaced only if
it is an earlier output, or holds no data.
"""

import os
import re
import zipfile
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from rta_online.colvars.names import is_output_file
from rta_online.colvars.text import decode
from rta_online.errors import InputError

SIGNATURE = "Written by rta-online"
_HEAD_BYTES = 1 << 16
_LONGEST_NAME, _LONGEST_FOLDER_NAME_BYTES = 80, 240
_OUTPUT_SUFFIXES = (".csv", ".png", ".pdf", ".svg")
_BESIDE_A_DATABASE = ("", ".lock", ".token", "-journal")
_IMAGE = re.compile(rb"\x89PNG\r\n|%PDF-|\s*(?:<[?!][^>]*>\s*)*<svg\b")
_OWN_TEXT = re.compile(
    r"[\w,]+,(?:tolerance_kt|status|estimator|remaining_hours),version"
    r"(?:,publishable,withheld(?:,preview)?)?\n"
    rf"|\W*(?:about\W+)?{SIGNATURE} \d"
)
# Trajectories, grids, logs and tables hold numbers, and configs hold settings.
_DATA = re.compile(r"[\d={\x00\ufffd]")


def check_output(path: Path, flag: str, inputs: Iterable[Path] = ()) -> None:
    """Raise `InputError` unless the file can be written without loss.

    `inputs` are the files that this command reads or keeps, whether or not they exist yet.
    """
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist, or it is one")
    if what := _what_would_be_lost(path, inputs):
        raise InputError(
            f"{flag} would write over {path}, which {what}. Nothing was written; "
            f"give {flag} a name of its own."
        )


def safe_name(name: str, taken: Iterable[str] = ()) -> str:
    """A run's name as part of a file's. Names that differ only in case must not share a file."""
    safe = re.sub(r"[^A-Za-z0-9_.-]+", "-", name)[-_LONGEST_NAME:].strip("-.") or "figure"
    return _unlike(safe, taken)


def subfolder_name(name: str, taken: Iterable[str]) -> str:
    """A group that is named after a folder keeps that name, so α- and β-pinene stay apart."""
    is_a_folders = re.search(r"[^A-Za-z0-9_.-]", name) and name.isprintable() and "/" not in name
    fits = len(name.encode()) <= _LONGEST_FOLDER_NAME_BYTES
    return _unlike(name, taken) if is_a_folders and fits else safe_name(name, taken)


def _unlike(safe: str, taken: Iterable[str]) -> str:
    used = {other.lower() for other in taken}
    numbered = (f"{safe}-{n}" if n > 1 else safe for n in count(1))
    return next(candidate for candidate in numbered if candidate.lower() not in used)


def is_earlier_output(path: Path) -> bool:
    head = _head(path)
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return archive.comment.startswith(SIGNATURE.encode())
    return bool(_IMAGE.match(head) or _OWN_TEXT.match(decode(head)))


def _what_would_be_lost(path: Path, inputs: Iterable[Path]) -> str | None:
    target = Path(os.path.realpath(path))
    if any(_is_part_of(target, given) for given in inputs):
        return "this command uses"
    if is_output_file(path.name):
        return "has the name of a Colvars output file"
    if is_output_file(target.name):
        return f"is a link to {target}"
    if not path.is_file() or not path.stat().st_size or is_earlier_output(path):
        return None
    named_as_output = {path.suffix.lower(), target.suffix.lower()} <= set(_OUTPUT_SUFFIXES)
    if named_as_output and path.stat().st_nlink == 1 and not _DATA.search(decode(_head(path))):
        return None
    return "is no earlier output of rta-online, and may be a simulation file, config or table"


def _is_part_of(target: Path, given: Path) -> bool:
    real = os.path.realpath(given)
    if any(str(target) == real + ending for ending in _BESIDE_A_DATABASE):
        return True
    return target.exists() and given.exists() and target.samefile(given)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_HEAD_BYTES)
