"""Each row gets a checksum, each source the count of its frames, and a tally is one row."""

import sqlalchemy as sa
from alembic import op
from zstandard import ZstdError

from rta_online.store.packing import unpack
from rta_online.store.schema import checksum

revision = "0003"
down_revision = "0002"

_COLUMNS = {
    "sources": "id, record",
    "files": "path, record",
    "tracks": "id, source_id, record",
    "legs": "track_id, first_step, last_step, stride, path, landmarks",
    "snapshots": "source_id, colvar, record, grids",
    "runs": "id, record",
    "tallies": "run_id, record, sums",
    "groups": "name, record",
    "events": "subject, at, time_ns, state, stalled, start_ns",
    "launches": "command, record",
    "verdicts": "subject, record",
}
_COUNT_FRAMES = """
    UPDATE sources SET record = json_set(record, '$.frames', (
        SELECT coalesce(sum((last_step - first_step) / max(stride, 1) + 1), 0)
        FROM legs JOIN tracks ON tracks.id = track_id WHERE source_id = sources.id
    ))
"""


def _first_checksum(*values: object) -> int:
    """A row whose arrays are broken already gets one that fits no row."""
    try:
        for value in values:
            if isinstance(value, bytes):
                unpack(value)
    except (ZstdError, ValueError, TypeError, IndexError):
        return -1
    return checksum(values)


def upgrade() -> None:
    # Tallies are rebuilt from the legs.
    op.drop_table("residence_blocks")
    op.execute("DELETE FROM tallies")
    op.alter_column("tallies", "open_visits", new_column_name="sums")
    op.execute(_COUNT_FRAMES)
    op.get_bind().connection.create_function("checksum", -1, _first_checksum)
    for table, columns in _COLUMNS.items():
        op.add_column(table, sa.Column("checksum", sa.Integer, nullable=False, server_default="0"))
        op.execute(f'UPDATE "{table}" SET checksum = checksum({columns})')
