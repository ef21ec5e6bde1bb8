"""The varying variance of the level and the slope, as EP's sites where it is not nil."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array, row_dots
from hetgp_core.statespace.kalman import Shocks, StateSpace
from hetgp_core.statespace.switching import PERSISTENCE, RAMP, SPIKE, STEP, Inferred

_RAMP_STEPS = 5.0  # over which the slope of a ramp dies away
_MOST_STEPS, _ORIGINS = 8192, 256
_HORIZONS, _LENGTHS = np.array([2, 8, 32, 128]), (4.0, 16.0, 64.0, 256.0)
_USUAL_LENGTH = 16.0
_PRIOR_CHANCE, _PRIOR_EVENTS = 0.2, 5.0  # of a reversion, and how many shocks that counts for
_STEPS_AHEAD = 16  # by then a spell of shocks has all but surely ended


@dataclass(frozen=True)
class Volatility:
    """Its one state, with no variance of its own, carries the slope of the ramps."""

    time: Array = field(default_factory=lambda: np.empty(0))  # of the row before each shock
    variance: Array = field(default_factory=lambda: np.empty((2, 0)))  # of the step and the ramp
    size: Array = field(
        default_factory=lambda: np.empty(0)
    )  # by how much they move the level in all
    length: float = _RAMP_STEPS

    reverting: float = 0.0  # the chance that the level goes back
    reversion_length: float = 1.0  # the steps that this takes, and for which a shock is young

    def states(self) -> StateSpace:
        return StateSpace(np.zeros(1), np.array([1.0 / self.length]))

    def loadings(self, at: Covariates) -> Array:
        return np.ones((len(at.t), 1))

    def shocks(self, space: StateSpace) -> Shocks:
        level, slope = self.variance
        return Shocks.of(space, self.time, level, slope, len(space.rate) - 1)

    def continued(self, before: float, t: Array, inferred: Inferred) -> "Volatility":
        """With the shocks of these rows in place of any from the time `before` on."""
        time, kept = np.append(before, t[:-1]), self.time < before
        new = inferred.variance[STEP:].any(axis=0)
        size = inferred.size[STEP] + self.length * inferred.size[RAMP]
        return replace(
            self,
            time=np.append(self.time[kept], time[new]),
            variance=np.hstack([self.variance[:, kept], inferred.variance[STEP:, new]]),
            size=np.append(self.size[kept], size[new]),
        )

    def since(self, t: float) -> "Volatility":
        kept = self.time >= t
        return replace(
            self, time=self.time[kept], variance=self.variance[:, kept], size=self.size[kept]
        )

    def effect(self, t: Array, inferred: Inferred) -> Array:
        """What the shocks' means add to the rows from which they were inferred."""
        gaps = np.diff(t, prepend=t[0])
        decay = np.exp(-np.minimum(gaps / self.length, 200.0))
        ramps = self.length * inferred.size[RAMP]
        band = np.array([np.ones(len(t)), np.append(-decay[1:], 0.0)])
        to_come = lapack.dtbtrs(band, (decay * ramps)[:, None], uplo="L")[0][:, 0]
        return np.asarray(inferred.size[SPIKE] + np.cumsum(inferred.size[STEP] + ramps) - to_come)

    def with_reversion(self, now: float) -> "Volatility":
        """Regress the shocks that came after each time on the displacement at that time."""
        recent = self.time > now - _MOST_STEPS
        if not self.size[recent].any():
            return replace(self, reverting=0.0)
        events, fits = effective_count(self.size), [(0.0, _PRIOR_CHANCE, _USUAL_LENGTH)]
        origins = np.linspace(self.time[recent][0], now, _ORIGINS)
        horizon = np.minimum(_HORIZONS[:, None], now - origins)
        change = (self._level(origins + horizon) - self._level(origins)).ravel()
        for length in _LENGTHS if events >= _PRIOR_EVENTS else [_USUAL_LENGTH]:
            back = (np.expm1(-horizon / length) * self._displacement(origins, length)).ravel()
            chance = float(np.clip(back @ change / (back @ back + 1e-300), 0.0, 1.0))
            fits.append((float(chance * back @ (2.0 * change - chance * back)), chance, length))
        _, chance, length = max(fits)
        chance = (events * chance + _PRIOR_EVENTS * _PRIOR_CHANCE) / (events + _PRIOR_EVENTS)
        return replace(self, reverting=float(chance), reversion_length=length)

    def reversion(self, origin: Array, horizon: Array) -> Array:
        """By how much the level will have moved, if the shocks before each origin revert."""
        origins, which = np.unique(origin, return_inverse=True)
        share = np.expm1(-np.clip(horizon / self.reversion_length, 0.0, 50.0))
        return np.asarray(share * self._displacement(origins, self.reversion_length)[which])

    def net_moves(self) -> Array:
        """By how much the level moves around each shock, which may be one of several."""
        return self._level(self.time + self.length) - self._level(self.time - self.length)

    def _level(self, t: Array) -> Array:
        return np.asarray(np.append(0.0, np.cumsum(self.size))[np.searchsorted(self.time, t)])

    def _displacement(self, t: Array, length: float) -> Array:
        """From the level's recent median, so that an outage that has ended leaves none."""
        before = self._level(t - 2.0 * length * np.linspace(0.0, 1.0, 17)[:, None])
        return np.asarray(before[0] - np.median(before, axis=0))

    def ahead(self, origin: Array, horizon: Array) -> Array:
        """The variance that a spell of shocks, running at each origin, adds by that horizon."""
        if not len(self.time):
            return np.zeros(len(horizon))
        last = np.searchsorted(self.time, origin) - 1
        age = np.where(last < 0, np.inf, np.maximum(origin - self.time[last] - 1.0, 0.0))
        steps, total = np.arange(_STEPS_AHEAD), np.zeros(len(horizon))
        if len(own := np.flatnonzero(age < _STEPS_AHEAD)):
            elapsed = np.clip(horizon[own, None] - steps, 0.0, 1e3)
            ramp = np.square(self.length * np.expm1(-elapsed / self.length))
            for kind, signature in ((STEP, np.minimum(elapsed, 1.0)), (RAMP, ramp)):
                chance = PERSISTENCE[kind] ** (age[own, None] + 1.0 + steps)
                total[own] += self.variance[kind - STEP, last[own]] * row_dots(chance, signature)
        return total


def effective_count(sizes: Array) -> float:
    """By Kish's formula on their squares, so that many small ones count for little."""
    squares = np.square(sizes / (np.abs(sizes).max(initial=0.0) or 1.0))
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else 0.0
