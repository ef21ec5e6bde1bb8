"""Fit or update a monitor's model on a batch, and forecast with it."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import polars as pl

from hetgp.frames import Rows
from hetgp.model import Model
from hetgp.options import FitOptions, UpdateOptions
from hetgp.plans import Plan, plan_fit, plan_update
from hetgp.progress import Report
from hetgp.tables import Encoding, Limits, ReadOptions, Table
from hetgp.watching.batches import Batch
from hetgp.watching.points import Points, places
from hetgp.watching.schedule import Schedule
from hetgp.watching.state import Forecast
from hetgp_core.forecast import SeriesModel

_TIME, _SERIES, _VALUE = "time", "series", "value"
_ROWS_AT_ONCE = 20_000


def refit(
    batch: Batch,
    model: Model | None,
    *,
    level: float,
    limits: Limits,
    timezone: str | None = None,
    progress: Report | None = None,
) -> tuple[Model, Forecast]:
    """`model` is None for a full fit. With nothing to learn, it is given back as it is."""
    if model is None:
        model = Model.from_plan(plan_full_fit(batch, limits, timezone), None, progress)
    else:
        for points, optimize in ((batch.retuned, True), (batch.added, False)):
            if len(points := _told_apart(model, points)):
                plan = _plan_update(model, batch, points, optimize, limits)
                model = Model.from_plan(plan, model, progress)
    return model, forecast(model, batch, level)


def sample_of(points: Points) -> Points:
    """Enough to find their encoding. Millions of points would take gigabytes as a table."""
    is_sampled = np.diff(points.series, prepend=-1) != 0  # so that every series is named
    is_sampled[:: len(points) // _ROWS_AT_ONCE + 1] = is_sampled[-1] = True
    return points.where(is_sampled)


def plan_full_fit(
    batch: Batch, limits: Limits, timezone: str | None, sample: Points | None = None
) -> Plan:
    """`sample` is that of the whole model, if the batch is only a part of it."""
    points = batch.retuned
    table = _table(sample_of(points) if sample is None else sample, batch.schedule, limits)
    asked = FitOptions(target=_VALUE, time=_TIME, by=[_SERIES], timezone=timezone)
    plan = plan_fit(table, asked, None, limits)
    time, series = map(Encoding.from_json(plan.metadata["encoding"]).feature, (_TIME, _SERIES))
    x = np.empty((len(points), 2))
    x[:, time.columns[0]] = points.steps * batch.schedule.step_seconds
    x[:, series.columns[0]] = points.places_in(series.categories)
    # A shared factor would explain away an incident of all hosts, and counts infer no shocks.
    alone = {"row_numbers": None, "shares": False, "likelihood": "gaussian"}
    return Plan(x, points.values, plan.arguments | alone, plan.metadata)


def names_by_shard(
    names: Sequence[str], encoding: Encoding, keys: Sequence[Sequence[Sequence[int]]]
) -> list[list[str]]:
    """`keys` are those of each shard's series. New series join the last shard."""
    categories = encoding.feature(_SERIES).categories
    shard_of = {categories[code]: shard for shard, own in enumerate(keys) for (code,) in own}
    routed: list[list[str]] = [[] for _ in keys]
    for name in names:
        routed[shard_of.get(name, -1)].append(name)
    return routed


def _told_apart(model: Model, points: Points) -> Points:
    """An update would take a new series for one that differs only in case. It waits for a fit."""
    known = model.encoding.feature(_SERIES)
    codes = {name: known.code(name) for name in points.present()}
    clear = [name for name, code in codes.items() if code is None or known.categories[code] == name]
    return points.only(clear)


def _plan_update(
    model: Model, batch: Batch, points: Points, optimize: bool, limits: Limits
) -> Plan:
    seconds = model.core.x[:, model.encoding.feature(_TIME).columns[0]]
    kept = np.sum(seconds > (batch.now - batch.schedule.history) * batch.schedule.step_seconds)
    keep_last = min(max(int(kept) + len(points), 2), limits.max_rows)
    asked = UpdateOptions(keep_last=keep_last, optimize=optimize)
    table = _table(points, batch.schedule, limits)
    return plan_update(model.encoding, len(seconds), table, asked, None, limits)


def forecast(model: Model, batch: Batch, level: float) -> Forecast:
    time, series = map(model.encoding.feature, (_TIME, _SERIES))
    codes = places(batch.names, series.categories)
    bands = np.full((3, len(codes), len(batch.steps)), np.nan)
    bounds = np.tile([[-np.inf], [np.inf]], len(codes))
    known, at_once = np.flatnonzero(codes >= 0), max(_ROWS_AT_ONCE // len(batch.steps), 1)
    for start in range(0, len(known), at_once):
        rows = known[start : start + at_once]
        x = np.empty((len(rows), len(batch.steps), 2))
        x[..., time.columns[0]] = batch.steps * batch.schedule.step_seconds
        x[..., series.columns[0]] = codes[rows, None]
        predicted = model.core.predict(x.reshape(-1, 2))
        bands[:, rows] = np.reshape([predicted.mean, *predicted.interval(level)], (3, *x.shape[:2]))
        bounds[:, rows] = cast(SeriesModel, model.core).bounds(x[:, 0])
    return Forecast(batch.names, batch.steps, bands, level, bounds)


def _table(points: Points, schedule: Schedule, limits: Limits) -> Table:
    milliseconds = pl.Series(points.steps * schedule.step_seconds * 1000)
    columns = {
        _TIME: milliseconds.cast(pl.Datetime("ms", "UTC")),
        _SERIES: pl.Series(points.names, dtype=pl.Categorical).gather(points.series),
        _VALUE: pl.Series(points.values),
    }
    return Rows(pl.DataFrame(columns)).table(ReadOptions(types={_VALUE: "number"}), limits, ())
