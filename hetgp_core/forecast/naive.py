"""The naive answer, a constant plus wide noise, for a series that is unseen or cannot be fitted."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.data.warp import Warp
from hetgp_core.errors import ImproperError
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.calibration import FIXED_TAIL, HorizonCalibration
from hetgp_core.forecast.components.kernel import SeriesKernel
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.trend import Trend
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.transform import bounds_of, scaling_of
from hetgp_core.forecast.fit import fit_one
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import FIT_FAILED, FitReport, PackedState, SeriesPosterior
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import filtered

_ALONE = 0.25  # of its size: the spread of a value that has no other to compare with
_POOLED_ROWS = 512
NEVER = -1e16  # steps; before any time that can be asked


def fit_or_fall_back(
    history: History, settings: Settings, step: float
) -> tuple[SeriesPosterior, History]:
    """`step` is for a series that has none of its own."""
    if history.time[0] == history.time[-1]:
        return naive_fit(history, settings, step, "its rows have one time")
    try:
        with np.errstate(all="ignore"):
            posterior, fitted_history = fit_one(history, settings)
        if posterior.is_sound(settings.calendar):
            return posterior, fitted_history
    except (ImproperError, np.linalg.LinAlgError):
        pass
    return naive_fit(history, settings, step, FIT_FAILED)


def naive_fit(
    history: History, settings: Settings, step: float, why: str, warp: Warp | None = None
) -> tuple[SeriesPosterior, History]:
    history, warp = history.with_sites(*np.zeros((2, len(history)))), warp or Warp()
    clock, values = Clock.of(settings.calendar, history.time, step), warp.forward(history.y)
    scaling = scaling_of(values, warp, bounds_of(history.y, settings))
    if not np.ptp(values):
        scaling = replace(
            scaling, y_scale=max(_ALONE * abs(float(values[0])), 1e-100) if values[0] else 1.0
        )
    covariates = Covariates.of(settings.calendar, clock, history.time, history.x)
    kernel = SeriesKernel(1.0, Trend.constant(), ())
    noise = NoiseProcess.steady(float(covariates.t[-1]))
    prior = SeriesPrior(clock, scaling, kernel, noise, ())
    state = filtered(prior.space, prior.observed(history, covariates))[2]
    calibration = HorizonCalibration.fixed(FIXED_TAIL)
    report, last = FitReport(len(history), 0.0, why != FIT_FAILED, why), float(history.time[-1])
    return SeriesPosterior(prior, calibration, PackedState.of(state), last, 0, report), history


def pooled(y: Array, settings: Settings) -> SeriesPosterior:
    """For a series never seen: the values of all the others, whatever their time."""
    y = y[:: -(-len(y) // _POOLED_ROWS)]
    history = History(
        np.zeros(len(y)), np.empty((len(y), 0)), Observations(y), np.zeros((2, len(y)))
    )
    warp = Warp.log(y) if y.min() > 0 and settings.transform != "none" else None
    posterior = naive_fit(history, settings, 1.0, "it was never seen", warp)[0]
    return replace(posterior, last_state=replace(posterior.last_state, time=NEVER))
