"""Keep a monitor's model and its bands fresh: an update now and then, and a full fit each day."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from app import logs
from app.errors import Problem
from app.monitors.prometheus import FEWER_SERIES, Prometheus
from app.monitors.refit_task import Homework, Studied, Version
from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import blobs, models, monitors, retention
from app.store.database import Database
from hetgp.watching import Lesson, Points, Watch, choose_lesson
from hetgp.watching.schedule import FEWEST_POINTS

VERSIONS_KEPT = 3

_RETRY_SECONDS = 20
_REST_AFTER_FAILURE = 5  # times as long as the failed fit took
_MAX_WARNINGS = 10
_TOO_YOUNG = f"A series gets its band once it has {FEWEST_POINTS} points."


@dataclass(frozen=True)
class Teacher:
    """For one lesson of one monitor."""

    database: Database
    settings: Settings
    monitor: Monitor

    def teach(self, run: Callable[[Homework], Studied | str]) -> None:
        """`run` does the work in another process, and gives its result or why there is none."""
        started, definition = time.time(), self.monitor.definition
        with self.database.read() as connection:
            watch = self.monitor.watch(connection).moved_to(definition.step_at(started))
            base = blobs.get(connection, self._base_id or "")
        history = None
        warnings: list[str] = []
        if watch.names and (base is None or watch.end - watch.fitted >= definition.pace.refit):
            try:
                history, warnings = self._history(watch)
            except Problem as error:  # the old model's bands go on
                if base is None:
                    self._put_off(_RETRY_SECONDS, read_error=str(error))
                    return
        lesson = choose_lesson(watch, history)
        if not lesson.names:
            self._put_off(_RETRY_SECONDS, [_TOO_YOUNG])
            return
        asked = definition.level, definition.timezone, self.settings.limits
        outcome = run(Homework(lesson, None if lesson.is_fit else base, *asked))
        if isinstance(outcome, str):
            self._fail(lesson, outcome, time.time() - started)
        else:
            self._store(lesson, outcome, warnings)

    @property
    def _base_id(self) -> str | None:
        return next(reversed(self.monitor.record.model_ids), None)

    def _history(self, watch: Watch) -> tuple[Points, list[str]]:
        if error := self.monitor.record.read_error:
            raise Problem(error)
        pace, most = watch.pace, self.settings.max_rows
        reading = Prometheus(self.settings).read(
            self.monitor.definition.query,
            pace.step_seconds,
            range(watch.read - pace.history + 1, watch.read + 1),
            series=len(watch.names),
            only=set(watch.names),
            most_points=most + 1,
        )
        points, warnings = reading.points, reading.warnings
        if len(points) > most:
            points = points.where(points.steps > np.sort(points.steps)[-most - 1])
            warnings.append(f"The history was cut to {most:,} points. {FEWER_SERIES}")
        return points, warnings

    def _store(self, lesson: Lesson, studied: Studied, warnings: list[str]) -> None:
        now, pace = time.time(), lesson.pace
        with self.database.write() as connection:
            monitor = self.monitor.locked(connection)
            if monitor.record.model_ids != self.monitor.record.model_ids:
                return  # this worker was frozen, and another has taught the lesson
            values: dict[str, object] = {"lesson_error": None}
            if version := studied.version:
                values["model_ids"] = self._add(connection, version, is_fit=lesson.is_fit)
                if lesson.is_fit:
                    found = (warnings + version.description["warnings"])[:_MAX_WARNINGS]
                    values |= {
                        "fitted_at": now,
                        "warnings": monitor.record.warnings | {"fit": found},
                    }
            watch = lesson.applied_to(monitor.watch(connection), studied.forecast)
            # Half a step on, by when that step's points have been read.
            due = (lesson.now + pace.lesson + 0.5) * pace.step_seconds
            monitor.save(connection, watch, next_lesson_at=due, **values)
        logs.info("monitor learned", monitor=monitor.record.name, is_fit=lesson.is_fit)

    def _add(self, connection: sa.Connection, version: Version, *, is_fit: bool) -> list[str]:
        """The monitor's versions, once this one is stored and the oldest are deleted."""
        record = self.monitor.record
        model = models.add(
            connection,
            record.name,
            version.file,
            description=version.description,
            encoding=version.encoding,
            parent_id=None if is_fit else self._base_id,
        )
        made = [*record.model_ids, model.id]
        spared = retention.delete_unneeded(connection, made[:-VERSIONS_KEPT])
        retention.prune_versions(connection, record.name, self.settings.keep_versions)
        return [*spared, *made[-VERSIONS_KEPT:]]

    def _fail(self, lesson: Lesson, reason: str, seconds: float) -> None:
        """Next time, try the other way: an update after a failed fit, and the reverse."""
        logs.warning("monitor failed to learn", monitor=self.monitor.record.name, reason=reason)
        with self.database.write() as connection:
            monitor = self.monitor.locked(connection)
            watch = replace(monitor.watch(connection), fitted=lesson.now if lesson.is_fit else 0)
            due = time.time() + max(_RETRY_SECONDS, _REST_AFTER_FAILURE * seconds)
            reason = reason.replace("\0", "")  # PostgreSQL's text cannot hold it
            monitor.save(connection, watch, lesson_error=reason, next_lesson_at=due)

    def _put_off(self, seconds: float, warnings: list[str] | None = None, **values: object) -> None:
        with self.database.write() as connection:
            record = self.monitor.locked(connection).record
            if warnings and record.fitted_at is None:
                values["warnings"] = record.warnings | {"fit": warnings}
            monitors.change(connection, record, next_lesson_at=time.time() + seconds, **values)
