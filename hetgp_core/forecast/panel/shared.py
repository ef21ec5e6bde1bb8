"""What the series of a panel share. It is small, and every shard carries what its series need.

A series is its own process times an exposure: the common factors, each to the power of the series'
loading, and the effects of those regressors that it borrows from its siblings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.forecast.backtest import forecasts_from
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.numerics.linalg import Array

Key = tuple[int, ...]  # a series' code in each `by` column
ALL = -1  # in place of a `by` column: the whole panel
LEAST_FACTOR = 0.02
_WIDEST = 1.0  # the sd of a factor's log
_LARGEST_EFFECT = 5.0  # of a regressor, on the log of the target
_CACHED_ROWS = 1000


@dataclass(frozen=True)
class Factor:
    """The common course of a group of series. It is a series itself, which averages one."""

    column: int  # among the `by` columns, or ALL
    code: int
    loading: float  # of a series that has none of its own
    time: Array
    value: Array
    posterior: SeriesPosterior

    def history(self) -> History:
        count = len(self.time)
        return History(
            self.time, np.empty((count, 0)), Observations(self.value), np.zeros((2, count))
        )

    def covariates(self, calendar: Calendar, time: Array) -> Covariates:
        return self.posterior.covariates(calendar, time, np.empty((len(time), 0)))

    def predictive(self, calendar: Calendar, time: Array) -> SeriesPredictive:
        return self.posterior.predictive(calendar, self.covariates(calendar, time), self.history)

    def at(self, calendar: Calendar, time: Array) -> Array:
        """(2, rows): the median and the sd of its log. Within its rows it is as observed."""
        moments = np.array([np.interp(time, self.time, np.log(self.value)), np.zeros(len(time))])
        if (ahead := time > self.time[-1]).any():
            times, which = np.unique(time[ahead], return_inverse=True)
            moments[:, ahead] = self._log_moments(self.predictive(calendar, times))[:, which]
        return moments

    def backtested(self, calendar: Calendar, origin: Array, time: Array) -> Array:
        """As `at`, but knowing its rows only up to each origin."""
        moments, at = self.at(calendar, time), self.covariates(calendar, self.time)
        first, row = (np.searchsorted(self.time, own, side="right") - 1 for own in (origin, time))
        if (own := (first >= 0) & (first < row) & (time <= self.time[-1])).any():
            first, row = first[own], row[own]
            mean, latent = forecasts_from(self.posterior.prior, self.history(), at, first, row)
            moments[:, own] = self._log_moments(
                self.posterior.calibrated(at[row], mean, latent, at.t[row] - at.t[first])
            )
        return moments

    def _log_moments(self, predictive: SeriesPredictive) -> Array:
        centre, latent, noise = predictive.moments()
        ends = centre + np.sqrt(latent + noise) * np.array([[-1.0], [0.0], [1.0]])
        low, middle, high = np.log(
            np.maximum(self.posterior.prior.scaling.restore_target(ends), LEAST_FACTOR)
        )
        return np.array([middle, np.minimum(0.5 * (high - low), _WIDEST)])


@dataclass(frozen=True)
class Siblings:
    """The prior of a young series, from the older ones. Variances are relative to the level."""

    young_rows: int  # under which a series counts as young
    level: float  # the mean log level
    effects: tuple[Array, ...]  # on it, for each code of each `by` column
    variances: tuple[Array, ...]  # of those, and last of an unknown code's
    residual: float  # the variance of a log level, given its groups
    noise: Array  # the intercept and slope of the log noise variance, against the log level
    drift: float  # the variance that the level gains in a step
    is_count: bool
    has_zeros: bool

    def level_of(self, key: Key) -> tuple[float, float]:
        """The mean and the variance of the log level."""
        places = [
            code if 0 <= code < len(own) - 1 else -1
            for code, own in zip(key, self.effects, strict=True)
        ]
        mean, variance = (
            sum(float(own[p]) for own, p in zip(table, places, strict=True))
            for table in (self.effects, self.variances)
        )
        return self.level + mean, self.residual + variance


@dataclass(frozen=True)
class Shared:
    factors: tuple[Factor, ...]
    regressors: tuple[Regressor, ...]  # whose `held` coefficients act on the log of the target
    siblings: Siblings | None
    keys: tuple[Key, ...]
    loadings: (
        Array  # (keys, 1 + by + regressors): on the factor of all and of each group; 1 to borrow
    )
    correlation: float  # between the errors of any two series, beyond what the factors explain
    correlations: tuple[Array, ...]  # and further, within each code of each `by` column
    _cache: dict[tuple[int, bytes], Array] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.keys)}

    @cached_property
    def _groups(self) -> dict[tuple[int, int], int]:
        return {(factor.column, factor.code): place for place, factor in enumerate(self.factors)}

    def factors_of(self, key: Key) -> list[tuple[int, float]]:
        """The place of each factor on which the series loads, and that loading."""
        own, loaded = self._places.get(key), []
        for slot, group in enumerate([(ALL, 0), *enumerate(key)]):
            if (place := self._groups.get(group)) is not None:
                loading = (
                    self.factors[place].loading if own is None else float(self.loadings[own, slot])
                )
                loaded += [(place, loading)] * bool(loading)
        return loaded

    def borrowed(self, key: Key) -> list[int]:
        """The regressors whose effects the series takes from its siblings."""
        every, own = range(len(self.regressors)), self._places.get(key)
        return [place for place in every if own is None or self.loadings[own, 1 + len(key) + place]]

    def effects(self, key: Key, x: Array) -> dict[int, Array]:
        """Of the borrowed regressors, on the log of the target."""
        return {
            place: log_effect(self.regressors[place], x[:, place]) for place in self.borrowed(key)
        }

    def exposure(self, key: Key, calendar: Calendar, time: Array, x: Array) -> Array | None:
        parts = [
            loading * self._at(place, calendar, time)[0] for place, loading in self.factors_of(key)
        ]
        parts += self.effects(key, x).values()
        return np.exp(np.sum(parts, axis=0)) if parts else None

    def spreads(self, key: Key, calendar: Calendar, time: Array, last: float) -> dict[int, Array]:
        """The sd that each factor adds to the log exposure, with the sign of the loading."""
        return {
            place: loading * self._at(place, calendar, self.as_if_fresh(place, time, last))[1]
            for place, loading in self.factors_of(key)
        }

    def unknown(self, key: Key, x: Array) -> Array:
        """The variance that missing values of the borrowed regressors add to the log exposure."""
        places = self.borrowed(key)
        return np.asarray(
            np.isnan(x[:, places]) @ np.array([self.regressors[p].missing_variance for p in places])
        )

    def as_if_fresh(self, place: int, time: Array, last: float) -> Array:
        """Updates leave the factors alone, and a series' own level takes up their errors."""
        return time - max(last - float(self.factors[place].time[-1]), 0.0)

    def error_shares(self, key: Key) -> list[tuple[tuple[int, int], float]]:
        """Each group whose errors the series shares, and their share of its variance."""
        pairs = enumerate(zip(key, self.correlations, strict=True))
        shares = [
            ((ALL, 0), self.correlation),
            *(((c, code), float(own[code])) for c, (code, own) in pairs if 0 <= code < len(own)),
        ]
        total = max(sum(share for _, share in shares), 1.0)
        return [(group, share / total) for group, share in shares if share > 0]

    def for_keys(self, keys: list[Key]) -> "Shared":
        """Every factor stays, since a new series may join any shard."""
        own = [self._places[key] for key in keys if key in self._places]
        return replace(self, keys=tuple(self.keys[p] for p in own), loadings=self.loadings[own])

    @staticmethod
    def merged(parts: Sequence["Shared"]) -> "Shared":
        keys = tuple(key for part in parts for key in part.keys)
        return replace(parts[0], keys=keys, loadings=np.vstack([part.loadings for part in parts]))

    def _at(self, place: int, calendar: Calendar, time: Array) -> Array:
        """Series after series asks at the same times, so the last answers are kept."""
        if len(time) > _CACHED_ROWS:
            return self.factors[place].at(calendar, time)
        if (moments := self._cache.get(name := (place, time.tobytes()))) is None:
            if len(self._cache) > 2 * len(self.factors) + 4:
                self._cache.clear()
            moments = self._cache[name] = self.factors[place].at(calendar, time)
        return moments


def log_effect(regressor: Regressor, values: Array) -> Array:
    effect = regressor.effect(values, np.zeros(len(values)), regressor.held)
    return np.clip(effect, -_LARGEST_EFFECT, _LARGEST_EFFECT)
