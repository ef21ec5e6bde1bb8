"""A forecast, worked out a few series at a time, so that a model may come in shards."""

import itertools
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hetgp.answers import flat, forecasts, sweep
from hetgp.answers.flat import Column, Floats
from hetgp.forecasting import totals
from hetgp.forecasting.options import ForecastOptions
from hetgp.forecasting.plan import unknown_series, unknown_times
from hetgp.forecasting.totals import Totals
from hetgp.forecasting.window import Window
from hetgp.sharding.descriptions import said_once
from hetgp.tables import Encoding, Feature, Inputs
from hetgp.tables.errors import list_names, quote
from hetgp.tables.names import match
from hetgp.threads import one_thread
from hetgp_core import InputError, Model, Prediction
from hetgp_core.forecast import SeriesModel
from hetgp_core.forecast.panel.future import Schedule, check_size

_BATCH_ROWS, _BATCH_DRAWN = 100_000, 4_000_000
_OF_SOME_ROWS = re.compile(r"(.*?)\b(\d+) of \d+ rows (.*)", re.DOTALL)

Columns = dict[str, Column]


class Forecast:
    """It is checked when made, from the first part alone. Read its rows once, then its warnings."""

    def __init__(
        self,
        parts: Iterable[Model],
        encoding: Encoding,
        asked: ForecastOptions,
        at: Mapping[str, str],
        plan: Inputs | None = None,
        *,
        most_steps: int,
        most_rows: int,
        keys: Floats | None = None,
    ) -> None:
        """`keys` has the `by` codes of each picked series, where there are several parts."""
        parts = iter(parts)
        first = forecasts.as_series(next(parts), encoding)
        self._parts, self._encoding, self._asked = itertools.chain([first], parts), encoding, asked
        self._axis, *self._by = map(encoding.feature, encoding.keys)
        self._time, self._plan = self._axis.columns[0], plan
        self.held = forecasts.held_columns(encoding, at, time.time())
        self._kept = self._by if asked.sum_by is None else _kept_columns(encoding, asked.sum_by)
        self._is_summed = asked.every is not None or asked.sum_by is not None
        self._crosses_series = len(self._kept) < len(self._by)

        schedule = _schedule(first, self.held)
        planned = np.empty(0) if plan is None else plan.x[:, self._time]
        self._window = window = Window.of(schedule, self._axis, asked, planned, most_steps)
        keys = np.array(schedule.keys) if keys is None or not len(keys) else keys
        self._keys = keys
        self.work = window.steps * len(keys)  # about how many rows there are before any summing
        check_size(self.work, len(keys), most_rows)
        groups = len(np.unique(keys[:, [self._by.index(f) for f in self._kept]], axis=0))
        each = window.steps if window.periods is None else len(window.periods)
        self.size = groups * each  # about how many rows there will be
        at_once = self.size if self._crosses_series else each
        if self._is_summed:
            _check_totals(at_once)
        self._draws = totals.draws_for(self.work, at_once)
        self._batch = max(_BATCH_ROWS // window.steps, 1)
        if self._is_summed:
            self._batch = max(min(self._batch, _BATCH_DRAWN // (self._draws * each)), 1)
        self._most_steps, self._latest = most_steps, first.latest
        self._said: list[str] = []
        self._predicted, self._is_read = 0, False
        self._due = np.empty(0)

    def columns(self) -> Columns:
        first, *others = self.batches()
        return {
            name: _joined([batch[name] for batch in (first, *others)]) if others else values
            for name, values in first.items()
        }

    def batches(self) -> Iterator[Columns]:
        """Each series' rows are together, in order of time."""
        sums = Totals(self._draws)
        for part in self._parts:
            core = forecasts.as_series(part, self._encoding)
            for schedule in _schedule(core, self.held).batches(self._batch):
                with one_thread(True):
                    batch = self._work(core, schedule, sums)
                if batch is not None:
                    yield batch
                elif not self._crosses_series and len(sums):
                    yield self._summary(sums)
                    sums = Totals(self._draws)
        self._is_read = True
        if len(sums):
            yield self._summary(sums)

    @property
    def warnings(self) -> list[str]:
        """Of the rows read so far."""
        rows = self._predicted if self._is_read else None
        said = said_once(_counted_once(self._said, rows))
        if (plan := self._plan) is None:
            return said
        stretch = self._latest, self._window.end
        return [
            *plan.warnings,
            *unknown_series(plan, self._by, self._keys, self.held),
            *unknown_times(plan, self._axis, self._due, *stretch),
            *said,
        ]

    def _work(self, core: SeriesModel, schedule: Schedule, sums: Totals) -> Columns | None:
        """The rows of these series, or None if they went into `sums`."""
        x = self._rows(schedule)
        if not self._is_summed:
            prediction = self._predict(core, x)
            return self._beside(x, self._by, self._steps(prediction))
        if self._window.periods is not None:
            seen, y = schedule.observed(self._window.periods.edges[0])
            sums.add_observed(self._cells(seen), y)
        if len(x):
            sums.add_forecast(self._cells(x), core, x, self._predict(core, x).mean)
        _check_totals(len(sums) // 2 if self._crosses_series else 0)  # the size was an estimate
        return None

    def _rows(self, schedule: Schedule) -> Floats:
        window, series = self._window, len(schedule.keys)
        steps = schedule.size(window.end - self._latest)
        if schedule.follows_own_rows and not self._is_summed:
            x = schedule.own_rows(window.count, window.span)
        else:
            if series > 1:  # one of them may have a far shorter step than the others
                check_size(steps, series, 10 * max(self._most_steps, _BATCH_ROWS))
            x = schedule.rows(window.end)
            self._said += schedule.warnings()
        if self._is_summed:
            x = x[x[:, self._time] < window.end]
        if window.periods is not None:
            start = window.periods.edges[0]
            x = np.vstack([schedule.late_rows(start), x[x[:, self._time] >= start]])
        if self._plan is None:
            return x
        self._due = np.union1d(self._due, x[:, self._time])
        return schedule.with_plan(x, self._plan.x)

    def _predict(self, core: SeriesModel, x: Floats) -> Prediction:
        prediction = core.predict(x)
        self._said += prediction.warnings
        self._predicted += len(x)
        return prediction

    def _steps(self, prediction: Prediction) -> Columns:
        quantiles = {f"quantile_{p}": prediction.quantile(p) for p in self._asked.quantiles or ()}
        return {**flat.curve(prediction, self._asked.level), **quantiles}

    def _cells(self, x: Floats) -> Floats:
        times, periods = x[:, self._time], self._window.periods
        starts = times if periods is None else periods.edges[periods.of(times)]
        return np.column_stack([x[:, [feature.columns[0] for feature in self._kept]], starts])

    def _summary(self, sums: Totals) -> Columns:
        tail = (1 - self._asked.level) / 2
        wanted = {"median": 0.5, "lower": tail, "upper": 1 - tail}
        wanted |= {f"quantile_{p}": p for p in self._asked.quantiles or ()}
        cells, mean, quantiles = sums.summary(list(wanted.values()))
        x = np.empty((len(cells), self._encoding.width))
        x[:, [feature.columns[0] for feature in (*self._kept, self._axis)]] = cells
        return self._beside(
            x, self._kept, {"mean": mean, **dict(zip(wanted, quantiles, strict=True))}
        )

    def _beside(self, x: Floats, keys: list[Feature], outputs: Columns) -> Columns:
        return flat.beside(sweep.Sweep(self._axis, x, tuple(keys)).inputs(), outputs)


def _schedule(core: SeriesModel, held: dict[int, float]) -> Schedule:
    return Schedule.of(core._panel, held)


def _kept_columns(encoding: Encoding, names: list[str]) -> list[Feature]:
    if names == ["all"] and "all" not in encoding.by:
        return []
    kept = []
    for name in names:
        if (place := match([name], list(encoding.by)).get(name)) is None:
            choice = f"some of {list_names(encoding.by)}, or all" if encoding.by else "all"
            raise InputError(
                f"Bad 'sum_by': {quote(name)} is not a `by` column of the model. Give {choice}."
            )
        kept.append(encoding.by[place])
    return [encoding.feature(name) for name in dict.fromkeys(kept)]


def _check_totals(number: int) -> None:
    if number > totals.MOST_TOTALS:
        raise InputError(
            f"That makes {number:,} totals, and the limit is {totals.MOST_TOTALS:,}. Ask for a "
            "shorter horizon, a longer period in `every`, or fewer columns in `sum_by`."
        )


def _counted_once(warnings: list[str], rows: int | None) -> list[str]:
    """What each batch says of "3 of 24 rows", as one sentence about all `rows`, if known."""
    counts = Counter[tuple[str, str]]()
    for text in warnings:
        if found := _OF_SOME_ROWS.fullmatch(text):
            counts[found[1], found[3]] += int(found[2])
    said = [
        f"{start}{number} {'or more' if rows is None else f'of {rows}'} rows {end}"
        for (start, end), number in counts.items()
    ]
    return [*(text for text in warnings if not _OF_SOME_ROWS.fullmatch(text)), *said]


def _joined(parts: list[Column]) -> Column:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return [value for part in parts for value in part]
