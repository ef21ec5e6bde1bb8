"""The varying variance of the level and the slope, as EP's sites where it is not nil."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array, first_order_recursion
from hetgp_core.statespace.kalman import Shocks, StateSpace
from hetgp_core.statespace.switching import RAMP, SPIKE, STEP, Inferred

_RAMP_STEPS = 5.0  # over which the slope of a ramp dies away
_YOUNG, _OLD = 0.8, 0.15  # the chance that a move of the level reverts: while young, and later
LONGEST_DISTURBANCE = 32.0  # steps: a level that has held for so many rows tends to stay
_SETTLING, _SETTLING_STEPS = 1.75, 16.0  # in disturbances, and at least
_QUICK, _SLOW = 0.33, 2.0  # of its age: the time in which a young move reverts, and an old one
_PRIOR_EVENTS = 2.0  # past moves that `_YOUNG` counts for


class Reversion(NamedTuple):
    """For each origin: the chance that the level goes back, by how much, and in how many steps."""

    chance: Array
    size: Array
    length: Array

    def by(self, horizon: Array) -> Array:
        return np.asarray(
            -self.size * np.expm1(-np.square(np.clip(horizon / self.length, 0.0, 9.0)))
        )


@dataclass(frozen=True)
class Volatility:
    """Its one state, with no variance of its own, carries the slope of the ramps."""

    time: Array = field(default_factory=lambda: np.empty(0))  # of the row before each shock
    variance: Array = field(default_factory=lambda: np.empty((2, 0)))  # of the step and the ramp
    size: Array = field(default_factory=lambda: np.empty(0))  # how far they move the level in all
    length: float = _RAMP_STEPS
    disturbance: float = 0.0  # the steps of a passing move: a day's, up to `LONGEST_DISTURBANCE`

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
        to_come = first_order_recursion(decay[1:], decay * ramps)
        return np.asarray(inferred.size[SPIKE] + np.cumsum(inferred.size[STEP] + ramps) - to_come)

    @property
    def settling(self) -> float:
        """The steps after which a move is the new level."""
        return max(_SETTLING * self.disturbance, _SETTLING_STEPS)

    def reversion(self, origin: Array) -> Reversion:
        """Most moves of the level are soon undone. One that has lasted tends to stay."""
        back = 2.0 * self.settling * np.linspace(0.0, 1.0, 49)
        level = self._level(origin - back[:, None])
        # From the median, so that an outage that has ended leaves none.
        displacement = level[0] - np.median(level, axis=0)
        age = back[np.argmax(np.abs(level - level[0]) > 0.5 * np.abs(displacement), axis=0)] + 0.5
        youth = self.disturbance**4 / (self.disturbance**4 + age**4)
        chance = _OLD + (self._young_chance(origin.max(initial=0.0)) - _OLD) * youth
        length = age * (_SLOW + (_QUICK - _SLOW) * youth**0.25)
        return Reversion(chance * (displacement != 0), -displacement, length)

    def _young_chance(self, now: float) -> float:
        """Regress what followed each past shock on the move just before it."""
        past = self.time[self.time < now - 1.5 * self.disturbance] + 1.0
        before, level, after = self._level(
            past + self.disturbance * np.array([[-0.5], [0.0], [1.5]])
        )
        if not (move := level - before).any():
            return _YOUNG
        undone = float(np.clip(move @ (level - after) / (move @ move), 0.0, 1.0))
        events = effective_count(self.size[: len(past)])
        return (events * undone + _PRIOR_EVENTS * _YOUNG) / (events + _PRIOR_EVENTS)

    def net_moves(self) -> Array:
        """By how much the level moves around each shock, which may be one of several."""
        return self._level(self.time + self.length) - self._level(self.time - self.length)

    def _level(self, t: Array) -> Array:
        return np.asarray(np.append(0.0, np.cumsum(self.size))[np.searchsorted(self.time, t)])


def effective_count(sizes: Array) -> float:
    """By Kish's formula on their squares, so that many small ones count for little."""
    squares = np.square(sizes / (np.abs(sizes).max(initial=0.0) or 1.0))
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else 0.0
