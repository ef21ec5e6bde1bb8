"""What a model says about new rows, in the user's units."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .data.arrays import as_column, as_probability
from .data.scaling import Scaling
from .numerics.linalg import Array, Indices
from .predictive.gaussian import Predictive
from .predictive.mixture import Mixture


class Prediction:
    """One distribution a row; `Model.predict` makes it.

    Intervals, quantiles and densities come from the whole mixture over the uncertain noise and
    signal variances, not from a Gaussian with this mean and variance.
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
        known_noise_sd: Array,
        warnings: tuple[str, ...] = (),
    ) -> None:
        self._predictive, self._scaling = predictive, scaling
        self._known_noise = scaling.noise_variance(known_noise_sd)
        mean, latent_variance, noise_variance = predictive.moments()
        self.mean = scaling.restore_target(mean)
        self.latent_variance = scaling.restore_variance(latent_variance)
        self.noise_variance = scaling.restore_variance(noise_variance + self._known_noise)
        self.variance = self.latent_variance + self.noise_variance
        self.warnings = warnings

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central credible interval of a new observation."""
        return self._interval(level, self._known_noise)

    def latent_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central credible interval of the function."""
        return self._interval(level, None)

    def quantile(self, probability: float) -> Array:
        probability = as_probability("A quantile", probability)
        found = self._by_row(lambda _, mixture: mixture.quantile(probability))
        return self._scaling.restore_target(found)

    def cdf(self, y: ArrayLike) -> Array:
        observed = self._observed(y)
        return self._by_row(lambda rows, mixture: mixture.cdf(observed[rows]))

    def p_value(self, y: ArrayLike) -> Array:
        """Twice the chance of an observation beyond `y`, on its side of the median."""
        observed = self._observed(y)

        def tail(rows: Indices, mixture: Mixture) -> Array:
            return np.minimum(mixture.cdf(observed[rows]), mixture.mirrored().cdf(-observed[rows]))

        return np.minimum(2.0 * self._by_row(tail), 1.0)

    def log_density(self, y: ArrayLike) -> Array:
        density = self._predictive.log_density(self._observed(y), self._known_noise)
        return density - float(np.log(self._scaling.y_scale))

    @property
    def noise_sd(self) -> Array:
        """The posterior median of the noise's standard deviation, known noise included."""
        return self._noise_sd(0.5)

    @property
    def signal_sd(self) -> Array:
        """The posterior median of the function's local amplitude."""
        return self._signal_sd(0.5)

    def noise_sd_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._noise_sd(_tail(level)), self._noise_sd(1.0 - _tail(level))

    def signal_sd_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self._signal_sd(_tail(level)), self._signal_sd(1.0 - _tail(level))

    def _noise_sd(self, probability: float) -> Array:
        learned = np.exp(np.minimum(self._predictive.log_noise_quantile(probability), 300.0))
        return self._scaling.y_scale * np.sqrt(learned + self._known_noise)

    def _signal_sd(self, probability: float) -> Array:
        log_variance = np.minimum(self._predictive.log_signal_quantile(probability), 300.0)
        return self._scaling.y_scale * np.exp(0.5 * log_variance)

    def _interval(self, level: float, known_noise: Array | None) -> tuple[Array, Array]:
        tail = _tail(level)
        lower, upper = np.empty((2, len(self.mean)))
        for rows, mixture in self._predictive.mixtures(known_noise):
            lower[rows], upper[rows] = mixture.interval(tail)
        return self._scaling.restore_target(lower), self._scaling.restore_target(upper)

    def _by_row(self, read: Callable[[Indices, Mixture], Array]) -> Array:
        result = np.empty(len(self.mean))
        for rows, mixture in self._predictive.mixtures(self._known_noise):
            result[rows] = read(rows, mixture)
        return result

    def _observed(self, y: ArrayLike) -> Array:
        return self._scaling.target(as_column("y", y, len(self.mean)))


def _tail(level: float) -> float:
    return 0.5 * (1.0 - as_probability("level", level))
