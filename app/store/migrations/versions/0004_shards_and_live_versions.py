"""Shards, child jobs, live versions and the coverage record."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("models", sa.Column("shards", sa.Integer, nullable=False, server_default="0"))
    op.add_column("models", sa.Column("live_rank", sa.Integer))
    # Each version served from when it was made until the next one was.
    op.execute("UPDATE models SET live_rank = version")
    op.create_index("uq_models_live_rank", "models", ["series", "live_rank"], unique=True)

    op.create_table(
        "shard_uses",
        sa.Column("user_id", sa.Text, primary_key=True),
        sa.Column("shard_id", sa.Text, primary_key=True, index=True),
        sa.Column("released_at", sa.Double, index=True),
    )

    op.add_column("jobs", sa.Column("parent_id", sa.Text))
    op.create_index("ix_jobs_parent_id", "jobs", ["parent_id"])
    op.add_column("jobs", sa.Column("waiting_for", sa.Integer, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("seconds", sa.Double, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("counted_until", sa.Double))
    op.add_column("jobs", sa.Column("live", sa.Boolean))
    op.add_column("jobs", sa.Column("live_reason", sa.Text))

    op.create_table(
        "coverage",
        sa.Column("series", sa.Text, primary_key=True),
        sa.Column("rows", sa.Integer, nullable=False),
        sa.Column("coverage", sa.Double, nullable=False),
        sa.Column("bias", sa.Double, nullable=False),
        sa.Column("outcomes", sa.LargeBinary, nullable=False),
    )
