"""Store the model that a job made, and decide whether its name serves it."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import sqlalchemy as sa

from app import logs
from app.errors import NotFound
from app.jobs import orders
from app.jobs.attempt import Attempt, NoResult, OutOfDate
from app.jobs.orders import Live
from app.jobs.review_tasks import Judge, ScoreAddedRows
from app.jobs.tasks import Died
from app.store import coverage, jobs, models, retention
from app.store.names import name_of
from app.store.packing import Index, Packed, Stored
from hetgp.validating.coverage import CoverageRecord
from hetgp.validating.promotion import Decision

_STAGE = "checking against the live version"
_SCORED_SHARDS = 4  # of those that an update changed; the record holds only so many rows

_UNJUDGED: dict[Live, Decision] = {
    "true": Decision(True, "A new version goes live unless `live` says otherwise."),
    "false": Decision(False, "The request held the new version back, with live=false."),
    "if_no_worse": Decision(True, "There was no live version to compare the new one with."),
}


@dataclass(frozen=True)
class _Review:
    live_id: str | None
    decision: Decision
    recent: CoverageRecord = field(default_factory=CoverageRecord)


def unjudged(live: Live) -> Decision:
    """What `live` decides where no comparison is asked for, or none is possible."""
    return _UNJUDGED[live]


def publish(attempt: Attempt, packed: Packed, base_id: str | None) -> None:
    """Raises `OutOfDate` if an update has to start again from another version."""
    while True:
        review = None
        with suppress(NotFound):  # a version was deleted while it was read
            review = _review(attempt, packed, base_id)
        if model_id := attempt.commit(partial(_store, attempt, packed, base_id, review)):
            return logs.info("job succeeded", model_id=model_id)


def _review(attempt: Attempt, packed: Packed, base_id: str | None) -> _Review:
    place, name, asked = attempt.place, name_of(attempt.job.lineage), _asked(attempt)
    live_id = place.read(lambda connection: models.live_id(connection, name)) if name else None
    if live_id is None:
        return _Review(None, unjudged(asked))
    decision, limits = unjudged(asked), place.settings.limits
    is_by_shard = live_id == base_id and bool(packed.shard_ids) and not packed.files
    read = _changed_shards if is_by_shard and asked != "if_no_worse" else _both_whole
    if (both := place.read(lambda connection: read(connection, live_id, packed))) is None:
        return _Review(live_id, decision)
    live, new = both
    if asked == "if_no_worse":
        try:
            decision = attempt.run(Judge(live, new, limits), stage=_STAGE)
        except NoResult as error:
            if isinstance(error.outcome, Died):
                raise
            cause = error.outcome.reason
            decision = Decision(False, f"The new version could not be checked. {cause}")
    try:
        recent = attempt.run(ScoreAddedRows(live, new, limits), stage=_STAGE)
    except NoResult as error:  # which is no reason to lose the model
        logs.warning("the added rows were not scored", reason=error.outcome.reason)
        recent = CoverageRecord()
    return _Review(live_id, decision, recent)


def _both_whole(connection: sa.Connection, live_id: str, packed: Packed) -> tuple[Stored, Stored]:
    files = [
        packed.files.get(id) or models.blob(connection, live_id, id) for id in packed.shard_ids
    ]
    return models.stored(connection, live_id), Stored(packed.content, files)


def _changed_shards(
    connection: sa.Connection, live_id: str, packed: Packed
) -> tuple[Stored, Stored] | None:
    """Some of the shards that an update replaced, and those that it replaced them with."""
    old_index = models.blob(connection, live_id)
    old = [one for one in Index.from_bytes(old_index).entries if one.id not in packed.shard_ids]
    if not old:
        return None
    old = old[:: -(-len(old) // _SCORED_SHARDS)]
    keys = {tuple(key) for entry in old for key in entry.keys}
    entries = Index.from_bytes(packed.content).entries
    new = [entry for entry in entries if not keys.isdisjoint(map(tuple, entry.keys))]
    before, after = ([models.blob(connection, live_id, e.id) for e in side] for side in (old, new))
    return Stored(old_index, before), Stored(packed.content, after)


def _store(
    attempt: Attempt,
    packed: Packed,
    base_id: str | None,
    review: _Review | None,
    connection: sa.Connection,
) -> str | None:
    """The model's id, or None if it has to be reviewed again."""
    job, name, is_judged = (
        attempt.job,
        name_of(attempt.job.lineage),
        _asked(attempt) == "if_no_worse",
    )
    if base_id and orders.base_of(connection, job).id != base_id:
        raise OutOfDate
    if review is None or (
        name and is_judged and models.live_id(connection, name) != review.live_id
    ):
        return None
    decision = review.decision
    model = models.add_packed(
        connection, job.lineage, packed, live=decision.goes_live, job_id=job.id, parent_id=base_id
    )
    warnings = job.warnings + packed.description["warnings"]
    if is_judged and not decision.goes_live:
        warnings.append(decision.reason)
    ending = {
        "model_id": model.id,
        "fraction": 1.0,
        "fell_back": packed.fell_back,
        "warnings": list(dict.fromkeys(warnings)),
    }
    if name:
        ending |= {"live": decision.goes_live, "live_reason": decision.reason.replace("\0", "")}
        coverage.extend(connection, name, review.recent)
    jobs.finish(connection, job, "succeeded", **ending)
    retention.prune_versions(connection, model.lineage, attempt.place.settings.keep_versions)
    return model.id


def _asked(attempt: Attempt) -> Live:
    live: Live = attempt.job.spec.get("live", "true")
    return live
