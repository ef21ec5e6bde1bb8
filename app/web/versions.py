"""The list of models by name, each one's error, and how two versions differ."""

from collections.abc import Callable
from threading import Lock
from typing import Annotated, Any

import numpy as np
from cachetools import LRUCache
from fastapi import APIRouter, Query, Response

from app import workload
from app.api.http.replies import json_reply
from app.api.requests.dependencies import Reference, ServiceDep
from app.api.requests.schemas import Paging, moment
from app.service import Service
from app.store import lineages, models
from app.store.names import name_of
from app.web.asking import once, reply
from hetgp.answers import held_out, search
from hetgp.description import WITHOUT_ADDITIONS
from hetgp.model import Model
from hetgp.validating import losses
from hetgp.validating.held_out import PairedLosses
from hetgp.validating.promotion import decided, judge
from hetgp.validating.versions import Versions

router = APIRouter(prefix="/page")

_FOR_A_DAY = {"Cache-Control": "private, max-age=86400"}
_LISTED = ("kind", "likelihood", "target", "features", "rows")

# By ids, which outlast a model's stay in memory: a list must not load every model each time.
_known: LRUCache[tuple[str, ...], dict[str, Any]] = LRUCache(10_000)
_lock = Lock()


class NamesQuery(Paging):
    search: str = ""


@router.get("/models")
def by_name(service: ServiceDep, asked: Annotated[NamesQuery, Query()]) -> dict[str, Any]:
    """Each name's live version, or its newest if none is live."""
    with service.database.read() as connection:
        counts = lineages.version_counts(connection)
        names = list(counts)
        if asked.search.strip():
            named = ((lineage,) for lineage in counts if name_of(lineage))
            names = [name for (name,) in search.ranked(named, asked.search)]
        records = [
            models.live_of(connection, name) or models.newest_of(connection, name)
            for name in names[asked.offset : asked.offset + asked.limit]
        ]
    items = [
        {field: (WITHOUT_ADDITIONS | record.description)[field] for field in _LISTED}
        | {"id": record.id, "name": record.name, "version": record.version}
        | {"live": record.is_live, "versions": counts[record.lineage]}
        | {"created_at": moment(record.created_at)}
        for record in records
        if record
    ]
    return {"items": items, "total": len(names), "offset": asked.offset}


@router.get("/error/{model}")
async def error(service: ServiceDep, model: Reference) -> Response:
    """The figure that the model's own page opens with."""
    return await reply(service, lambda: _remembered(service, _error, model))


@router.get("/changes/{model}")
async def changes(service: ServiceDep, model: Reference, since: str) -> Response:
    """The rows that it gained and lost, and the judgement of `live=if_no_worse`."""

    def work(old: Model, new: Model) -> dict[str, Any]:
        workload.hand_over_if(new.encoding.time is not None)  # judging a series may refit it
        versions = Versions.of(old.core, new.core, service.limits)
        if other := versions.other_columns():
            return {"verdict": " ".join([other, *_on_the_same_rows(old, new)]), "is_no_worse": None}
        decision = judge(old.core, new.core, service.limits)
        rows = {"added": len(versions.added), "dropped": len(versions.dropped)}
        return rows | {"verdict": decision.reason, "is_no_worse": decision.goes_live}

    return await reply(service, lambda: _remembered(service, work, since, model))


def _remembered(
    service: Service, work: Callable[..., dict[str, Any]], *references: str
) -> Response:
    records = [service.models.resolve(reference) for reference in references]
    ids = tuple(record.id for record in records)
    with _lock:
        result = _known.get(ids)
    if result is None:
        workload.hand_over_if(any(r.description["rows"] > workload.MANY_ROWS for r in records))
        result = work(*(service.models.get(model_id).model for model_id in ids))
        with _lock:
            _known[ids] = result
    # A child process forgets it, but a browser need not: what an id stands for never changes.
    return json_reply(result, headers=_FOR_A_DAY if ids == references else None)


def _error(model: Model) -> dict[str, Any]:
    if model.encoding.time is None:
        error = once(model, "held out", lambda: held_out.held_out(model.core))()["error"]
    else:
        error = next((step["error"] for step in model.diagnostics()["backtest"]), None)
    return {"error": error, "unit": model.encoding.target_unit}


def _on_the_same_rows(old: Model, new: Model) -> list[str]:
    """Tables with other inputs can still be compared, if they hold the same observations."""
    both = (old, new)
    if any(m.encoding.time for m in both) or not np.array_equal(old.core.y, new.core.y):
        return []
    each = (losses.losses(m.core, m.core.leave_one_out(), m.core.observations) for m in both)
    before, after = each
    return [decided(PairedLosses.of(before, after, None), "held-out rows").reason]
