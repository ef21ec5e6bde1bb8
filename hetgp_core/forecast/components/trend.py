"""The trend: a level, a line, and short and long Matern processes, each rough and smooth."""

from dataclasses import dataclass

import numpy as np

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import StateSpace
from hetgp_core.statespace.kernels import Matern

MATERN_NAMES = ("short", "short_smooth", "long", "long_smooth")
SMOOTH = np.array([False, True, False, True])
SHORT = np.array([True, True, False, False])
# After the level and the slope, a rough process has one state and a smooth one has two.
SHORT_STATES = slice(2, 5)
LEVEL_VARIANCE = 4.0
SMOOTHEST = 6  # exponentials in the long smooth process of a smooth curve


@dataclass(frozen=True)
class Trend:
    slope: float  # the variance of the line's rise in a step
    centre: float  # where the line is zero
    variance: Array  # of each Matern process
    length: Array
    smoothness: int = 2  # the exponentials in the long smooth process

    @classmethod
    def constant(cls) -> "Trend":
        """A level alone. The processes keep their states, with next to no variance."""
        return cls(0.0, 0.0, np.full(len(SMOOTH), 1e-9), np.ones(len(SMOOTH)))

    def states(self) -> StateSpace:
        line = StateSpace.static(np.array([LEVEL_VARIANCE, 1.0]))
        return StateSpace.joined(
            [line, matern(self.variance, self.length, self.smoothness).states()]
        )

    def loadings(self, at: Covariates) -> Array:
        h = np.ones((len(at.t), 6 + self.smoothness))
        h[:, 1] = (at.t - self.centre) * self.slope**0.5
        return h


def matern(variance: Array, length: Array, smoothness: int) -> Matern:
    return Matern(variance, length, (1, 2, 1, smoothness))
