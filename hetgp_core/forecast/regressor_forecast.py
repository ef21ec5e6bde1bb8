"""The forecast of a regressor whose future is not given.

Its effect is its running mean at that phase, plus a share of how far it stood from that mean at the
last row. That share, and the error, are regressed on the history for each horizon. So a random walk
stays where it is, and a promotion on random days falls back to its average at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array, Indices, Mask, first_order_recursion, row_dots
from hetgp_core.statespace.kalman import FilterState

_HORIZONS = 2 ** np.arange(9)  # rows
_MOST_ROWS = 4096


@dataclass(frozen=True)
class RegressorForecast:
    """The first axis runs over the columns of x. Effects are on the standardised scale."""

    horizons: Array  # in steps
    persistence: Array  # (regressors, horizons)
    sd: Array  # (regressors, horizons)
    correlation: Array  # of their errors
    deviation: Array  # of the last known effect from its running mean

    @classmethod
    def of(
        cls, prior: SeriesPrior, state: FilterState, at: Covariates
    ) -> "RegressorForecast | None":
        at = at[-_MOST_ROWS:]
        if not prior.regressors or len(at.t) < 8:
            return None
        known = prior.effects(state, at)[0]
        lags, fits = _HORIZONS[len(at.t) >= 4 * _HORIZONS], []
        for lag in lags.tolist():
            origin = np.arange(len(at.t) // 8, len(at.t) - lag)
            mean, deviation = _running(prior, known, at, origin, origin + lag)
            wanted = known[:, origin + lag] - mean
            share = np.clip(
                row_dots(deviation, wanted) / (row_dots(deviation, deviation) + 1e-300), 0.0, 1.0
            )
            error = wanted - share[:, None] * deviation
            fits.append((share, error @ error.T / len(origin)))
        sd = np.sqrt([covariance.diagonal() for _, covariance in fits]).T
        correlation = np.mean(
            [c / (np.outer(s, s) + 1e-300) for (_, c), s in zip(fits, sd.T, strict=True)], axis=0
        )
        horizons = lags.astype(np.float64) * float(np.mean(np.diff(at.t)) or 1.0)
        forecast = cls(
            horizons, np.array([share for share, _ in fits]).T, sd, correlation, np.zeros(len(sd))
        )
        return forecast.followed_by(prior, state, at)

    def followed_by(
        self, prior: SeriesPrior, state: FilterState, at: Covariates
    ) -> "RegressorForecast":
        known, assumed = prior.effects(state, at[-1:])
        return replace(self, deviation=(known - assumed)[:, 0])

    @property
    def length(self) -> float:
        """The steps for which the errors last: the integral of the persistence."""
        share = np.average(self.persistence, axis=0, weights=np.square(self.sd[:, -1]) + 1e-300)
        return max(
            float(share @ np.diff(self.horizons, prepend=0.0)), 0.1 * float(self.horizons[0])
        )

    def moments(self, missing: Mask, horizon: Array) -> tuple[Array, Array]:
        """What the `missing` (rows, regressors) add to their running means, and their variance."""
        share, sd = (
            self._at(table, horizon) * missing.T[: len(table)]
            for table in (self.persistence, self.sd)
        )
        return self.deviation @ share, np.maximum((self.correlation @ sd * sd).sum(axis=0), 0.0)

    def errors(
        self, prior: SeriesPrior, state: FilterState, at: Covariates, origin: Indices, row: Indices
    ) -> Array:
        """(regressors, forecasts): each row's effect, less its forecast from that origin."""
        first = int(max(origin.min() - _MOST_ROWS, 0))
        at, origin, row = at[first:], origin - first, row - first
        known = prior.effects(state, at)[0]
        mean, deviation = _running(prior, known, at, origin, row)
        share = self._at(self.persistence, at.t[row] - at.t[origin])
        return np.asarray(known[:, row] - mean - share * deviation)

    def _at(self, table: Array, horizon: Array) -> Array:
        return np.array([np.interp(horizon, self.horizons, own) for own in table])


def _running(
    prior: SeriesPrior, effect: Array, at: Covariates, origin: Indices, row: Indices
) -> tuple[Array, Array]:
    """As known at each origin: the running mean at the row's phase, and the origin's deviation."""
    regressor, count = prior.regressors[0], len(at.t)
    phase = regressor.phase(at.position)
    order, running = np.lexsort((np.arange(count), phase)), np.empty(effect.shape)
    is_first = np.append(True, np.diff(phase[order]) != 0)
    start = np.where(is_first, regressor.memory, 0.0) * effect.mean(axis=1, keepdims=True)
    forcing = (1.0 - regressor.memory) * effect[:, order] + start
    running[:, order] = first_order_recursion(regressor.memory * ~is_first[1:], forcing.T).T
    place = np.searchsorted(
        (phase * count + np.arange(count))[order], phase[row] * count + origin, side="right"
    )
    latest = order[np.maximum(place - 1, 0)]
    latest = np.where((phase[latest] == phase[row]) & (latest <= origin), latest, origin)
    return running[:, latest], (effect - running)[:, origin]
