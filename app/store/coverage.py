"""For each name, how its latest rows fell against the predictions made before they were seen."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from app.store.database import upsert
from app.store.schema import coverage
from hetgp.validating.coverage import CoverageRecord

_SUMMARY = ("rows", "coverage", "bias")


def extend(connection: sa.Connection, name: str, newer: CoverageRecord) -> None:
    """The name's lineage must be locked."""
    if not len(newer):
        return
    stored = connection.scalar(sa.select(coverage.c.outcomes).where(coverage.c.lineage == name))
    record = CoverageRecord.from_bytes(stored or b"").followed_by(newer)
    values = record.summary() | {"outcomes": record.to_bytes()}
    insert = upsert(connection, coverage).values(lineage=name, **values)
    connection.execute(
        insert.on_conflict_do_update(index_elements=[coverage.c.lineage], set_=values)
    )


def summaries(
    connection: sa.Connection, names: Collection[str] | None = None
) -> dict[str, dict[str, Any]]:
    """Of these names, or of all that have a record."""
    query = sa.select(coverage.c.lineage, *(coverage.c[column] for column in _SUMMARY))
    if names is not None:
        query = query.where(coverage.c.lineage.in_(names))
    return {
        name: dict(zip(_SUMMARY, values, strict=True))
        for name, *values in connection.execute(query)
    }
