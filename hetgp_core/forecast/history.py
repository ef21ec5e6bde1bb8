"""The rows of one series in order of time, and what a fit is told besides them."""

from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.numerics.linalg import Array, Rows


@dataclass(frozen=True)
class Hyperprior:
    """How the prior of the log hyperparameters differs from the default, in units of its sds."""

    shift: Array
    scale: Array
    groups: tuple[Array, ...] = ()  # for each `by` column, a further shift for each of its codes

    def of(self, key: tuple[int, ...]) -> "Hyperprior":
        """For the series with these codes."""
        pairs = zip(self.groups, key, strict=False)
        further = (own[code] for own, code in pairs if 0 <= code < len(own))
        return Hyperprior(sum(further, self.shift), self.scale)


@dataclass(frozen=True)
class Settings:
    calendar: Calendar
    categories: tuple[bool, ...]  # for each regressor, whether it is one
    seasons: tuple[float, ...] | None  # in the time's units; None to find them
    transform: str
    bounds: Bounds | None  # None to find them
    step: float | None = None  # for a series that has too few rows to show its own
    likelihood: str = "gaussian"  # or count, or auto
    hyperprior: Hyperprior | None = None  # learned from all the series of a panel


@dataclass(frozen=True)
class History:
    time: Array
    x: Array  # the regressors
    observed: Observations
    sites: Array  # (2, rows): what to add to a row's standardised value, and to its noise variance

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Rows) -> "History":
        return History(self.time[rows], self.x[rows], self.observed[rows], self.sites[:, rows])

    @property
    def y(self) -> Array:
        """For each unit of exposure."""
        return self.rates.y

    @cached_property
    def rates(self) -> Observations:
        return self.observed.as_rates()

    def with_spikes(self, variance: Array) -> "History":
        """That noise variance in place of any before. A censored row keeps its own site."""
        return self.with_sites(
            self.sites[0], np.where(self.observed.sides, self.sites[1], variance)
        )

    def with_sites(self, offset: Array, variance: Array) -> "History":
        """Rounded as they are stored, so that a loaded model gives the same numbers."""
        sites = np.clip([offset, variance], -1e30, 1e30)
        return replace(self, sites=sites.astype(np.float32).astype(np.float64))
