"""What came of reading grid files, which of them were forgotten, and users' tables are kept."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "grid_sets",
        sa.Column("output", sa.Text, primary_key=True),
        sa.Column(
            "source_id", sa.Integer, sa.ForeignKey("sources.id", ondelete="CASCADE"), nullable=False
        ),
        sa.Column("record", sa.Text, nullable=False),
        sa.Column("checksum", sa.Integer, nullable=False),
    )
    op.create_table(
        "forgotten_grids",
        sa.Column("stem", sa.Text, primary_key=True),
        sa.Column("mtime_ns", sa.Integer, nullable=False),
        sa.Column("checksum", sa.Integer, nullable=False),
    )
    op.create_table(
        "supplied_tables",
        sa.Column("path", sa.Text, primary_key=True),
        sa.Column("text", sa.Text, nullable=False),
        sa.Column("checksum", sa.Integer, nullable=False),
    )
