"""Days that recur by the calendar, such as each 1st or 23 December, with an effect each."""

from dataclasses import dataclass, field

import numpy as np

from hetgp_core.forecast.calendar.days import day_codes
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import StateSpace

UNEVEN = 0.15  # of an effect


@dataclass(frozen=True)
class RecurringDays:
    rules: Array = field(default_factory=lambda: np.empty(0))  # places in `calendar.days.RULES`
    codes: Array = field(default_factory=lambda: np.empty(0))
    variance: Array = field(default_factory=lambda: np.empty(0))

    def states(self) -> StateSpace:
        return StateSpace.static(self.variance)

    def loadings(self, at: Covariates) -> Array:
        if not len(self.rules):
            return np.empty((len(at.t), 0))
        codes = day_codes(at.day, at.from_holiday)[self.rules.astype(np.intp)]
        return np.asarray(self.codes == codes.T, dtype=np.float64)

    def unevenness(self, at: Covariates) -> Array:
        """The variance by which one occurrence differs from the next."""
        return np.asarray(self.loadings(at) @ (UNEVEN**2 * self.variance))
