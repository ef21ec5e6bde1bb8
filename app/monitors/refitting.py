"""Keep a monitor's model and its bands fresh: an update now and then, and a full fit each day."""

import time
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from app import logs
from app.errors import Problem
from app.monitors.learning import Learner, RefitFailed, Run
from app.monitors.prometheus import FEWER_SERIES, Prometheus
from app.monitors.reading import read_history
from app.monitors.refit_task import Options, RefitResult
from app.monitors.registry import NEW_METRIC, Monitor
from app.settings import Settings
from app.store import blobs, models, monitors, retention, shards
from app.store.database import Database
from app.store.packing import Packed
from hetgp.watching import Batch, MonitorState, Points, next_batch
from hetgp.watching.schedule import FEWEST_POINTS

VERSIONS_KEPT = 3

_RETRY_SECONDS = 20
_REST_AFTER_FAILURE = 5  # times as long as the failed fit took
_MAX_WARNINGS = 10
_TOO_YOUNG = f"A series gets its band once it has {FEWEST_POINTS} points."


@dataclass(frozen=True)
class Refitter:
    """One fit or update of one monitor's model."""

    database: Database
    settings: Settings
    monitor: Monitor

    def refit(self, run: Run) -> None:
        started, definition = time.time(), self.monitor.definition
        with self.database.read() as connection:
            state = self.monitor.load_state(connection)
            base = models.by_id(connection, self._base_id or "")
        state = state.moved_to(definition.step_at(started - state.settling.delay))
        history = None
        warnings: list[str] = []
        if state.names and (
            base is None or state.end - state.fitted >= definition.schedule.full_fit_every
        ):
            try:
                history, warnings = self._history(state)
            except Problem as error:  # the old model's bands go on
                if base is None:
                    self._put_off(_RETRY_SECONDS, read_error=str(error))
                    return
        batch = next_batch(state, history)
        del history  # which may be hundreds of megabytes
        if not batch.names:
            self._put_off(_RETRY_SECONDS, [_TOO_YOUNG])
            return
        options = Options(definition.level, definition.timezone, self.settings.limits)
        learner = Learner(self.database, self.monitor, options, run)
        try:
            self._store(batch, learner.learn(batch, None if batch.is_fit else base), warnings)
        except RefitFailed as error:
            self._fail(batch, str(error), time.time() - started)

    @property
    def _base_id(self) -> str | None:
        return next(reversed(self.monitor.record.model_ids), None)

    def _history(self, state: MonitorState) -> tuple[Points, list[str]]:
        if error := self.monitor.record.read_error:
            raise Problem(error)
        schedule, most = state.schedule, self.settings.max_rows
        steps = range(state.read - schedule.history + 1, state.read + 1)
        prometheus, definition = Prometheus(self.settings), self.monitor.definition
        reading = read_history(prometheus, definition, steps, state.names, most + 1)
        if self._base_id or not len(reading.points):
            reading.require_whole()
        elif reading.partial:
            reading.warnings.append(f"A part of the history was left out: {reading.partial[0]}")
        points, warnings = reading.points, reading.warnings
        if len(points) > most:
            points = points.where(points.steps > np.sort(points.steps)[-most - 1])
            warnings.append(f"The history was cut to {most:,} points. {FEWER_SERIES}")
        return points, warnings

    def _store(self, batch: Batch, result: RefitResult, warnings: list[str]) -> None:
        now, schedule = time.time(), batch.schedule
        with self.database.write() as connection:
            monitor = self.monitor.locked(connection)
            if monitor.record.model_ids != self.monitor.record.model_ids:
                return  # this worker was frozen, and another has done the refit
            values: dict[str, object] = {"refit_error": None}
            if version := result.version:
                values["model_ids"] = self._add(connection, version, is_fit=batch.is_fit)
                if batch.is_fit:
                    notes = (warnings + version.description["warnings"])[:_MAX_WARNINGS]
                    sources = {**monitor.record.warnings, "fit": notes, NEW_METRIC: []}
                    values |= {"fitted_at": now, "warnings": sources}
            state = batch.applied_to(monitor.load_state(connection), result.forecast)
            # Half a step on, by when that step's points have been read.
            due = (batch.now + schedule.update_every + 0.5) * schedule.step_seconds
            monitor.save(connection, state, next_refit_at=due + state.settling.delay, **values)
        logs.info("monitor learned", monitor=monitor.record.name, is_fit=batch.is_fit)

    def _add(self, connection: sa.Connection, version: Packed, *, is_fit: bool) -> list[str]:
        """The monitor's versions, once this one is stored and the oldest are deleted."""
        record = self.monitor.record
        staged = set(version.shard_ids).difference(version.files)
        if not all(blobs.size(connection, shard_id) for shard_id in staged):
            raise RefitFailed("Another worker began the same fit.")
        parent_id = None if is_fit else self._base_id
        model = models.add_packed(connection, record.name, version, parent_id=parent_id)
        shards.drop(connection, record.id)
        made = [*record.model_ids, model.id]
        spared = retention.delete_unneeded(connection, made[:-VERSIONS_KEPT])
        retention.prune_versions(connection, record.name, self.settings.keep_versions)
        return [*spared, *made[-VERSIONS_KEPT:]]

    def _fail(self, batch: Batch, reason: str, seconds: float) -> None:
        """Next time, try the other way: an update after a failed fit, and the reverse."""
        logs.warning("monitor failed to learn", monitor=self.monitor.record.name, reason=reason)
        with self.database.write() as connection:
            monitor = self.monitor.locked(connection)
            state = replace(monitor.load_state(connection), fitted=batch.now if batch.is_fit else 0)
            due = time.time() + max(_RETRY_SECONDS, _REST_AFTER_FAILURE * seconds)
            reason = reason.replace("\0", "")  # PostgreSQL's text cannot hold it
            monitor.save(connection, state, refit_error=reason, next_refit_at=due)

    def _put_off(self, seconds: float, warnings: list[str] | None = None, **values: object) -> None:
        with self.database.write() as connection:
            record = self.monitor.locked(connection).record
            if warnings and record.fitted_at is None and NEW_METRIC not in record.warnings:
                values["warnings"] = record.warnings | {"fit": warnings}
            monitors.change(connection, record, next_refit_at=time.time() + seconds, **values)
