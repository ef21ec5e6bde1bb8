"""A series with few rows or none starts from what its siblings have shown."""

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.calibration import FIXED_TAIL, HorizonCalibration
from hetgp_core.forecast.components.kernel import SeriesKernel
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.trend import LEVEL_VARIANCE, Trend
from hetgp_core.forecast.counts import LOG, are_whole, with_count_sites
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.naive import NEVER, fit_or_fall_back
from hetgp_core.forecast.panel.shared import Key, Siblings
from hetgp_core.forecast.posterior import FitReport, PackedState, SeriesPosterior
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.statespace.kalman import FilterState, filtered

_PRIOR_ROWS = 8.0  # that the siblings' noise variance counts for
_DRIFT_STEPS = 50.0  # the length-scale of a young series' level
_OWN_ROWS = 14  # from which a series might show a pattern of its own
_OWN_MARGIN = 8.0  # nats, for the hyperparameters that its own fit tunes on those rows


def fit_young(
    siblings: Siblings, key: Key, history: History, settings: Settings
) -> tuple[SeriesPosterior, History]:
    """As one of its siblings, unless its rows clearly call for a fit of their own."""
    fits = [as_a_sibling(siblings, key, history, settings)]
    if len(history) >= _OWN_ROWS:
        fits.append(fit_or_fall_back(history, settings, settings.step or 1.0))
        like, own = (
            one.prediction(one.left_out(settings.calendar, rows), rows.observed)
            .log_density(rows.observed)
            .sum()
            for one, rows in fits
        )
        return fits[int(own > like + _OWN_MARGIN)]
    return fits[0]


def as_a_sibling(
    siblings: Siblings, key: Key, history: History, settings: Settings
) -> tuple[SeriesPosterior, History]:
    """A local level, at its siblings' hyperparameters. With no rows, it is their prior."""
    y, count, counts = history.y, len(history), history.observed.y
    log_level, variance = siblings.level_of(key)
    is_count = siblings.is_count and settings.likelihood != "gaussian" and are_whole(counts)
    is_count |= settings.likelihood == "count"
    level = float(y.mean()) if y.any() else float(np.exp(log_level))
    noise = float(np.exp(siblings.noise @ [1.0, np.log(level)]))
    if count > 1:
        own = max(float(y.var(ddof=1)) / level**2 - is_count / level, 0.0)
        noise = (_PRIOR_ROWS * noise + (count - 1) * own) / (_PRIOR_ROWS + count - 1)
    # A series that plainly is not where its groups would put it has its own level.
    variance += np.square(np.log(level) - log_level) / 4.0
    warp, bounds, slope = Warp(), Bounds(0.0), 1.0
    if is_count or not (count and (siblings.has_zeros or y.min() == 0)):
        noise = float(np.log1p(noise))
        centre, span = (
            log_level - 0.5 * noise,
            np.append(y, level * np.exp(np.sqrt(variance) * np.array([-4.0, 4.0]))),
        )
        warp = LOG if is_count else Warp.log(span[span > 0])
    else:
        warp = Warp.box_cox(np.append(y, 4.0 * level), 0.5, 0.0)
        slope = level * float(warp.slope(np.array([level]))[0])
        centre = float(warp.forward(np.exp([0.5 * (log_level + np.log(level))]))[0])
    unit = slope * float(np.sqrt(variance / LEVEL_VARIANCE))
    scaling = Scaling(np.zeros(1), np.ones(1), centre, unit, warp, bounds)
    walk = np.array([1e-9, 1e-9, 0.5 * _DRIFT_STEPS * siblings.drift * (slope / unit) ** 2, 1e-9])
    kernel = SeriesKernel(
        noise * (slope / unit) ** 2,
        Trend(0.0, 0.0, walk, np.array([1.0, 1.0, _DRIFT_STEPS, 1.0])),
        (),
    )
    clock = (
        Clock.of(settings.calendar, history.time, settings.step or 1.0)
        if count
        else Clock(0.0, settings.step or 1.0)
    )
    at, history = (
        Covariates.of(settings.calendar, clock, history.time, history.x),
        history.with_sites(*np.zeros((2, count))),
    )
    prior = SeriesPrior(
        clock,
        scaling,
        kernel,
        NoiseProcess.steady(float(at.t[-1]) if count else 0.0),
        (),
        is_count=is_count,
    )
    if is_count and count:
        prior, history, *_ = with_count_sites(prior, history, at, tunes=False)
    state = (
        filtered(prior.space, prior.observed(history, at))[2]
        if count
        else FilterState.prior(prior.space, NEVER)
    )
    calibration = HorizonCalibration.fixed(0.0 if is_count else FIXED_TAIL)
    report, last = (
        FitReport(count, 0.0, True, is_young=True),
        float(history.time[-1]) if count else 0.0,
    )
    return SeriesPosterior(prior, calibration, PackedState.of(state), last, 0, report), history
