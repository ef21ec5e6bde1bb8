"""Rolling-origin forecasts within the history, each from the filter's state at its origin."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hetgp_core.forecast import calibration
from hetgp_core.forecast.components.trend import SHORT
from hetgp_core.forecast.components.volatility import Reversion
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.statespace.kalman import CHUNK, FilterState, filter_steps, filtered

_CHUNKS = np.array([1, 1, 2, 3, 5, 7, 11, 13, 17, 23, 31, 41, 53, 67, CHUNK])
_LEAST_ORIGINS, _MOST_ORIGINS = 24, 96
_NEAR, _FAR = 8, 40  # targets of an origin: at growing distances, and evenly spread
_FARTHEST = 2016  # rows
_ONE_STEP_ROWS = 8192
_RECENT, _RECENT_ROWS = 0.3, 30  # a share of the history, plus rows: so much older counts for 1/e
_TAIL_ROWS = 48
_LARGE = 3.0  # innovations' standard deviations: a level shift
_RARE_EVENTS = 2  # groups of the largest level shifts; so few are not expected again


@dataclass(frozen=True)
class Backtest:
    """One entry a forecast, on the engine's scale. `origin` is the last row that it knew."""

    origin: Indices
    row: Indices
    mean: Array
    error: Array
    latent: Array
    white: Array
    short: Array  # the part of the variance that the noise process scales
    level: Array  # of the noise process, as foreseen
    effective_weight: Array
    final: FilterState
    checkpoint: tuple[int, FilterState]  # a row near the end, and the state before it
    log_likelihood: float

    def errors(
        self, prior: SeriesPrior, covariates: Covariates, has_point_mass: bool
    ) -> calibration.Errors:
        variance = self.latent + self.white
        at = covariates[self.row]
        slow = np.clip(1.0 - self.short / variance, 0.0, 1.0)
        columns = calibration.columns(at.position, prior.noise.periods, self.level, slow)
        horizon = at.t - covariates.t[self.origin]
        effective_weight = _favouring_recent(self.effective_weight, self.row, len(covariates.t))
        if not has_point_mass:  # a bound cuts errors short, which would narrow the other bands
            room = np.subtract.outer(prior.scaling.latent_bounds, self.mean + prior.prior_mean(at))
            effective_weight = effective_weight * (np.square(room).min(axis=0) > variance)
        return calibration.Errors(
            self.error / np.sqrt(variance), horizon, effective_weight, columns
        )

    def summary(self, prior: SeriesPrior, history: History, at: Covariates) -> tuple[float, ...]:
        """In the user's units: the means' absolute error, their bias, and the target's size."""
        if not len(self.row):
            return ()
        nodes, weights = hermite_rule(3)
        z = (
            self.mean
            + prior.prior_mean(at[self.row])
            + np.outer(nodes, np.sqrt(self.latent + self.white))
        )
        scaling, rows = (
            prior.scaling if prior.scaling.warp else prior.scaling.unbounded(),
            history.observed[self.row],
        )
        miss = np.clip(weights @ scaling.restore_target(z) * rows.exposures - rows.y, -1e300, 1e300)
        return float(np.abs(miss).mean()), float(miss.mean()), float(np.abs(rows.y).mean())


def short_variance(prior: SeriesPrior, covariates: Covariates, horizon: Array) -> Array:
    """The forecast variance that is due to the white noise and the short Matern processes."""
    kernel = prior.kernel
    forgotten = -np.expm1(-2.0 * np.maximum(horizon, 1.0)[:, None] / kernel.trend.length[SHORT])
    forgotten[:, 1] **= 3
    if prior.periodic_amplitude:
        forgotten *= np.square(prior.periodic_amplitude.at(covariates.position))[:, None]
    result: Array = kernel.white + forgotten @ kernel.trend.variance[SHORT]
    return result * np.square(prior.amplitude(covariates))


def backtest(prior: SeriesPrior, history: History, covariates: Covariates) -> Backtest:
    count, space, noise = len(history), prior.space, prior.noise
    factor = noise.at(covariates.t, covariates.position)
    rows = prior.observed(history, covariates, factor)
    size = int(
        _CHUNKS[
            np.searchsorted(_CHUNKS, count // _LEAST_ORIGINS, side="right")
            - 1
            + (count < _LEAST_ORIGINS)
        ]
    )
    chunks, first = rows.chunks(size), _warm_up(prior, covariates.t)
    origins = [chunk.stop - 1 for chunk in chunks if first <= chunk.stop < count][-_MOST_ORIGINS:]
    innovation, variance = np.empty((2, count))
    states: dict[int, FilterState] = {}
    for chunk, step in zip(chunks, filter_steps(space, rows, chunks), strict=True):
        innovation[chunk], variance[chunk] = step.innovation, step.variance
        if chunk.start <= max(count - _TAIL_ROWS, 0):
            checkpoint = chunk.start, step.before
        if origins and origins[0] <= chunk.stop - 1:
            states[chunk.stop - 1] = step.after

    targets = [_targets(origin, count, _farthest_horizon(prior, count)) for origin in origins]
    single = np.arange(max(first, count - _ONE_STEP_ROWS), count)
    row = np.concatenate([single, *targets])
    lengths = [len(these) for these in targets]
    origin = np.concatenate([single - 1, np.repeat(np.array(origins, np.intp), lengths)])
    at, horizon = covariates[row], covariates.t[row] - covariates.t[origin]
    level = noise.predicted(at.t, covariates.t[origin])
    predicted = noise.factor(noise.seasonal(at.position), *level)
    short, white = short_variance(prior, at, horizon), prior.white(at, predicted)
    error, latent = np.empty((2, len(row)))
    # One step ahead, the filter knew the noise with hindsight; that is taken out again.
    own = slice(len(single))
    error[own] = innovation[single] * np.sqrt(variance[single])
    scaled = variance[single] - rows.noise[single] + prior.white(at[own], factor[single])
    kept = np.maximum(scaled - short[own] * factor[single], 0.0)
    latent[own] = kept + short[own] * predicted[own] - white[own]
    h, edges = prior.loadings(at[own.stop :], predicted[own.stop :]), np.cumsum([0, *lengths])
    for index, (start, stop) in enumerate(pairwise(edges)):
        these = slice(own.stop + start, own.stop + stop)
        mean, latent[these] = states[origins[index]].forecast(space, at.t[these], h[start:stop])
        error[these] = rows.y[row[these]] - mean

    back = prior.volatility.reversion(covariates.t[origins])
    back = Reversion(*np.repeat(back, lengths, axis=1))
    error[own.stop :] -= back.chance * back.by(horizon[own.stop :])
    latent = np.maximum(latent, 1e-14)
    white += prior.unknown(at)
    white += prior.scaling.known_variance(history.rates[row])
    effective_weight = _effective_weights(
        horizon, len(single), short * predicted / (latent + white), row, count - first
    )
    effective_weight[prior.is_closed(at)] = 0.0
    sizes = np.abs(prior.volatility.net_moves())
    large = sizes > max(_LARGE * np.sqrt(np.median(variance)), 0.25 * sizes.max(initial=0.0))
    shifts = np.searchsorted(covariates.t, prior.volatility.time[large], side="right")
    events = np.split(shifts, np.flatnonzero(np.diff(shifts) > _farthest_horizon(prior, count)) + 1)
    if len(shifts) and len(events) <= _RARE_EVENTS:
        for event in events:
            is_young = origin < event[-1] + prior.volatility.settling
            effective_weight[is_young & (event[0] <= row)] = 0.0
    likelihood = -0.5 * float(np.sum(np.log(2.0 * np.pi * variance) + innovation * innovation))
    parts = rows.y[row] - error, error, latent, white, short * predicted, level[0], effective_weight
    return Backtest(origin, row, *parts, step.after, checkpoint, likelihood)


def forecasts_from(
    prior: SeriesPrior, history: History, at: Covariates, origin: Indices, row: Indices
) -> tuple[Array, Array]:
    """The function's mean and variance at each row, given the rows up to its origin."""
    rows = prior.observed(history, at)
    error, variance, _ = filtered(prior.space, rows)
    mean, latent = (rows.y - error)[row], (variance - rows.noise)[row]
    is_far = row - origin > 1
    edges = np.union1d(origin[is_far] + 1, np.arange(0, origin[is_far].max(initial=0) + 1, CHUNK))
    chunks = [slice(*ends) for ends in pairwise(edges.tolist())]
    for chunk, step in zip(chunks, filter_steps(prior.space, rows, chunks), strict=True):
        if len(these := np.flatnonzero(is_far & (origin == chunk.stop - 1))):
            ahead = at[row[these]]
            h = prior.loadings(ahead, prior.noise.at(ahead.t, ahead.position))
            mean[these], latent[these] = step.after.forecast(prior.space, ahead.t, h)
    return mean, np.maximum(latent, 1e-14)


def _favouring_recent(effective_weight: Array, row: Indices, count: int) -> Array:
    """Calm and rough spells last. Uneven weights are worth fewer errors, by Kish's formula."""
    if not effective_weight.any():
        return effective_weight
    weight = np.exp((row - row.max()) / (_RECENT * min(count, _ONE_STEP_ROWS) + _RECENT_ROWS))
    result: Array = (
        effective_weight
        * weight
        * (effective_weight @ weight)
        / (effective_weight @ np.square(weight) + 1e-300)
    )
    return result


def _warm_up(prior: SeriesPrior, t: Array) -> int:
    """Forecasts count once a quarter of the rows, and if possible every season, has been seen."""
    seen = np.searchsorted(t, t[0] + max(prior.kernel.periods, default=0.0))
    return int(max(np.clip(seen, len(t) // 4, len(t) // 2), 2))


def _farthest_horizon(prior: SeriesPrior, count: int) -> int:
    periods = prior.kernel.periods or [count / 16]
    wanted = max(2.0 * min(periods), min(max(periods), count / 16), 18.0)
    return int(max(min(wanted, _FARTHEST, count / 3), 2))


def _targets(origin: int, count: int, farthest: int) -> Indices:
    offset = origin * 0.618034 % 1.0
    far = (np.arange(_FAR) + offset) * (farthest / _FAR)
    near = 2.0 * (farthest / 8) ** ((np.arange(_NEAR) + offset) / _NEAR)
    ahead = np.unique(np.concatenate([near, far + 1.0]).astype(np.intp))
    return origin + ahead[(ahead > 1) & (origin + ahead < count)]


def _effective_weights(
    horizon: Array, singles: int, short_share: Array, row: Indices, span: int
) -> Array:
    """The share of an independent error that each forecast is, since forecasts overlap."""
    band = np.log2(np.maximum(horizon, 1.0)).astype(np.intp) // 2
    band[:singles] = -1
    crowd = np.bincount(band + 1)[band + 1]
    lasting = 1.0 + np.square(1.0 - np.minimum(short_share, 1.0)) * (np.maximum(horizon, 1.0) - 1.0)
    effective_weight: Array = 1.0 / (1.0 + crowd * lasting / (2.0 * max(span, 1)))
    effective_weight[:singles] = 1.0
    return effective_weight
