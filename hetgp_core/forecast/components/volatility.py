"""The varying variance of the level and the slope, as EP's sites at the rows where it is not nil."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array, row_dots
from hetgp_core.statespace.kalman import Shocks, StateSpace
from hetgp_core.statespace.switching import PERSISTENCE, RAMP, SPIKE, STEP, Inferred

_RAMP_STEPS = 5.0  # over which the slope of a ramp dies away
_MOST_STEPS = 8192
_HORIZONS, _LENGTHS = np.array([2, 8, 32, 128]), 4.0 ** np.arange(1, 5)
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
        return Shocks.of(space, self.time, *self.variance, len(space.rate) - 1)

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
        if not self.size.any():
            return self
        steps = int(min(now - self.time[0] + 2.0, _MOST_STEPS))
        place = np.floor(self.time - now + steps).astype(np.intp)
        sizes = np.bincount(place[place >= 0], self.size[place >= 0], steps + 1)[:steps]
        level, horizons = np.cumsum(sizes), _HORIZONS[steps > _HORIZONS]
        fits = [(0.0, _PRIOR_CHANCE, float(_LENGTHS[1]))]
        for length in _LENGTHS.tolist():
            band = np.array([np.ones(steps), np.full(steps, -np.exp(-1.0 / length))])
            displacement = lapack.dtbtrs(band, sizes[:, None], uplo="L")[0][:, 0]
            back = np.concatenate(
                [np.empty(0), *(np.expm1(-h / length) * displacement[:-h] for h in horizons)]
            )
            change = np.concatenate([np.empty(0), *(level[h:] - level[:-h] for h in horizons)])
            chance = float(np.clip(back @ change / (back @ back + 1e-300), 0.0, 1.0))
            fits.append((chance * back @ (2.0 * change - chance * back), chance, length))
        _, chance, length = max(fits)
        events = np.square(sizes @ sizes) / (np.sum(sizes**4) + 1e-300)
        chance = (events * chance + _PRIOR_EVENTS * _PRIOR_CHANCE) / (events + _PRIOR_EVENTS)
        return replace(self, reverting=float(chance), reversion_length=length)

    def reversion(self, origin: Array, horizon: Array) -> Array:
        """By how much the level will have moved, if the shocks before each origin revert."""
        origins, which = np.unique(origin, return_inverse=True)
        young = self.time > origins.min(initial=np.inf) - 8.0 * self.reversion_length
        age = (origins[:, None] - self.time[young]) / self.reversion_length
        displacement = (np.exp(-np.clip(age, 0.0, 50.0)) * (age > 0)) @ self.size[young]
        return np.asarray(
            displacement[which] * np.expm1(-np.clip(horizon / self.reversion_length, 0.0, 50.0))
        )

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
