"""From a lesson to the next model and its forecast."""

import numpy as np
import polars as pl

from hetgp import tables
from hetgp.frames import Rows
from hetgp.model import Model
from hetgp.options import FitOptions, UpdateOptions
from hetgp.plans import plan_fit, plan_update
from hetgp.progress import Report
from hetgp.tables import Inputs, Limits, ReadOptions, Table
from hetgp.watching.lessons import Lesson
from hetgp.watching.pace import Pace
from hetgp.watching.points import Points
from hetgp.watching.watch import Forecast

_TIME, _SERIES, _VALUE = "time", "series", "value"
_BAND = ("mean", "lower", "upper")


def study(
    lesson: Lesson,
    model: Model | None,
    *,
    level: float,
    limits: Limits,
    timezone: str | None = None,
    progress: Report | None = None,
) -> tuple[Model, Forecast]:
    """`model` is None for a full fit. With nothing to learn, it is given back as it is."""
    if model is None:
        asked = FitOptions(target=_VALUE, time=_TIME, by=[_SERIES], timezone=timezone)
        plan = plan_fit(_table(lesson.retuned, lesson.pace, limits), asked, None, limits)
        model = Model.from_plan(plan, None, progress)
    else:
        for points, optimize in ((lesson.retuned, True), (lesson.added, False)):
            if len(points):
                model = _updated(model, lesson, points, optimize, limits, progress)
    return model, _forecast(model, lesson, level, limits)


def _updated(
    model: Model,
    lesson: Lesson,
    points: Points,
    optimize: bool,
    limits: Limits,
    progress: Report | None,
) -> Model:
    expired = np.array([lesson.now - lesson.pace.history])
    edge = Points(points.names, points.series[:1], expired, points.values[:1])
    time = model.encoding.input_names.index(_TIME)
    kept = np.sum(model.core.x[:, time] > _inputs(model, edge, lesson.pace, limits).x[0, time])
    keep_last = min(max(int(kept) + len(points), 2), limits.max_rows)
    asked = UpdateOptions(keep_last=keep_last, optimize=optimize)
    table = _table(points, lesson.pace, limits)
    plan = plan_update(model.encoding, len(model.core.y), table, asked, None, limits)
    return Model.from_plan(plan, model, progress)


def _forecast(model: Model, lesson: Lesson, level: float, limits: Limits) -> Forecast:
    bands = np.empty((len(_BAND), len(lesson.names), len(lesson.steps)))
    at_once = max(limits.max_prediction_rows // len(lesson.steps), 1)
    for start in range(0, len(lesson.names), at_once):
        names = lesson.names[start : start + at_once]
        wanted = Points.of(dict.fromkeys(names, (lesson.steps, np.zeros(len(lesson.steps)))))
        inputs = _inputs(model, wanted, lesson.pace, limits)
        outputs = model.predict(inputs, levels=level).outputs()
        found = [np.reshape(outputs[column], (len(names), -1)) for column in _BAND]
        bands[:, start : start + at_once] = found
    return Forecast(lesson.names, lesson.steps, bands)


def _inputs(model: Model, points: Points, pace: Pace, limits: Limits) -> Inputs:
    return tables.encode(model.encoding, _table(points, pace, limits, without=_VALUE))


def _table(points: Points, pace: Pace, limits: Limits, without: str = "") -> Table:
    milliseconds = pl.Series(points.steps * pace.step_seconds * 1000)
    columns = {
        _TIME: milliseconds.cast(pl.Datetime("ms", "UTC")),
        _SERIES: pl.Series(points.names, dtype=pl.Categorical).gather(points.series),
        _VALUE: pl.Series(points.values),
    }
    columns.pop(without, None)
    stated = ReadOptions(types=None if without else {_VALUE: "number"})
    return Rows(pl.DataFrame(columns)).table(stated, limits, ())
