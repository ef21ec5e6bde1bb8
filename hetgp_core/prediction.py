"""What a model says about new rows, in the user's units."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hetgp_core.caching import cached_property
from hetgp_core.data.arrays import as_column, as_probability
from hetgp_core.data.observations import Observations, as_observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.likelihoods.base import IMPOSSIBLE
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.predictive.mixture import Mixture
from hetgp_core.predictive.protocol import Predictive, noise_quantile
from hetgp_core.predictive.response import Response


class Prediction:
    """One distribution a row; `Model.predict` makes it.

    Intervals, quantiles and densities come from the whole mixture over the uncertain noise and
    signal variances, not from a Gaussian with this mean and variance. Where the target has
    a bound, a share of the distribution may sit exactly on it. Of a yes or no
    target, the mean is the chance of 1, and intervals and quantiles are of that chance.
    """

    mean: Array
    variance: Array
    """Of a new observation: `latent_variance + noise_variance`."""
    latent_variance: Array
    """Of the function: what more data would shrink."""
    noise_variance: Array
    """The expected noise variance, known noise included: what more data would not shrink."""
    warnings: tuple[str, ...]

    def __init__(
        self,
        predictive: Predictive,
        scaling: Scaling,
        observations: Observations,
        warnings: tuple[str, ...] = (),
    ) -> None:
        self._predictive, self._scaling = predictive, scaling
        self._response = Response(predictive, scaling, observations)
        self._known_noise = self._response.known_noise
        self.mean, self.latent_variance, self.noise_variance = self._response.moments()
        self.variance = self.latent_variance + self.noise_variance
        self.warnings = warnings

    @cached_property
    def median(self) -> Array:
        """Of a new observation. For a skewed target it is the typical value, and `mean` is not."""
        return self.quantile(0.5)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central credible interval of a new observation."""
        lower, upper = self._response.restore(self._interval(level, self._known_noise))
        return lower, upper

    def latent_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central credible interval of the function, which is the expected value."""
        lower, upper = self._response.function(self._interval(level, None).T).T
        return lower, upper

    def quantile(self, probability: float) -> Array:
        probability = as_probability("A quantile", probability)
        latent = self._by_row(lambda _, mixture: mixture.quantile(probability))
        return self._response.restore(latent)

    def cdf(self, y: ArrayLike) -> Array:
        """The chance of an observation at or below `y`."""
        return self._at_most(as_column("y", y, len(self.mean)))

    def p_value(self, y: ArrayLike | Observations) -> Array:
        """Twice the chance of an observation at or beyond `y`, on its side of the median."""
        given = as_observations(y, len(self.mean))
        below = np.where(given.sides > 0, 1.0, self._at_most(given.y))
        above = np.where(given.sides < 0, 1.0, self._at_least(given.y))
        return np.minimum(2.0 * np.minimum(below, above), 1.0)

    def log_density(self, y: ArrayLike | Observations) -> Array:
        """On a bound, the log of the chance of that very value."""
        given = as_observations(y, len(self.mean))
        values, sides, bounds = given.y, given.sides, self._scaling.bounds
        z = self._response.standardise(values)
        result = self._predictive.log_density(z, self._known_noise)
        result += self._response.log_slope(values)
        if (below := (values == bounds.low) | (sides < 0)).any():
            result[below] = self._by_row(lambda rows, m: m.log_cdf(z[rows]))[below]
        if (above := (values == bounds.high) | (sides > 0)).any():
            result[above] = self._by_row(lambda rows, m: m.mirrored().log_cdf(-z[rows]))[above]
        result[bounds.excludes(values)] += IMPOSSIBLE
        return result

    @property
    def noise_sd(self) -> Array:
        """The posterior median of the noise's standard deviation, known noise included."""
        return self._noise_sd(0.5)

    @property
    def signal_sd(self) -> Array:
        """The posterior median of the function's local amplitude."""
        return self._signal_sd(0.5)

    def noise_sd_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._noise_sd(tail_of(level)), self._noise_sd(1.0 - tail_of(level))

    def signal_sd_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._signal_sd(tail_of(level)), self._signal_sd(1.0 - tail_of(level))

    def _at_most(self, y: Array) -> Array:
        z = self._response.standardise(y)
        bounds, chance = self._scaling.bounds, self._by_row(lambda rows, m: m.cdf(z[rows]))
        return np.where(y >= bounds.high, 1.0, chance * (y >= bounds.low))

    def _at_least(self, y: Array) -> Array:
        z = self._response.standardise(y)
        chance = self._by_row(lambda rows, m: m.mirrored().cdf(-z[rows]))
        return np.where(
            y <= self._scaling.bounds.low, 1.0, chance * (y <= self._scaling.bounds.high)
        )

    def _noise_sd(self, probability: float) -> Array:
        return self._response.noise_sd(noise_quantile(self._predictive, probability))

    def _signal_sd(self, probability: float) -> Array:
        log_variance = np.minimum(self._predictive.log_signal_quantile(probability), 300.0)
        return self._response.amplitude(np.exp(log_variance))

    def _interval(self, level: float, known_noise: Array | None) -> Array:
        """(2, rows), on the engine's scale."""
        tail, ends = tail_of(level), np.empty((2, len(self.mean)))
        for rows, mixture in self._predictive.mixtures(known_noise):
            ends[:, rows] = mixture.interval(tail)
        return ends

    def _by_row(self, read: Callable[[Indices, Mixture], Array]) -> Array:
        result = np.empty(len(self.mean))
        for rows, mixture in self._predictive.mixtures(self._known_noise):
            result[rows] = read(rows, mixture)
        return result


def tail_of(level: float) -> float:
    return 0.5 * (1.0 - as_probability("level", level))
