"""`rta-online check-locks`: do the database's two kinds of lock keep a second process out?

It locks probe files beside the database, in the same two ways, so a daemon is not disturbed.
"""

import multiprocessing
import os
import signal
import socket
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import DBAPIError

from rta_online.errors import InputError
from rta_online.locations import default_database
from rta_online.output.text import say

SAFE, UNSAFE, CANNOT_TELL = 0, 1, 2
_BEAT_S, _PATIENCE_S, _START_PATIENCE_S = 0.2, 5.0, 60.0
_LOCAL_FILESYSTEMS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}
_MOUNTS = Path("/proc/self/mountinfo")


def check_locks(arguments: Namespace) -> int:
    database = (arguments.db or default_database()).resolve()
    if database.is_dir():
        raise InputError(f"--db: {database} is a folder; give the database's file")
    database.parent.mkdir(parents=True, exist_ok=True)
    probe = Path(f"{database}.probe")
    if arguments.hold:
        _hold(probe, f"Run `rta-online check-locks --db {database}` on the other machine.")
        return SAFE
    if holder := _living_holder(probe, _PATIENCE_S if _pulse(probe).exists() else 0):
        return _judge(probe, holder)
    own = Path(f"{probe}-{socket.gethostname()}-{os.getpid()}")
    with _held_by_a_child(own):
        return _judge(own, socket.gethostname())


def _judge(probe: Path, holder: str) -> int:
    kept_out = {
        "The writer's lock file": _writer_is_kept_out(probe),
        "SQLite's POSIX locks": _reader_is_kept_out(probe),
    }
    if not _living_holder(probe, _PATIENCE_S):
        raise InputError("the holder ended during the check; start it again with --hold")
    here, filesystem = socket.gethostname(), _filesystem(probe.parent)
    say([f"Locks in {probe.parent} ({filesystem}), taken on {holder} and tried on {here}:"])
    say(f"  {lock}: {'held' if held else 'NOT HELD'}" for lock, held in kept_out.items())
    if not all(kept_out.values()):
        say(["Unsafe: the database could be corrupted. Move it, or let jobs use the stop file."])
        return UNSAFE
    if holder != here:
        say([f"Safe between {holder} and {here}."])
        return SAFE
    if filesystem in _LOCAL_FILESYSTEMS:
        say(["Safe on this machine, whose own disk this is. No other machine was tested."])
        return SAFE
    advice = "Leave this command running with --hold on the daemon's machine, and repeat it"
    say([f"Cannot tell for other machines. {advice} without --hold on a compute node."])
    return CANNOT_TELL


def _writer_is_kept_out(probe: Path) -> bool:
    try:
        with FileLock(f"{probe}.lock", blocking=False):
            return False
    except Timeout:
        return True


def _reader_is_kept_out(probe: Path) -> bool:
    try:
        with _engine(probe).connect() as connection:
            sa.inspect(connection).get_table_names()
    except DBAPIError as error:
        if getattr(error.orig, "sqlite_errorname", None) == "SQLITE_BUSY":
            return True
        raise InputError(f"SQLite cannot use {probe}: {error.orig}") from None
    return False


def _engine(probe: Path) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(probe))
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args={"timeout": 0})


def _hold(probe: Path, advice: str | None = None) -> None:
    """Until Ctrl-C or SIGTERM. A pulse tells a lock that does not hold from a dead holder's."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    parent, lock = os.getppid(), FileLock(f"{probe}.lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another `check-locks --hold` already holds {probe}") from None
    try:
        with suppress(KeyboardInterrupt), _engine(probe).connect() as connection:
            connection.exec_driver_sql("BEGIN EXCLUSIVE")
            for beat in count():
                _pulse(probe).write_text(f"{socket.gethostname()}\n{beat}\n", encoding="utf-8")
                if advice and not beat:
                    say([f"Holding the locks until Ctrl-C. {advice}"])
                if not advice and os.getppid() != parent:
                    break
                time.sleep(_BEAT_S)
    except DBAPIError as error:
        raise InputError(f"SQLite cannot lock {probe}: {error.orig}") from None
    finally:
        for path in (_pulse(probe), probe):
            path.unlink(missing_ok=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def _hold_for_the_parent(probe: Path) -> None:
    try:
        _hold(probe)
    except (InputError, OSError) as error:
        sys.exit(f"rta-online: {error}")


@contextmanager
def _held_by_a_child(probe: Path) -> Iterator[None]:
    """POSIX locks never keep out the process that holds them."""
    child = multiprocessing.get_context("spawn").Process(target=_hold_for_the_parent, args=[probe])
    child.start()
    try:
        deadline = time.monotonic() + _START_PATIENCE_S
        while not _living_holder(probe, 5 * _BEAT_S):
            if not child.is_alive() or time.monotonic() > deadline:
                raise InputError(f"no lock can be taken in {probe.parent}")
        yield
    finally:
        child.terminate()
        child.join()


def _pulse(probe: Path) -> Path:
    return Path(f"{probe}.pulse")


def _living_holder(probe: Path, patience_s: float) -> str | None:
    """The holder's machine, once its pulse has been seen to change."""
    deadline, seen = time.monotonic() + patience_s, set()
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            lines = _pulse(probe).read_text(encoding="utf-8", errors="replace").splitlines()
            if len(lines) == 2:
                seen.add(lines[1])
                if len(seen) > 1:
                    return lines[0]
        time.sleep(_BEAT_S / 2)
    return None


def _filesystem(folder: Path) -> str:
    """The type of the mount that holds the folder. Of equal mount points, the last is on top."""
    mounts = {}
    with suppress(OSError):
        for line in _MOUNTS.read_text(encoding="utf-8", errors="replace").splitlines():
            point = Path(line.split()[4].replace("\\040", " "))
            mounts[point] = line.partition(" - ")[2].split()[0]
    return next((mounts[p] for p in (folder, *folder.parents) if p in mounts), "type unknown")
