"""The answer for a series that cannot be fitted, or was never seen: a level, and wide noise."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.warp import Warp
from hetgp_core.errors import ImproperError
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.calibration import Calibration
from hetgp_core.forecast.components.kernel import Kernel
from hetgp_core.forecast.components.noise import Noise
from hetgp_core.forecast.estimation.target import bounds_of, scaling_of
from hetgp_core.forecast.fit import fit_one
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import Account, Fitted, Memory
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import filtered

_ALONE = 0.25  # of its size: the spread of a value that has no other to compare with
_POOLED_ROWS = 512
_NEVER = -1e16  # steps; before any time that can be asked


def fit_or_simplify(history: History, settings: Settings, step: float) -> tuple[Fitted, History]:
    """`step` is for a series that has none of its own."""
    if history.time[0] == history.time[-1]:
        return simple_fit(history, settings, step, "its rows have one time")
    try:
        with np.errstate(all="ignore"):
            fitted, fitted_history = fit_one(history, settings)
        if fitted.is_sound(settings.calendar):
            return fitted, fitted_history
    except (ImproperError, np.linalg.LinAlgError):
        pass
    return simple_fit(history, settings, step, "its fit failed")


def simple_fit(
    history: History, settings: Settings, step: float, why: str, warp: Warp | None = None
) -> tuple[Fitted, History]:
    history, warp = history.with_sites(*np.zeros((2, len(history)))), warp or Warp()
    clock, values = Clock.of(settings.calendar, history.time, step), warp.forward(history.y)
    scaling = scaling_of(values, warp, bounds_of(history.y, settings))
    if not np.ptp(values):
        scaling = replace(
            scaling, y_scale=max(_ALONE * abs(float(values[0])), 1e-100) if values[0] else 1.0
        )
    points = Points.of(settings.calendar, clock, history.time, history.x)
    kernel = Kernel(1.0, 0.0, 0.0, np.full(4, 1e-9), np.ones(4), ())
    noise = Noise.steady(float(points.t[-1]))
    structure = Structure(clock, scaling, kernel, noise, (), np.empty((2, 0)))
    state = filtered(structure.terms, structure.observed(history, points))[2]
    calibration = Calibration(np.ones(1), np.array([[0.0], [0.7], [0.0]]), np.zeros(1))
    account, last = Account(len(history), 0.0, True, why), float(history.time[-1])
    return Fitted(structure, calibration, Memory.of(state), last, 0, account), history


def pooled(y: Array, settings: Settings) -> Fitted:
    """For a series never seen: the values of all the others, whatever their time."""
    y = y[:: -(-len(y) // _POOLED_ROWS)]
    zeros = np.zeros(len(y))
    history = History(
        zeros, np.empty((len(y), 0)), y, zeros, zeros.astype(np.int8), np.array([zeros] * 2)
    )
    warp = Warp.log(y) if y.min() > 0 and settings.transform != "none" else None
    fitted = simple_fit(history, settings, 1.0, "it was never seen", warp)[0]
    return replace(fitted, memory=replace(fitted.memory, time=_NEVER))
