"""What the form of a new fit must know of an uploaded table's columns, beyond their types."""

import re
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from app import workload
from app.api.requests.dependencies import ServiceDep
from app.store import datasets
from app.web.asking import reply
from hetgp.tables import Table, TableError
from hetgp.tables.design.classes import two_values
from hetgp.tables.values.column import Column

router = APIRouter(prefix="/page")

_NAMES_AN_ID = re.compile(
    r"(?i:(?:^|[\W_])(?:id|nr|no|key|sku|ref|code|number)\.?|nummer)$|[a-z](?:Id|ID|Nr|No)$|^(?i:id)_"
)
_MOSTLY_DISTINCT = 0.5  # of the rows
_LEAST_SERIAL = 10_000  # a smaller rising number may well be a year or a count of days


@router.get("/columns/{id}")
async def columns(service: ServiceDep, id: str) -> Response:
    def work() -> list[dict[str, Any]]:
        with service.database.read() as connection:
            summary = datasets.get(connection, id).summary
            workload.hand_over_if(summary["rows"] * len(summary["columns"]) > workload.MANY_VALUES)
            table = Table.from_bytes(datasets.content(connection, id))
        return [
            {"name": column.name, "classes": _classes(column), "id": _kind_of_id(column)}
            for column in table.whole_columns()
        ]

    return await reply(service, work)


def _classes(column: Column) -> list[str] | None:
    try:
        return two_values(column, is_asked_for=False)
    except TableError:
        return None


def _kind_of_id(column: Column) -> str | None:
    """Whether whole numbers seem to name each `row`, or each `group` of rows."""
    if column.kind != "number" or column.bare_numbers is None:
        return None
    values = column.bare_numbers[column.present]
    if (values % 1).any() or (distinct := len(np.unique(values))) < 3:
        return None
    if _NAMES_AN_ID.search(column.name):
        return "row" if distinct > _MOSTLY_DISTINCT * len(values) else "group"
    is_serial = distinct == len(values) and np.median(np.diff(np.sort(values))) == 1
    return "row" if is_serial and values.min() >= _LEAST_SERIAL else None
