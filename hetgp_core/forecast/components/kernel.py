"""A series' kernel is a sum of components. Times are in steps, and the target is standardised."""

from dataclasses import dataclass
from typing import Protocol

from hetgp_core.forecast.components.seasons import FourierSeason
from hetgp_core.forecast.components.trend import Trend
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import StateSpace


class Component(Protocol):
    def states(self) -> StateSpace:
        """The prior of its states."""

    def loadings(self, at: Covariates) -> Array:
        """(rows, states): its columns of the observation matrix."""


@dataclass(frozen=True)
class SeriesKernel:
    """The components whose hyperparameters the Whittle likelihood sets."""

    white: float  # the noise variance
    trend: Trend
    seasons: tuple[FourierSeason, ...]  # for each period a slowly drifting one, then a fast one

    @property
    def periods(self) -> list[float]:
        return sorted({season.period for season in self.seasons})
