"""A model's versions taken together."""

import sqlalchemy as sa

from app.store.schema import models


def version_counts(connection: sa.Connection) -> dict[str, int]:
    """By lineage, the one with the newest version first."""
    query = sa.select(models.c.lineage, sa.func.count()).group_by(models.c.lineage)
    newest = sa.func.max(models.c.created_at)
    return {row[0]: row[1] for row in connection.execute(query.order_by(newest.desc()))}
