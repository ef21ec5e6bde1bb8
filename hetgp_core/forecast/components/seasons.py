"""A season: Fourier terms whose coefficients drift."""

from dataclasses import dataclass

import numpy as np

from hetgp_core.forecast.calendar.clock import DAY, SUNDAY, WEEK
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import StateSpace
from hetgp_core.statespace.kernels import harmonics

_LIKE_SUNDAY = 0.75  # how far a holiday follows Sunday's pattern before any has been seen


@dataclass(frozen=True)
class FourierSeason:
    """k(lag) = exp(-lag / length) * sum over orders of variance * cos(2 pi order lag / period)."""

    period: float
    length: float
    orders: Array
    variance: Array

    def states(self) -> StateSpace:
        weight = np.repeat(self.variance, 2)
        return StateSpace(weight, np.full(len(weight), 1.0 / self.length))

    def loadings(self, at: Covariates) -> Array:
        h = harmonics(at.position, self.period, self.orders)
        if at.holiday.any() and abs(self.period * at.step - WEEK) < 1.0:
            day = DAY / at.step
            sunday = SUNDAY * day + np.mod(at.position[at.holiday], day)
            other = harmonics(sunday, self.period, self.orders)
            h[at.holiday] += _LIKE_SUNDAY * (other - h[at.holiday])
        return h
