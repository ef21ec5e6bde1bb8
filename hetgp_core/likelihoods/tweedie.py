"""Amounts that are never negative, with an exposure or a weight: a Tweedie model of mean exp(z).

For n = exposure * weight, the rate y / exposure has the variance dispersion * exp(z)^power / n.
Below a power of 2 it is a Poisson sum of gamma amounts, and so may be zero; at 2 it is gamma
(Jørgensen, 1987). The paper's noise in z is what does not average out as n grows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logsumexp

from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.family import Distribution, Family, LinkLikelihood
from hetgp_core.likelihoods.hurdle import Hurdle
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.numerics.log_concave import moments_about_mode
from hetgp_core.numerics.quadrature import hermite_rule

POWERS = (1.05, 1.95)  # of amounts that may be zero
_NEWTON_STEPS, _SETTLED = 60, 1e-6
_TERMS, _TERM_SDS = 32, 7.0  # of the density's series, and how far they reach about the largest
_ZERO_NODES = 24
_MOST_EVENTS = 1e12
_EVALUATIONS = 120


@dataclass(frozen=True, slots=True)
class TweedieLikelihood(LinkLikelihood):
    """log p(y | z) = constant - falling exp(-(1 - order) z) - rising exp(order z) - linear z."""

    constant: Array
    falling: Array
    rising: Array
    linear: Array
    order: Array  # 2 - power

    def _tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        up, down = self.order, self.order - 1.0
        mode = np.array(mean)
        for _ in range(_NEWTON_STEPS):
            falling, rising = self.falling * _exp(down * mode), self.rising * _exp(up * mode)
            slope = -down * falling - up * rising - self.linear - (mode - mean) / variance
            curvature = down * down * falling + up * up * rising
            step = np.clip(slope / (curvature + 1.0 / variance), -2.0, 2.0)
            if np.abs(step).max(initial=0.0) < _SETTLED:
                break
            mode += step

        def rise(d: Array) -> Array:
            ends = falling * (_exp(down * d) - 1.0) + rising * (_exp(up * d) - 1.0)
            return -ends - self.linear * d

        log_mass, moved, spread = moments_about_mode(rise, mode, curvature, mean, variance)
        return log_mass + self.constant - falling - rising - self.linear * mode, moved, spread


@dataclass(frozen=True)
class Tweedie(Family):
    name = "tweedie"

    power: float
    dispersion: float
    lognormal_share: float = 0.0  # see `Hurdle`

    @classmethod
    def fitted_to(cls, observed: Observations, rates: Array, *, has_zeros: bool) -> "Tweedie":
        """By maximum likelihood, with `rates` for what each row is expected to have."""
        log_rates = np.log(rates)
        misfit = observed.sizes * np.square(observed.y / observed.exposures / rates - 1.0)

        def family(point: Array) -> Tweedie:
            power = POWERS[0] + (POWERS[1] - POWERS[0]) * expit(point[2]) if has_zeros else 2.0
            pearson = np.mean(misfit * rates ** (2.0 - power)) + 1e-12
            return cls(float(power), float(pearson * np.exp(np.clip(point[0], -20.0, 5.0))))

        def loss(point: Array) -> float:
            variance = np.full(len(rates), np.exp(np.clip(point[1], -12.0, 3.0)))
            likelihood = family(point).likelihood(observed, 0.0)
            return -float(likelihood._tilted(log_rates - 0.5 * variance, variance)[0].sum())

        simplex = np.array([-0.5, -2.0, 0.0]) + np.vstack([np.zeros(3), np.eye(3)])
        settings = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.1, "fatol": 0.1}
        best = minimize(loss, simplex[0], method="Nelder-Mead", options=settings).x
        variance = np.full(len(rates), np.exp(np.clip(best[1], -12.0, 3.0)))
        shapes = [replace(family(best), lognormal_share=s / 4.0) for s in range(5)]
        mean = log_rates - 0.5 * variance
        return max(
            shapes,
            key=lambda s: s.distribution(mean, variance, observed).log_density(observed.y).sum(),
        )

    def refusal(self, observed: Observations) -> tuple[Mask, str]:
        if self.power < 2:
            return observed.y < 0, "0 or more"
        return observed.y <= 0, "above 0"

    def likelihood(self, observed: Observations, centre: float) -> TweedieLikelihood:
        order, none = 2.0 - self.power, np.zeros(len(observed))
        y = observed.y / observed.exposures * np.exp(-centre)
        precision = observed.sizes * np.exp(order * centre) / self.dispersion
        if order:
            constant, rising, linear = _log_series(y, precision, order), precision / order, none
        else:
            constant = precision * np.log(precision * y) - np.log(y) - gammaln(precision)
            rising, linear = none, precision
        constant = constant - (y > 0) * (centre + np.log(observed.exposures))
        falling = precision * y / (1.0 - order)
        return TweedieLikelihood(y, none, none, constant, falling, rising, linear, none + order)

    def distribution(self, mean: Array, variance: Array, new: Observations) -> Distribution:
        order, rate = 2.0 - self.power, self.expected(mean, variance)
        own = _exp(0.5 * self.power * (self.power - 1.0) * variance - order * np.log(rate))
        relative = np.expm1(np.minimum(variance, 300.0)) + own * self.dispersion / new.sizes
        nonzero: Array = np.ones(len(mean))
        if order:
            nodes, weights = hermite_rule(_ZERO_NODES)
            events = self._events(mean + np.sqrt(variance) * nodes[:, None], new)
            some: Array = -(np.expm1(-events) * weights[:, None]).sum(axis=0)
            nonzero = np.clip(some, 1e-100, 1.0)
        return Hurdle.of(nonzero, rate * new.exposures, relative, self.lognormal_share)

    def draw(self, z: Array, new: Observations, random: np.random.Generator) -> Array:
        order, mean = 2.0 - self.power, _exp(z) * new.exposures
        if not order:
            shapes = new.sizes / self.dispersion
            return random.gamma(shapes, mean / shapes)
        events, shape = self._events(z, new), order / (1.0 - order)
        return random.gamma(shape * random.poisson(events), mean / (shape * events))

    def _events(self, z: Array, new: Observations) -> Array:
        """How many amounts a row is expected to sum."""
        order = 2.0 - self.power
        events: Array = new.sizes * _exp(order * z) / (order * self.dispersion)
        return np.minimum(events, _MOST_EVENTS)


def _log_series(y: Array, precision: Array, order: float) -> Array:
    """The part of the log density that has no mean in it: a sum over the number of amounts, j.

    Its terms are a smooth bell about one j (Dunn and Smyth, 2005), so a wide one is thinned.
    """
    result, rows = np.zeros(len(y)), y > 0
    y, precision, shape = y[rows], precision[rows], order / (1.0 - order)
    peak = precision * y**order / order
    reach = _TERM_SDS * np.sqrt(peak * (1.0 - order))
    stride = np.ceil(2.0 * reach / _TERMS + 1e-9)
    first = np.maximum(np.round(peak - 0.5 * _TERMS * stride), 1.0)
    j = first + stride * np.arange(_TERMS)[:, None]
    each = np.log(precision / order) + shape * np.log(precision * y / (1.0 - order))
    terms = j * each - gammaln(j + 1.0) - gammaln(shape * j)
    result[rows] = logsumexp(terms, axis=0) + np.log(stride / y)
    return result


def _exp(values: Array) -> Array:
    return np.exp(np.clip(values, -300.0, 300.0))
