"""Fit the series of a collection, add rows to them, and drop their oldest."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.warp import Warp
from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.clock import DAY, Clock
from hetgp_core.forecast.history import Settings
from hetgp_core.forecast.naive import fit_or_simplify
from hetgp_core.forecast.panel.panel import Collection, Key, Layout
from hetgp_core.forecast.posterior import Fitted
from hetgp_core.forecast.update import advanced, refiltered
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.progress import Progress

_QUICK_ROWS = 2000  # a series this short is tuned again by any update that may tune
_UNTUNED = 0.05  # and a longer one once this share of its rows is new
_REMEMBERED = 0.05  # dropped rows that a state may still remember, as a share of those kept


def fit_all(
    layout: Layout, settings: Settings, rows: TrainingRows, progress: Progress
) -> Collection:
    _check(layout, rows)
    _check_target(settings, rows.y)
    found = Collection(layout, settings, rows, np.zeros((2, len(rows)), np.float32), {})
    longest = max(found.members.values(), key=len)
    otherwise = DAY if settings.calendar.dated else 1.0
    step = Clock.of(settings.calendar, rows.x[longest, layout.time], otherwise).step
    for done, key in enumerate(found.members):
        progress.begin("fitting the series", 1.0 / (len(found.members) - done + 0.1))
        _fit(found, key, step)
    return found


def updated(
    old: Collection, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
) -> Collection:
    layout = old.layout
    rows = old.rows.followed_by(new, None)
    time = layout.times(rows.x)
    _check_target(old.settings, new.y, is_update=True)
    kept = _newest(time, keep_last)
    if extra := rows.x.shape[1] - len(layout.kinds):
        layout = replace(layout, kinds=layout.kinds + ("number",) * extra)
        settings = replace(old.settings, categories=old.settings.categories + (False,) * extra)
        return fit_all(layout, settings, _chosen(rows, kept), progress)
    sites = np.concatenate([old.sites, np.zeros((2, len(new)), np.float32)], axis=1)
    found = _kept(replace(old, rows=rows, sites=sites), kept, len(old.rows))
    del rows, time, sites
    first = int(kept[: len(old.rows)].sum())
    arrivals = layout.groups(found.rows.x[first:])
    for done, (key, these) in enumerate(arrivals.items()):
        progress.begin("adding the rows", 1.0 / (len(arrivals) - done + 0.1))
        _add(found, key, these + first, optimize, old.step)
    return _forgetting(found)


def since(old: Collection, time: float) -> Collection:
    return _forgetting(_kept(old, old.layout.times(old.rows.x) >= time, len(old.rows)))


def only(old: Collection, held: dict[int, float]) -> Collection:
    if not (keys := old.picked(held)):
        raise InputError("The model has no such series.")
    kept = np.zeros(len(old.rows), dtype=bool)
    kept[np.concatenate([old.members[key] for key in keys])] = True
    series = {key: old.series[key] for key in keys}
    return replace(old, rows=_chosen(old.rows, kept), sites=old.sites[:, kept], series=series)


def _check(layout: Layout, rows: TrainingRows) -> None:
    if len(rows) < 2:
        raise InputError(f"A series needs at least 2 rows, and there is only {len(rows)}.")
    if not np.ptp(layout.times(rows.x)):
        raise InputError(
            f"Every row has the same {rows.input_names[layout.time]}, so there is no spread in "
            "time. A series needs at least two different times."
        )


def _check_target(settings: Settings, y: Array, *, is_update: bool = False) -> None:
    if settings.bounds:
        Bounds.of(y, settings.bounds.describe() or "none")
    if settings.transform == "log" and (y.min() < 0 or not is_update):
        Warp.log(y)


def _fit(found: Collection, key: Key, step: float, *, provisional: bool = False) -> None:
    fitted, history = fit_or_simplify(found.history(key), found.settings, step)
    found.series[key] = replace(fitted, account=replace(fitted.account, provisional=provisional))
    found.sites[:, found.members[key]] = history.sites


def _add(found: Collection, key: Key, rows: Indices, optimize: bool, step: float) -> None:
    if (fitted := found.series.get(key)) is None:
        return _fit(found, key, step, provisional=True)
    account = fitted.account
    account = replace(account, rows=account.rows + len(rows), added=account.added + len(rows))
    young = account.provisional and 2 * account.added >= account.rows
    stale = account.rows <= _QUICK_ROWS or account.added > _UNTUNED * account.rows
    if account.simple or young or (optimize and stale):
        return _fit(found, key, step, provisional=not optimize)
    time = found.rows.x[rows, found.layout.time]
    ahead = rows[time >= fitted.last_time]
    fitted = replace(fitted, account=account)
    if len(ahead) < len(rows):
        earlier = found.members[key][~np.isin(found.members[key], ahead)]
        fitted = refiltered(fitted, found.history_of(earlier), found.settings)
    if len(ahead):
        ahead = ahead[np.argsort(found.rows.x[ahead, found.layout.time], kind="stable")]
        fitted, history = advanced(fitted, found.history_of(ahead), found.settings)
        found.sites[:, ahead] = history.sites
    found.series[key] = fitted
    return _fit(found, key, step) if optimize and fitted.account.surprised else None


def _newest(time: Array, count: int | None) -> Mask:
    """Among rows of one time, those given last count as the newest."""
    if count is None or count >= len(time):
        return np.ones(len(time), dtype=bool)
    edge = np.partition(time, len(time) - count)[len(time) - count]
    kept: Mask = time > edge
    kept[np.flatnonzero(time == edge)[int(kept.sum()) - count :]] = True
    return kept


def _chosen(rows: TrainingRows, kept: Mask) -> TrainingRows:
    if kept.all():
        return rows
    sd = None if rows.known_noise_sd is None else rows.known_noise_sd[kept]
    sides = None if rows.censored is None else rows.censored[kept]
    return TrainingRows(rows.x[kept], rows.y[kept], sd, rows.numbers[kept], rows.input_names, sides)


def _kept(whole: Collection, kept: Mask, known: int) -> Collection:
    """The series have seen only the first `known` rows."""
    series: dict[Key, Fitted] = dict(whole.series)
    if kept.all():
        return replace(whole, series=series)
    rows = _chosen(whole.rows, kept)
    _check(whole.layout, rows)
    for key, gone in whole.layout.groups(whole.rows.x[:known][~kept[:known]]).items():
        account = series[key].account
        account = replace(
            account, rows=account.rows - len(gone), dropped=account.dropped + len(gone)
        )
        series[key] = replace(series[key], account=account)
    series = {key: fitted for key, fitted in series.items() if fitted.account.rows}
    return replace(whole, rows=rows, sites=whole.sites[:, kept], series=series)


def _forgetting(found: Collection) -> Collection:
    for key, fitted in found.series.items():
        if fitted.account.dropped > _REMEMBERED * fitted.account.rows:
            found.series[key] = refiltered(fitted, found.history(key), found.settings)
    return found
