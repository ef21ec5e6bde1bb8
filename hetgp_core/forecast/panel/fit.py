"""Fit the series of a panel, add rows to them, and drop their oldest."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.warp import Warp
from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.clock import DAY, Clock
from hetgp_core.forecast.counts import are_whole
from hetgp_core.forecast.history import Settings
from hetgp_core.forecast.naive import fit_or_fall_back
from hetgp_core.forecast.panel.hyperprior import fit_hyperprior
from hetgp_core.forecast.panel.panel import ColumnRoles, Panel
from hetgp_core.forecast.panel.shards import subset
from hetgp_core.forecast.panel.shared import Key
from hetgp_core.forecast.panel.sharing import fit_shared
from hetgp_core.forecast.panel.stray_times import are_stray
from hetgp_core.forecast.panel.young import fit_young
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.forecast.update import filter_new_rows, refiltered
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.progress import Progress

_QUICK_ROWS = 2000  # a series this short is tuned again by any update that may tune
_UNTUNED = 0.05  # and a longer one once this share of its rows is new
_REMEMBERED = 0.05  # dropped rows that a state may still remember, as a share of those kept


def prepared(roles: ColumnRoles, settings: Settings, rows: TrainingRows, *, shares: bool) -> Panel:
    """Checked, and with all that the series have in common. None of them is fitted yet."""
    stray = are_stray(roles.times(rows.x))
    rows, set_aside = _chosen(rows, ~stray), rows.taken(stray) if stray.any() else None
    _check(roles, rows)
    _check_target(settings, rows.y)
    panel = Panel(roles, settings, rows, np.zeros((2, len(rows)), np.float32), {})
    longest = max(panel.members.values(), key=len)
    otherwise = DAY if settings.calendar.dated else 1.0
    step = Clock.of(settings.calendar, rows.x[longest, roles.time], otherwise).step
    latest = float(rows.x[:, roles.time].max())
    panel = replace(
        panel,
        settings=replace(settings, step=step, hyperprior=None),
        set_aside=set_aside,
        as_of=latest,
    )
    if not (shares and roles.by):
        return panel
    panel = replace(panel, shared=fit_shared(panel))
    return replace(panel, settings=replace(panel.settings, hyperprior=fit_hyperprior(panel)))


def fit_all(unfitted: Panel, progress: Progress) -> Panel:
    panel = replace(unfitted, sites=unfitted.sites.copy(), series={})
    for done, key in enumerate(panel.members):
        progress.begin("fitting the series", 1.0 / (len(panel.members) - done + 0.1))
        _fit(panel, key, panel.settings.step or 1.0)
    return panel


def revised(old: Panel, new: TrainingRows, *, replaces: bool, planned: Array | None) -> Panel:
    """Ready for `updated`: with the plan, and with the rows that the new ones repeat."""
    repeated, notes = np.zeros(len(old.rows), dtype=bool), []
    time = old.roles.times(new.x)
    for key, rows in old.roles.groups(new.x).items():
        if key in old.series and time[rows].min() <= old.series[key].last_time:
            own = old.members[key]
            repeated[own] = np.isin(old.rows.x[own, old.roles.time], time[rows])
    if repeated.any() and not replaces:
        notes.append(
            f"{repeated.sum():,} row(s) of the model have the time of a new row, and both were "
            "kept, which narrows the band. To correct rows, set on_repeat to replace."
        )
    if planned is not None and old.planned is not None:
        planned = np.vstack([old.planned, planned])  # the later of two rows counts
    planned = old.planned if planned is None else planned
    superseded = repeated if replaces and repeated.any() else None
    return replace(old, planned=planned, notes=tuple(notes), superseded=superseded)


def updated(
    old: Panel, new: TrainingRows, keep_last: int | None, optimize: bool, progress: Progress
) -> Panel:
    roles = old.roles
    _check_target(old.settings, new.y, is_update=True)
    new, set_aside = _without_strays(old, new)
    rows = old.rows.followed_by(new, None)
    kept = np.ones(len(rows), dtype=bool)
    if old.superseded is not None:
        kept[: len(old.rows)] = ~old.superseded
    kept[kept] = _newest(roles.times(rows.x)[kept], keep_last)
    if extra := rows.x.shape[1] - len(roles.kinds):
        roles = replace(roles, kinds=roles.kinds + ("number",) * extra)
        settings = replace(old.settings, categories=old.settings.categories + (False,) * extra)
        return fit_all(
            prepared(roles, settings, _chosen(rows, kept), shares=old.shared is not None), progress
        )
    sites = np.concatenate([old.sites, np.zeros((2, len(new)), np.float32)], axis=1)
    whole = replace(old, rows=rows, sites=sites, set_aside=set_aside, superseded=None)
    panel = _kept(whole, kept, len(old.rows))
    del rows, sites, whole
    first = int(kept[: len(old.rows)].sum())
    arrivals = roles.groups(panel.rows.x[first:])
    corrected = {} if old.superseded is None else roles.groups(old.rows.x[old.superseded])
    for done, (key, these) in enumerate(arrivals.items()):
        progress.begin("adding the rows", 1.0 / (len(arrivals) - done + 0.1))
        _add(panel, key, these + first, optimize, old.step, is_corrected=key in corrected)
    return _without_past_plans(_forgetting(panel))


def _without_strays(old: Panel, new: TrainingRows) -> tuple[TrainingRows, TrainingRows | None]:
    """Rows that were set aside get another hearing beside the new ones."""
    if old.set_aside is not None:
        new = old.set_aside.followed_by(new, None)
    time, known = old.roles.times(new.x), old.rows.x[:, old.roles.time]
    first, last = known.min(), known.max()
    margin = 0.5 * (last - first)
    if first - margin <= time.min() and time.max() <= last + margin:  # which spares a sort
        return new, None
    stray = are_stray(np.append(known, time))[len(known) :]
    return _chosen(new, ~stray), new.taken(stray) if stray.any() else None


def _without_past_plans(panel: Panel) -> Panel:
    if panel.planned is None:
        return panel
    ahead = np.ones(len(panel.planned), dtype=bool)
    for key, rows in panel.roles.groups(panel.planned).items():
        if key in panel.series:
            ahead[rows] = panel.planned[rows, panel.roles.time] > panel.series[key].last_time
    return replace(panel, planned=panel.planned[ahead] if ahead.any() else None)


def since(old: Panel, time: float) -> Panel:
    return _forgetting(_kept(old, old.roles.times(old.rows.x) >= time, len(old.rows)))


def only(old: Panel, held: dict[int, float]) -> Panel:
    if not (keys := old.picked(held)):
        raise InputError("The model has no such series.")
    return subset(old, keys)


def _check(roles: ColumnRoles, rows: TrainingRows) -> None:
    if len(rows) < 2:
        raise InputError(f"A series needs at least 2 rows, and there is only {len(rows)}.")
    if not np.ptp(roles.times(rows.x)):
        raise InputError(
            f"Every row has the same {rows.input_names[roles.time]}, so there is no spread in "
            "time. A series needs at least two different times."
        )


def _check_target(settings: Settings, y: Array, *, is_update: bool = False) -> None:
    if settings.bounds:
        Bounds.of(y, settings.bounds.describe() or "none")
    if settings.transform == "log" and (y.min() < 0 or not is_update):
        Warp.log(y)
    if settings.likelihood == "count" and not are_whole(y):
        wrong = y[(y < 0) | (y != y.round())][0]
        raise InputError(
            f"likelihood count needs whole numbers from 0 up, and the target has {wrong:g}."
        )


def _fit(panel: Panel, key: Key, step: float, *, provisional: bool = False) -> None:
    history, siblings = panel.history(key), panel.shared and panel.shared.siblings
    hyperprior = panel.settings.hyperprior
    settings = replace(panel.settings, hyperprior=hyperprior and hyperprior.of(key))
    if siblings and len(history) < siblings.young_rows and history.y.min() >= 0:
        (posterior, history), provisional = fit_young(siblings, key, history, settings), True
    else:
        posterior, history = fit_or_fall_back(history, settings, step)
    panel.series[key] = replace(
        posterior, report=replace(posterior.report, provisional=provisional)
    )
    panel.sites[:, panel.members[key]] = history.sites


def _add(
    panel: Panel, key: Key, rows: Indices, optimize: bool, step: float, *, is_corrected: bool
) -> None:
    if (posterior := panel.series.get(key)) is None:
        return _fit(panel, key, step, provisional=True)
    report = posterior.report
    report = replace(report, rows=report.rows + len(rows), added=report.added + len(rows))
    young = report.provisional and 2 * report.added >= report.rows
    stale = report.rows <= _QUICK_ROWS or report.added > _UNTUNED * report.rows
    is_other = posterior.prior.is_count and not are_whole(panel.rows.y[rows])
    if report.naive_reason or is_other or young or (optimize and stale):
        return _fit(panel, key, step, provisional=not optimize)
    time, posterior = panel.rows.x[:, panel.roles.time], replace(posterior, report=report)
    if (
        is_corrected
        or time[rows].min() < posterior.last_time
        or posterior.open_rows > report.rows - len(rows)
    ):
        late, rows = time[rows].min(), panel.members[key]
        reopened = int(np.sum(time[rows] >= late))
        posterior, history = refiltered(posterior, panel.history(key), panel.settings, reopened)
    else:
        rows = rows[np.argsort(time[rows], kind="stable")]
        if posterior.open_rows:
            rows = panel.members[key][-posterior.open_rows - len(rows) :]
        posterior, history = filter_new_rows(posterior, panel.history_of(key, rows), panel.settings)
    panel.sites[:, rows] = history.sites
    panel.series[key] = posterior
    return _fit(panel, key, step) if optimize and posterior.report.has_break else None


def _newest(time: Array, count: int | None) -> Mask:
    """Among rows of one time, those given last count as the newest."""
    if count is None or count >= len(time):
        return np.ones(len(time), dtype=bool)
    edge = np.partition(time, len(time) - count)[len(time) - count]
    kept: Mask = time > edge
    kept[np.flatnonzero(time == edge)[int(kept.sum()) - count :]] = True
    return kept


def _chosen(rows: TrainingRows, kept: Mask) -> TrainingRows:
    return rows if kept.all() else rows.taken(kept)


def _kept(whole: Panel, kept: Mask, known: int) -> Panel:
    """The series have seen only the first `known` rows."""
    series: dict[Key, SeriesPosterior] = dict(whole.series)
    if kept.all():
        return replace(whole, series=series)
    rows = _chosen(whole.rows, kept)
    _check(whole.roles, rows)
    for key, gone in whole.roles.groups(whole.rows.x[:known][~kept[:known]]).items():
        report = series[key].report
        report = replace(report, rows=report.rows - len(gone), dropped=report.dropped + len(gone))
        series[key] = replace(series[key], report=report)
    series = {key: posterior for key, posterior in series.items() if posterior.report.rows}
    return replace(whole, rows=rows, sites=whole.sites[:, kept], series=series)


def _forgetting(panel: Panel) -> Panel:
    for key, posterior in panel.series.items():
        if posterior.report.dropped > _REMEMBERED * posterior.report.rows:
            panel.series[key], history = refiltered(posterior, panel.history(key), panel.settings)
            panel.sites[:, panel.members[key]] = history.sites
    return panel
