"""Two corrections that a default fit makes to its bands. Neither moves the mean.

Hyperparameters that were tuned on a few rows fit those rows better than they will fit new ones,
and real noise often has heavier tails than a Gaussian.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.predictive.mixture import Mixture
from hetgp_core.sites import THETA, Moments

TAIL_WEIGHTS = (0.15, 0.3, 0.6, 1.0, 1.5, 2.2, 3.0)
_MARGIN, _MARGIN_A_ROW = 2.0, 1e-3  # nats by which heavier tails must predict better
_USUAL_TAIL_WEIGHT = 0.3  # the best on real tables whose own rows could not show it
_MOST_ROWS = 20_000
_FEW_ROWS = 64  # their mixtures are small enough to keep, and one answer reads them many times


@dataclass(frozen=True)
class Calibration:
    widening: float = 1.0  # a factor on the latent and the learned noise variance
    tail_weight: float = 0.0  # the variance of each row's own log noise variance around theta

    @classmethod
    def of(
        cls, tuned: float, likelihood: Likelihood, cavities: Moments, *, usual_tails: bool = False
    ) -> Self:
        """For a fit with an effective number of `tuned` hyperparameters.

        The widening is Akaike's final prediction error, (n + p) / (n - p), in a form with no pole.
        Its limit is for a rolling window, which can hold fewer rows than tuned the model.
        With `usual_tails`, it is Gaussian noise that needs the proof.
        """
        widening = float(np.exp(np.clip(2.0 * tuned / len(likelihood), 0.0, 1.0)))
        weight = _best_tails(likelihood, cavities)[0]
        if usual_tails and weight < _USUAL_TAIL_WEIGHT:
            # Each tuned hyperparameter has taken some of the tail out of these rows.
            lead = _score(likelihood, cavities, 0.0) - _score(
                likelihood, cavities, _USUAL_TAIL_WEIGHT
            )
            weight = _USUAL_TAIL_WEIGHT if lead < _MARGIN + 0.5 * tuned else weight
        return cls(widening, weight)

    def tuned(self, rows: int) -> float:
        """The number of hyperparameters that gives this widening."""
        return 0.5 * rows * float(np.log(self.widening))


class CalibratedPredictive:
    """A `Predictive` with the tails of `calibration`, stretched about its mean by the widening."""

    def __init__(
        self,
        latent: Moments,
        function_variance: float,
        calibration: Calibration,
        likelihood: type[Likelihood] = GaussianLikelihood,
    ) -> None:
        self._plain = likelihood.predictive(latent, function_variance)
        self._tailed = likelihood.predictive(
            _with_tails(latent, calibration.tail_weight), function_variance
        )
        self._widening, self._stretch = calibration.widening, calibration.widening**0.5
        self._mean, self._variance, self._noise = self._plain.moments()
        self._latest: dict[bool, tuple[bytes, list[tuple[Indices, Mixture]]]] = {}

    def moments(self) -> tuple[Array, Array, Array]:
        return self._mean, self._widening * self._variance, self._widening * self._noise

    def mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        if len(self._mean) > _FEW_ROWS:
            return self._mixtures(known_noise)
        is_noisy = known_noise is not None
        key = b"" if known_noise is None else known_noise.tobytes()
        latest = self._latest.get(is_noisy)
        if latest is None or latest[0] != key:
            latest = self._latest[is_noisy] = key, list(self._mixtures(known_noise))
        return iter(latest[1])

    def log_density(self, y: Array, known_noise: Array) -> Array:
        unstretched = y + (1.0 / self._stretch - 1.0) * (y - self._mean)
        density = self._tailed.log_density(unstretched, known_noise / self._widening)
        return density - float(np.log(self._stretch))

    def log_noise_quantile(self, probability: float) -> Array:
        return self._plain.log_noise_quantile(probability) + float(np.log(self._widening))

    def log_signal_quantile(self, probability: float) -> Array:
        return self._plain.log_signal_quantile(probability)

    def _mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        unstretched = None if known_noise is None else known_noise / self._widening
        for rows, mixture in self._tailed.mixtures(unstretched):
            centres = mixture.mean + (self._stretch - 1.0) * (mixture.mean - self._mean[rows, None])
            yield rows, Mixture(mixture.weights, centres, self._stretch * mixture.sd)


def _with_tails(latent: Moments, weight: float) -> Moments:
    """Each row's noise variance times a log-normal factor of mean one."""
    if not weight:
        return latent
    mean, variance = latent.mean.copy(), latent.variance.copy()
    mean[THETA] -= 0.5 * weight
    variance[THETA] += weight
    return Moments(mean, variance, latent.cross)


def tail_gain(likelihood: Likelihood, cavities: Moments) -> float:
    """The nats by which the tail weight will predict these rows better."""
    return _best_tails(likelihood, cavities)[1]


def _best_tails(likelihood: Likelihood, cavities: Moments) -> tuple[float, float]:
    """Heavier for as long as the rows, each left out in turn, are better predicted."""
    chosen, best = 0.0, (gaussian := _score(likelihood, cavities, 0.0))
    for weight in TAIL_WEIGHTS:
        if (score := _score(likelihood, cavities, weight)) <= best:
            break
        chosen, best = weight, score
    gain = best - gaussian - _MARGIN - _MARGIN_A_ROW * len(likelihood.y[_sample(likelihood)])
    return (chosen, gain) if gain > 0 else (0.0, 0.0)


def _score(likelihood: Likelihood, cavities: Moments, weight: float) -> float:
    rows = _sample(likelihood)
    return float(likelihood[rows].match_moments(_with_tails(cavities[rows], weight)).log_z.sum())


def _sample(likelihood: Likelihood) -> slice:
    return slice(None, None, -(-len(likelihood) // _MOST_ROWS))
