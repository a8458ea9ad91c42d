"""Recognises a file by its bytes. Names change, and inodes are reused."""

import hashlib
import os
from pathlib import Path

from rta_online.store.catalog import Catalog
from rta_online.store.records import Fingerprint, Source

WINDOW_BYTES = 1 << 16


def fingerprint(descriptor: int, end: int, size: int = WINDOW_BYTES) -> Fingerprint:
    size = min(size, end)
    digest = hashlib.sha256(os.pread(descriptor, size, end - size)).hexdigest()[:32]
    return Fingerprint(end, size, digest)


def head_of(descriptor: int, end: int) -> Fingerprint:
    """Its length is a power of two, so that a new file is hashed to few lengths, to look it up."""
    return fingerprint(descriptor, min(1 << end.bit_length() - 1, WINDOW_BYTES))


def bears(descriptor: int, mark: Fingerprint) -> bool:
    return fingerprint(descriptor, mark.end, mark.size) == mark


def holds(descriptor: int, source: Source) -> bool:
    """Whether the file begins with all that has been read of the source."""
    return bears(descriptor, source.head) and bears(descriptor, source.anchor)


def identify(descriptor: int, last_held: Source | None, catalog: Catalog) -> Source | None:
    """The source that an open file continues, if any."""
    if last_held is not None and holds(descriptor, last_held):
        return last_held
    alike = [
        catalog.sources[source_id]
        for end, digests in catalog.heads.items()
        if end > 1
        for source_id in digests.get(fingerprint(descriptor, end).digest, ())
    ]
    for source in sorted(alike, key=lambda source: (-source.anchor.end, source.id)):
        if not (source.parser.offset and holds(descriptor, source)):
            continue
        # Replicas begin with the same bytes. A short match is this source only if it has moved.
        if source.head.end == WINDOW_BYTES or not is_at(Path(source.path), source):
            return source
    return None


def is_open_at(descriptor: int, path: Path) -> bool:
    """False if the file has been renamed since it was opened."""
    return os.path.samestat(os.fstat(descriptor), path.stat())


def is_at(path: Path, source: Source) -> bool:
    try:
        with path.open("rb") as stream:
            return holds(stream.fileno(), source)
    except OSError:
        return False
