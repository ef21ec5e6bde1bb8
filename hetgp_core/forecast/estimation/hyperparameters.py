"""The most probable hyperparameters of a series' kernel, by Fisher scoring."""

import copy
from dataclasses import dataclass

import numpy as np

from hetgp_core.forecast.components.kernel import SeriesKernel
from hetgp_core.forecast.components.seasons import FourierSeason
from hetgp_core.forecast.components.trend import SMOOTH, SMOOTHEST, Trend, matern
from hetgp_core.forecast.history import Hyperprior
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kernels import distinct_phases, harmonics_at
from hetgp_core.statespace.whittle import EXACT_CELLS, Grid, WhittleTerm

_MOST_ORDERS = 168  # of one season
_MOST_KEPT = 150  # harmonics of all seasons together
_FAST_ORDERS = (12, 6)  # of the shortest season, and of each other one
_MOST_STEPS, _LONGEST_STEP = 40, 1.5
_SETTLED = (
    0.08,
    0.3,
)  # nats left to gain, by the exact likelihood and by a long series' Whittle terms
_WEIGHT = 2.0  # of a term with a long stride, which averages many offsets
_SMOOTHER = 4.0  # by how much the smoother kernel's prior lowers the other log variances
_LEAST_WHITE = 1e-9
_LEAST_FREEDOM = 0.35  # degrees of freedom under which a harmonic is dropped
_PRIOR_FREEDOM = 1.0  # degrees of freedom with which a harmonic holds to its season's envelope
# The vector of logs: white noise, slope, four variances, four lengths, and six for each season.
_WHITE, _SLOPE, _VARIANCES, _LENGTHS, _SEASONS = 0, 1, slice(2, 6), slice(6, 10), 10
_VARIANCE, _DECLINE, _DRIFT = range(3)  # of the slow season, and then of the fast one
_OF_A_SEASON = 6
SHARED = _SEASONS + _OF_A_SEASON  # entries that a hyperprior moves: up to the shortest season's
# Each entry's mean and standard deviation. Short lengths are in eighths of the shortest season,
# long ones in histories, and a season's in periods.
_PRIOR = [(-3.0, 2.5), (0.0, 1.0), (-3.0, 2.5), (-4.0, 2.5), (-1.5, 2.0), (-1.5, 2.0)]
_PRIOR += [(0.0, 1.0), (0.0, 1.0), (0.0, 1.0), (-1.5, 0.7)]
_SEASON_PRIOR = [(-1.5, 2.0), (1.5, 1.0), (4.5, 1.5), (-4.0, 2.0), (2.0, 0.5), (1.5, 1.0)]
IS_TREND = np.isin(np.arange(SHARED), [_SLOPE, 4, 5, 8, 9])  # the line and the long processes
MORE_TREND = np.zeros(SHARED)  # in sds: the shift that scales their variances alike
MORE_TREND[[_SLOPE, 4, 5]] = 2.0, 1.0, 1.0
_LINE_OF_MANY = (-2.0, 2.0)  # a long history can show a line, so none is taken on trust
_LEAST_SHARE, _FEW_CELLS = 0.001, 60.0  # so few cannot show that a series is mostly white noise
_SHORT_LENGTHS = (1.5, 48.0)


@dataclass(frozen=True)
class Tuned:
    vector: Array
    cost: float  # the negative log posterior


class Tuner:
    """Maximises the Whittle posterior over one vector of log hyperparameters.

    Each period has two Fourier seasons: one of all harmonics that drifts slowly, and one of the
    lower harmonics that drifts fast. The variances of their harmonics decline by a power law.
    """

    def __init__(
        self,
        grid: Grid,
        known: float,
        periods: list[float],
        hyperprior: Hyperprior | None = None,
        strides: list[tuple[int, float]] | None = None,
    ) -> None:
        self.periods, self._span = periods, float(max(len(grid), 4))
        self._hyperprior = hyperprior
        self._smoothness = 2
        self._orders = [own_orders(period, periods) for period in periods]
        self._boosts = [np.ones(len(orders)) for orders in self._orders]
        self._strides = strides or _strides(len(grid), periods)
        self._set_grid(grid, known)
        self._lags = np.concatenate([term.lags for term in self._terms] or [np.zeros(1)])
        self._edges = np.cumsum([0, *(len(term.lags) for term in self._terms)])
        self._cosines = [
            _Cosines(self._lags, period, orders)
            for period, orders in zip(periods, self._orders, strict=True)
        ]
        lags = {1, *(round(period) for period in periods[:1])}
        changes = [grid.values[lag:] - grid.values[:-lag] for lag in lags]
        squares = [np.square(own[~np.isnan(own)]) for own in changes]
        self._mean_square_change = min(
            (float(own.mean()) for own in squares if len(own)), default=0.0
        )
        self._mean, self._sd = self._prior()

    def _set_grid(self, grid: Grid, known: float) -> None:
        self._known = known + _LEAST_WHITE
        terms = (WhittleTerm(grid, stride, weight) for stride, weight in self._strides)
        self._terms = [term for term in terms if term.count]

    def on(self, grid: Grid, known: float) -> "Tuner":
        """For other values on the same grid, with the mean variance of their known noise."""
        tuner = copy.copy(self)
        tuner._set_grid(grid, known)
        return tuner

    def under(self, hyperprior: Hyperprior) -> "Tuner":
        tuner = copy.copy(self)
        tuner._hyperprior = hyperprior
        tuner._mean, tuner._sd = tuner._prior()
        return tuner

    def deviation(self, tuned: Tuned) -> tuple[Array, Array]:
        """In units of the prior's sd: how far the mode lies from its mean, and its covariance."""
        _, gradient, curvature = self._objective(tuned.vector)
        covariance = np.asarray(np.linalg.inv(curvature * np.outer(self._sd, self._sd)))
        short = covariance @ (gradient * self._sd)  # the tuning stops a little before the mode
        return (tuned.vector - self._mean) / self._sd - short, covariance

    def smoother(self) -> "Tuner":
        """With a long process that is as smooth as Matern 11/2, and next to no rough ones."""
        tuner = copy.copy(self)
        tuner._smoothness, tuner._mean = SMOOTHEST, self._mean.copy()
        tuner._mean[_VARIANCES.start : _VARIANCES.stop - 1] -= _SMOOTHER
        tuner._mean[_VARIANCES.stop - 1] += 1.5
        return tuner

    def start(self) -> Array:
        """The prior's mean, with the fast terms no larger than the changes allow."""
        vector = self._mean.copy()
        if self._terms:
            change = np.log(self._terms[0].mean_square + _LEAST_WHITE)
            vector[_WHITE] = change - 2.0
            room = change - 2.5 + np.where(SMOOTH, 2.0, 1.0) * vector[_LENGTHS]
            vector[_VARIANCES] = np.minimum(vector[_VARIANCES], room)
        return vector

    def tune(self, vector: Array) -> Tuned:
        cost, gradient, curvature = self._objective(vector)
        damping = 0.0
        for _ in range(_MOST_STEPS):
            damped = curvature + damping * np.eye(len(vector))
            step = -np.linalg.solve(damped, gradient)
            if -0.5 * gradient @ step < _SETTLED[self._span > EXACT_CELLS]:
                break
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            trial = self._objective(vector + step)
            if trial[0] < cost:
                vector, (cost, gradient, curvature) = vector + step, trial
                damping *= 0.4
            else:
                damping = 4.0 * damping + 1.0
        return Tuned(vector, cost)

    def without(self, period: float, grid: Grid, vector: Array) -> tuple["Tuner", Array]:
        """The tuner that lacks this season but sees the same strides, and a start for it."""
        first = _SEASONS + _OF_A_SEASON * self.periods.index(period)
        others = [other for other in self.periods if other != period]
        start = np.delete(vector, np.s_[first : first + _OF_A_SEASON])
        return Tuner(grid, self._known, others, self._hyperprior, self._strides), start

    def misfit(self, tuned: Tuned) -> float:
        """The negative log likelihood."""
        return tuned.cost - 0.5 * float(np.square((tuned.vector - self._mean) / self._sd).sum())

    def compare(self, vector: Array, grids: list[Grid]) -> Array:
        """The cost of each grid, under the best multiple of the tuned kernel and the best line."""
        period = min(self.periods, default=1.0)
        kernel, costs = self.autocovariance(vector)[0], np.zeros(len(grids))
        for term, first, last in zip(self._terms, self._edges, self._edges[1:], strict=False):
            costs += [
                WhittleTerm(grid, term.stride, term.weight, centred=True).rescaled_cost(
                    kernel[first:last], period
                )
                for grid in grids
            ]
        return costs

    def adapted(self, vector: Array) -> "Tuner":
        """With each harmonic's variance freed from the power law, as under a Student t prior."""
        tuner = copy.copy(self)
        for _ in range(3):
            pairs = zip(tuner._boosts, tuner._shares(vector), strict=True)
            tuner._boosts = [
                (_PRIOR_FREEDOM + boost * wanted) / (_PRIOR_FREEDOM + taken)
                for boost, (taken, wanted) in pairs
            ]
        return tuner

    def kernel(self, tuned: Tuned, centre: float) -> SeriesKernel:
        vector = tuned.vector
        freedom = [taken for taken, _ in self._shares(vector)]
        ranked = np.sort(np.concatenate([[0.0], *freedom]))[::-1]
        least = max(_LEAST_FREEDOM, ranked[min(_MOST_KEPT, len(ranked) - 1)])
        values, seasons = np.exp(vector), []
        for index, (period, orders) in enumerate(zip(self.periods, self._orders, strict=True)):
            drift = period * self._season(values, index)[:, _DRIFT]
            shape, fast = self._weights(vector, index)[:, 0]
            kept = freedom[index] >= min(least, freedom[index].max())
            seasons.append(FourierSeason(period, drift[0], orders[kept], shape[kept]))
            seasons.append(FourierSeason(period, drift[1], orders[fast > 0], fast[fast > 0]))
        white, slope = values[_WHITE] + _LEAST_WHITE, values[_SLOPE] / self._span**2
        trend = Trend(slope, centre, values[_VARIANCES], values[_LENGTHS], self._smoothness)
        return SeriesKernel(white, trend, tuple(seasons))

    def _prior(self) -> tuple[Array, Array]:
        short = np.clip(min(self.periods, default=self._span / 8) / 8, *_SHORT_LENGTHS)
        mean, sd = np.array([*_PRIOR, *_SEASON_PRIOR * len(self.periods)]).T
        if self._span > EXACT_CELLS:
            mean[_SLOPE], sd[_SLOPE] = _LINE_OF_MANY
        # Where white noise makes up most of the variance, the rest is small.
        least = np.clip((_FEW_CELLS / self._span) ** 2, _LEAST_SHARE, 1.0)
        rest = np.log(max(1.0 - 0.5 * self._mean_square_change - self._span**-0.5, least))
        mean[_SLOPE : _VARIANCES.stop] += rest
        mean[_LENGTHS] += np.log([short, short, self._span, self._span])
        if self._hyperprior is not None:
            shared = min(len(mean), len(self._hyperprior.shift))
            mean[:shared] += sd[:shared] * self._hyperprior.shift[:shared]
            sd[:shared] *= self._hyperprior.scale[:shared]
        return mean, sd

    def _objective(self, vector: Array) -> tuple[float, Array, Array]:
        sd = self._sd
        distance = (vector - self._mean) / sd
        cost, gradient = 0.5 * float(distance @ distance), distance / sd
        curvature, kernel = np.diag(sd**-2), self.autocovariance(vector)
        for term, first, last in zip(self._terms, self._edges, self._edges[1:], strict=False):
            own = term.objective(kernel[:, first:last])
            cost, gradient, curvature = cost + own[0], gradient + own[1], curvature + own[2]
        return cost, gradient, curvature

    def autocovariance(self, vector: Array) -> Array:
        """The kernel, up to a constant, and then its derivative by each entry of the vector."""
        lags, values = self._lags, np.exp(vector)
        result = np.empty((1 + len(vector), len(lags)))
        slopes = result[1:]
        slopes[_WHITE] = values[_WHITE] * (lags == 0)
        slopes[_SLOPE] = (-0.5 * values[_SLOPE] / self._span**2) * lags * lags
        processes = matern(values[_VARIANCES], values[_LENGTHS], self._smoothness)
        slopes[_VARIANCES], slopes[_LENGTHS] = processes.at(lags)
        result[0] = slopes[: _VARIANCES.stop].sum(axis=0) + self._known * (lags == 0)
        for index, cosines in enumerate(self._cosines):
            own, u = self._season(slopes, index), self._drifted(values, index)
            waves = cosines.weighted(self._weights(vector, index))
            np.multiply(waves, np.exp(-u)[:, None], out=own[:, :_DRIFT])
            np.multiply(own[:, _VARIANCE], u, out=own[:, _DRIFT])
            result[0] += own[:, _VARIANCE].sum(axis=0)
        return result

    def _drifted(self, values: Array, index: int) -> Array:
        lengths = self.periods[index] * self._season(values, index)[:, _DRIFT, None]
        return np.minimum(self._lags / lengths, 100.0)

    def _weights(self, vector: Array, index: int) -> Array:
        """(2, 2, orders): for the slow and the fast season, each harmonic's variance and its
        derivative by the decline."""
        own, log_order = self._season(vector, index), np.log(self._orders[index])
        envelope = np.exp(-own[:, _DECLINE, None] * log_order)
        envelope[1, _FAST_ORDERS[min(index, 1)] :] = 0.0
        envelope /= envelope.sum(axis=1, keepdims=True)
        tilt = (envelope @ log_order)[:, None] - log_order
        variance = envelope * np.exp(own[:, _VARIANCE, None])
        variance[0] *= self._boosts[index]
        return np.stack([variance, variance * tilt], axis=1)

    def _shares(self, vector: Array) -> list[tuple[Array, Array]]:
        """Of each season's harmonics, in the finest term that holds its cycles."""
        kernel, shares = self.autocovariance(vector)[0], []
        for index, cosines in enumerate(self._cosines):
            shape = self._weights(vector, index)[0, 0]
            if not self._terms:
                shares.append((np.ones(len(shape)), np.ones(len(shape))))
                continue
            reach = min(2.0 * self.periods[index], 0.9 * max(v.lags[-1] for v in self._terms))
            place = next(i for i, term in enumerate(self._terms) if term.lags[-1] >= reach)
            lags = slice(*self._edges[place : place + 2])
            fading = np.exp(-self._drifted(np.exp(vector), index)[0, lags])
            taken, wanted = cosines.times(self._terms[place].shares(kernel[lags]) * fading, lags)
            shares.append((np.maximum(shape * taken, 0.0), np.maximum(shape * wanted, 0.0)))
        return shares

    @staticmethod
    def _season(entries: Array, index: int) -> Array:
        """(2, 3, ...): a view of those of its slow and its fast season."""
        first = _SEASONS + _OF_A_SEASON * index
        return entries[first : first + _OF_A_SEASON].reshape(2, 3, *entries.shape[1:])


class _Cosines:
    """Of a season's harmonics at many lags, kept only for the phases that differ."""

    def __init__(self, lags: Array, period: float, orders: Array) -> None:
        phase, self._which = distinct_phases(lags, period)
        self._table = harmonics_at(phase, period, orders)[:, ::2].copy()

    def weighted(self, weights: Array) -> Array:
        """Summed over the orders, which are the last axis."""
        flat = weights.reshape(-1, weights.shape[-1]) @ self._table.T
        return flat.take(self._which, axis=1).reshape(*weights.shape[:-1], -1)

    def times(self, rows: Array, lags: slice) -> Array:
        """(rows, orders): summed over these lags."""
        by_phase = [np.bincount(self._which[lags], row, len(self._table)) for row in rows]
        result: Array = np.array(by_phase) @ self._table
        return result


def own_orders(period: float, periods: list[float]) -> Array:
    """The harmonics of `period` that the rows can show, and that no shorter season has."""
    orders = np.arange(1.0, max(min(period / 2 + 1e-6, _MOST_ORDERS), 1.0) // 1 + 1)
    for shorter in periods:
        ratio = period / shorter
        if ratio > 1.5 and abs(ratio - round(ratio)) < 1e-6:
            orders = orders[orders % round(ratio) != 0]
        elif ratio > 4.0:
            orders = orders[orders < ratio / 2]
    return orders


def _strides(cells: int, periods: list[float]) -> list[tuple[int, float]]:
    strides = [(1, 1.0)]
    if cells <= EXACT_CELLS:
        return strides
    first = min(periods, default=np.inf)
    if 24 <= first <= cells / 6:
        strides += [(round(first / 8), _WEIGHT), (round(first), _WEIGHT)]
    while cells > 100 * strides[-1][0]:
        strides.append((strides[-1][0] * 8, _WEIGHT))
    return strides
