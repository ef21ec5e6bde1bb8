"""Monitors."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "monitors",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("definition", sa.JSON, nullable=False),
        sa.Column("model_ids", sa.JSON, nullable=False),
        sa.Column("series", sa.Integer, nullable=False),
        sa.Column("anomalous", sa.Integer, nullable=False),
        sa.Column("read_until", sa.Double),
        sa.Column("fitted_at", sa.Double),
        sa.Column("next_read_at", sa.Double, nullable=False),
        sa.Column("next_lesson_at", sa.Double, nullable=False),
        sa.Column("read_error", sa.Text),
        sa.Column("lesson_error", sa.Text),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
