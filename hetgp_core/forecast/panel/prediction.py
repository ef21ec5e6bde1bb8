"""The predictions of a panel: each series' own, widened by what is unknown of the shared parts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.data.arrays import as_column, as_probability
from hetgp_core.data.observations import Observations, as_observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.forecast.calibration import shape_variance
from hetgp_core.forecast.panel.panel import Asked, Panel
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.prediction import Prediction


class Marginals(NamedTuple):
    predictive: SeriesPredictive
    by_factor: dict[int, Array]  # the sd, among the predictive's `latent`, that is due to each


def marginals(panel: Panel, asked: Asked) -> Marginals:
    calendar, posterior, shared = panel.settings.calendar, asked.posterior, panel.shared
    own = posterior.predictive(calendar, asked.covariates, partial(panel.history, asked.key))
    if shared is None:
        return Marginals(own, {})
    last = posterior.last_time if asked.key in panel.series else panel.latest
    spreads = shared.spreads(asked.key, calendar, asked.time, last)
    return widened(own, posterior.prior.scaling, spreads, shared.unknown(asked.key, asked.x))


def widened(
    own: SeriesPredictive, scaling: Scaling, spreads: dict[int, Array], unknown: Array
) -> Marginals:
    """By the delta method, for an exposure whose log has these sds and this further variance."""
    typical = scaling.restore_target(own.mean)
    slope = typical * scaling.warp.slope(typical) / scaling.y_scale
    slope /= np.sqrt(shape_variance(own.tail, own.skew))
    by_factor = {place: slope * sd for place, sd in spreads.items()}
    added = sum((np.square(sd) for sd in by_factor.values()), slope * slope * unknown)
    return Marginals(replace(own, latent=own.latent + added), by_factor)


class GroupedPrediction(Prediction):
    """The predictions of several series, each with its own transform, as one."""

    def __init__(
        self, parts: list[tuple[Indices, Prediction]], count: int, warnings: tuple[str, ...]
    ) -> None:
        self._parts, self._count, self.warnings = parts, count, warnings
        self.mean, self.latent_variance, self.noise_variance = self._gather(
            lambda _, part: (part.mean, part.latent_variance, part.noise_variance), 3
        )
        self.variance = self.latent_variance + self.noise_variance

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._pair(lambda part, own: part.interval(own), level)

    def latent_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._pair(lambda part, own: part.latent_interval(own), level)

    def quantile(self, probability: float) -> Array:
        probability = as_probability("A quantile", probability)
        return self._each(lambda _, part: part.quantile(probability))

    def cdf(self, y: ArrayLike) -> Array:
        values = as_column("y", y, self._count)
        return self._each(lambda rows, part: part.cdf(values[rows]))

    def p_value(self, y: ArrayLike | Observations) -> Array:
        observed = as_observations(y, self._count)
        return self._each(lambda rows, part: part.p_value(observed[rows]))

    def log_density(self, y: ArrayLike | Observations) -> Array:
        observed = as_observations(y, self._count)
        return self._each(lambda rows, part: part.log_density(observed[rows]))

    def _noise_sd(self, probability: float) -> Array:
        return self._each(lambda _, part: part._noise_sd(probability))

    def _signal_sd(self, probability: float) -> Array:
        return self._each(lambda _, part: part._signal_sd(probability))

    def _pair(
        self, read: Callable[[Prediction, float], tuple[Array, Array]], level: float
    ) -> tuple[Array, Array]:
        level = as_probability("level", level)
        lower, upper = self._gather(lambda _, part: read(part, level), 2)
        return lower, upper

    def _each(self, read: Callable[[Indices, Prediction], Array]) -> Array:
        result: Array = self._gather(read, 1)[0]
        return result

    def _gather(self, read: Callable[[Indices, Prediction], ArrayLike], width: int) -> Array:
        result = np.empty((width, self._count))
        for rows, part in self._parts:
            result[:, rows] = read(rows, part)
        return result
