"""Order lines or other events, gathered into a row for each series and period."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.gathering import Gathering, LastPeriod
from hetgp.tables.design.training import TrainingData
from hetgp.tables.errors import TableError, count, list_rows, quote
from hetgp.tables.options import DEFAULT_LIMITS, Limits
from hetgp.tables.shapes.calendar_periods import Periods
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Cells, Floats, Integers, Mask
from hetgp.tables.values.times import to_rfc_3339
from hetgp_core.forecast.panel.stray_times import are_stray


@dataclass(frozen=True)
class Gathered:
    data: TrainingData
    revises: bool  # whether its first period is one that the model holds, with rows added


@dataclass(frozen=True)
class _Totals:
    """By series and period."""

    x: Floats  # (series, periods, inputs)
    y: Floats
    rows: Integers  # how many were gathered
    first_row: Integers  # the number of the first new one, or 0


def with_counts(table: Table, target: str, *, counts_cells: bool) -> Table:
    """With a `target` that adds up to the count: 1 for each row, or for each of its own cells."""
    position = names.match([target], table.names).get(target)
    if position is not None and not counts_cells:  # counts that were made already
        return table
    filled = np.ones(table.rows, np.bool_) if position is None else table.cells[position].present
    ones = Cells.of_numbers(filled.astype(np.float64))
    return table.with_numbers(target if position is None else position, ones)


def gather(
    data: TrainingData, gathering: Gathering, limits: Limits, *, replaces: bool = False
) -> Gathered:
    """At update, `gathering.last` joins these rows to the earlier ones, as if all came at once."""
    if data.censored is not None:
        raise TableError("`step` cannot gather a target that has limits such as <0.05.")
    encoding, last = data.encoding, gathering.last
    axis = encoding.feature(str(encoding.time))
    times, zone = data.x[:, axis.columns[0]], axis.spelling.timezone or "UTC"
    if not len(times):
        raise TableError(f"No row has a value of {quote(encoding.target)} to gather.")
    data = _without_strays(data, times, last)
    times = data.x[:, axis.columns[0]]
    goes_on = last is not None and _goes_on(last, times.min(), replaces=replaces)
    ends = [times.min(), times.max(), *([last.start] if last else [])]
    periods = Periods.covering(min(ends), max(ends), gathering.interval, zone, limits.max_rows)
    totals = _totals(data, gathering, periods, limits, goes_on=goes_on)
    gathering = gathering.replace(usual_span=gathering.usual_span or periods.usual_span(times))
    unfinished = _unfinished(gathering, periods, times, goes_on=goes_on)
    is_kept = _due(totals, gathering, periods, times, goes_on=goes_on) & ~unfinished
    if last is None or times.max() >= last.start:
        newest = _last_period(totals, last if goes_on else None, periods, times, unfinished)
        gathering = gathering.replace(last=newest)
    notes = _notes(data, gathering, periods, totals, is_kept, unfinished)
    is_revised = goes_on and last is not None and last.is_fitted and is_kept[:, 0].any()
    if is_revised:
        notes.append(f"Added rows to the period from {periods.shown(0)}, which the model held.")
    y = totals.y[is_kept]
    gathered = TrainingData(
        totals.x[is_kept],
        y,
        None,
        totals.first_row[is_kept],
        _with_span(encoding, y).replace(gathering=gathering),
        (*data.warnings, *notes),
    )
    return Gathered(gathered, bool(is_revised))


def check_gathered(encoding: Encoding, x: Floats) -> None:
    """One order line is no observation of a day's total."""
    if encoding.gathering is None or not len(x):
        return
    axis, *by = map(encoding.feature, encoding.keys)
    times, keys = x[:, axis.columns[0]], x[:, [key.columns[0] for key in (axis, *by)]]
    zone, interval = axis.spelling.timezone or "UTC", encoding.gathering.interval
    periods = Periods.covering(times.min(), times.max(), interval, zone, DEFAULT_LIMITS.max_rows)
    if periods.phases(times).any() or len(np.unique(keys, axis=0)) < len(keys):
        raise TableError(
            f"The model's rows are periods of {encoding.gathering.step}. To be scored, each series "
            "needs one row a period, at the period's start. Gather these rows first."
        )


def _without_strays(data: TrainingData, times: Floats, last: LastPeriod | None) -> TrainingData:
    """One line dated 1900 would otherwise bring a century of empty periods."""
    earlier = [last.first_time, last.last_time] if last else []
    is_stray = are_stray(np.append(times, earlier))[: len(times)]
    if not is_stray.any():
        return data
    note = (
        f"Left out {count(int(is_stray.sum()), 'row')} whose time lies far from that of all "
        f"others ({list_rows(data.row_numbers[is_stray])}). Correct it if it is a slip."
    )
    return replace(
        data,
        x=data.x[~is_stray],
        y=data.y[~is_stray],
        row_numbers=data.row_numbers[~is_stray],
        warnings=(*data.warnings, note),
    )


def _goes_on(last: LastPeriod, first_time: float, *, replaces: bool) -> bool:
    """Whether the new rows come after the earlier ones. If not, they take their place."""
    if not last.is_fitted and last.start <= first_time <= last.first_time:
        return False  # the unfinished period is sent again, from its start
    if first_time < last.last_time and not replaces:
        raise TableError(
            f"The rows start at {to_rfc_3339(first_time)}, and the model has gathered rows up to "
            f"{to_rfc_3339(last.last_time)}. Send only later ones. Or, if these are all the rows "
            "of their periods, set `on_repeat` to replace."
        )
    return first_time > last.last_time or not replaces


def _totals(
    data: TrainingData, gathering: Gathering, periods: Periods, limits: Limits, *, goes_on: bool
) -> _Totals:
    encoding, last = data.encoding, gathering.last
    axis, *by = (encoding.feature(name).columns[0] for name in encoding.keys)
    x, y, rows, numbers = data.x, data.y, np.ones(len(data.y), np.int64), data.row_numbers
    if last is not None:
        carried = np.array(last.x, dtype=np.float64)
        carried[:, axis] = last.last_time
        x, y = np.vstack([carried, x]), np.append(last.y, y)
        rows = np.append(np.multiply(last.rows, goes_on), rows)
        numbers = np.append(np.zeros(len(carried), np.int64), numbers)
    keys, series = _series_of(x[:, by])
    limits.check_shape(len(keys) * len(periods))
    shape = len(keys), len(periods)
    order = np.flatnonzero(rows)
    order = order[np.argsort(x[order, axis], kind="stable")]
    cell = series[order] * len(periods) + periods.of(x[order, axis])

    def combined(values: Floats, how: str) -> Floats:
        return _combined(values[order], rows[order], cell, shape, how)

    inputs = np.empty((*shape, x.shape[1]))
    for feature in encoding.features:
        if feature.name not in encoding.keys:
            how = "mean" if feature.type == "number" else "last"
            inputs[..., feature.columns[0]] = combined(x[:, feature.columns[0]], how)
    inputs[..., axis], inputs[..., by] = periods.edges[:-1], keys[:, None]
    first_row = np.zeros(len(keys) * len(periods), np.int64)
    is_new = order >= len(x) - len(data.y)
    first_row[cell[is_new][::-1]] = numbers[order][is_new][::-1]
    return _Totals(
        inputs,
        combined(y, "sum" if gathering.adds_up else gathering.aggregate),
        combined(rows.astype(np.float64), "sum").astype(np.int64),
        first_row.reshape(shape),
    )


def _series_of(codes: Floats) -> tuple[Floats, Integers]:
    """The distinct rows of `codes`, and each row's position among them."""
    if not codes.shape[1]:
        return codes[:1], np.zeros(len(codes), np.int64)
    ranks = pl.DataFrame(codes, orient="row").select(pl.struct(pl.all()).rank("dense"))
    series = ranks.to_series().to_numpy().astype(np.int64) - 1
    return codes[np.unique(series, return_index=True)[1]], series


def _combined(
    values: Floats, rows: Integers, cell: Integers, shape: tuple[int, int], how: str
) -> Floats:
    """The values come in the order of time, each as the mean, sum or last of so many `rows`."""
    known, size = ~np.isnan(values), shape[0] * shape[1]
    values, rows, cell = values[known], rows[known], cell[known]
    combined = np.full(size, np.nan)
    if how == "sum":
        combined[:] = np.bincount(cell, values, size)
    elif how == "mean":
        weights = np.bincount(cell, rows, size)
        np.divide(np.bincount(cell, values * rows, size), weights, combined, where=weights > 0)
    else:
        combined[cell] = values
    return combined.reshape(shape)


def _due(
    totals: _Totals, gathering: Gathering, periods: Periods, times: Floats, *, goes_on: bool
) -> Mask:
    """Which series and periods make a row. Of those that the model holds, only the ones sent."""
    is_due: Mask = (totals.rows > 0) | gathering.adds_up
    if (last := gathering.last) is None:
        return is_due
    starts = periods.edges[:-1]
    is_held = starts <= last.start if last.is_fitted else starts < last.start
    is_sent = (periods.edges[1:] > times.min()) & (starts <= times.max())
    carried = np.zeros_like(totals.rows)
    if goes_on:
        carried[:, 0] = totals.rows[:, 0] * (totals.first_row[:, 0] == 0)
    has_rows = totals.rows > carried
    touched = has_rows if goes_on else has_rows.any(axis=1, keepdims=True) & is_sent
    return is_due & np.where(is_held, touched, starts <= times.max())


def _unfinished(gathering: Gathering, periods: Periods, times: Floats, *, goes_on: bool) -> Mask:
    """Which periods lack their start or their end, so that their totals would look like a drop."""
    unfinished = np.zeros(len(periods), np.bool_)
    # Rows that all lie at the starts of periods are totals already.
    if not gathering.adds_up or gathering.usual_span is None or not periods.phases(times).any():
        return unfinished
    (opens, closes), last = gathering.usual_span, gathering.last
    firsts, lasts = [times.min()], [times.max()]
    if goes_on and last is not None:
        shares_a_period = times.min() < periods.edges[1]
        firsts = [last.first_time, *([] if shares_a_period else firsts)]
        lasts += [] if shares_a_period else [last.last_time]
    first, final = np.array(firsts), np.array(lasts)
    unfinished[periods.of(first[periods.phases(first) > opens])] = True
    unfinished[periods.of(final[periods.phases(final) < closes])] = True
    unfinished[0] &= not (goes_on and last is not None and last.is_fitted)
    return unfinished


def _last_period(
    totals: _Totals, carried: LastPeriod | None, periods: Periods, times: Floats, unfinished: Mask
) -> LastPeriod:
    start, x = float(periods.edges[-2]), totals.x[:, -1]
    is_carried = carried is not None and carried.start == start
    return LastPeriod(
        start=start,
        first_time=carried.first_time
        if carried and is_carried
        else float(times[times >= start].min()),
        last_time=float(times.max()),
        is_fitted=not unfinished[-1],
        x=tuple(tuple(None if np.isnan(value) else value for value in row) for row in x.tolist()),
        y=tuple(np.nan_to_num(totals.y[:, -1]).tolist()),
        rows=tuple(totals.rows[:, -1].tolist()),
    )


def _notes(
    data: TrainingData,
    gathering: Gathering,
    periods: Periods,
    totals: _Totals,
    is_kept: Mask,
    unfinished: Mask,
) -> list[str]:
    spelling = data.encoding.feature(str(data.encoding.time)).spelling
    empty = int((is_kept & (totals.rows == 0)).sum())
    made = count(int(is_kept.any(axis=0).sum()), "period")
    notes = [
        f"Gathered {count(len(data.y), 'row')} into {made} of {gathering.step}, "
        f"by their {gathering.aggregate}."
        + (f" Took 0 for {count(empty, 'empty period')}." if empty else "")
    ]
    if (spelling.offsets or spelling.offset) and not spelling.timezone:
        notes.append("The periods are those of UTC. For your own clock, set `timezone`.")
    for period in np.flatnonzero(unfinished):
        is_last = period == len(periods) - 1
        notes.append(
            f"Left out the period from {periods.shown(int(period))}, which looks unfinished."
            + (" Its rows will count once an update brings the rest." if is_last else "")
        )
    return notes


def _with_span(encoding: Encoding, y: Floats) -> Encoding:
    """So that a total of 999 is not taken for a code, for lying far above any one row."""
    known = encoding.target_spelling
    if known.span is None or not len(y):
        return encoding
    span = min(known.span[0], float(y.min())), max(known.span[1], float(y.max()))
    return encoding.replace(target_spelling=known.but(span=span))
