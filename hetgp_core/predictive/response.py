"""From a predictive distribution on the engine's scale to moments in the user's units.

With h for `Scaling.restore_target`, a new observation is h(g + noise). "The function" is its
expected value given g, so the function's mean is the observation's, and the two variances add up.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.numerics.linalg import Array, Indices, Mask, row_blocks
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.function import FUNCTION_NODES, Function
from hetgp_core.predictive.protocol import Predictive, noise_quantile
from hetgp_core.predictive.tail import TailStretch

_NODES, _SDS = 28, 6.5  # of the rule between the bounds, and its half-width in sds
_CELLS = 8192  # few rows take many nodes at once, since each NumPy call has a fixed cost
_NOISE_NODES = 5
_TABLE = 65  # with more values of g a row than this, the function is interpolated
_MATCHING_STEPS, _MATCHED, _NUDGE = 40, 1e-7, 1e-4
_NEGLIGIBLE = 1e-5  # of a row's variance: so little known noise needs no matching
_FAR = 40.0  # sds: a bound this far from a row changes none of its moments
_LIKELY, _KNOWN_MARGIN = 3.0, 12.0  # sds
_ANY = np.array([-np.inf, np.inf])


def normal_moments(
    scaling: Scaling, mean: Array, sd: Array, reach: Array = _ANY, tail: TailStretch | None = None
) -> tuple[Array, Array]:
    """The mean and variance of h(z) for z ~ N(mean, sd^2) held within `reach`, elementwise.

    Gauss-Legendre nodes lie between the ends, and each end takes the mass beyond it.
    """
    mean, sd = np.broadcast_arrays(mean, np.maximum(sd, 1e-150))
    low, high = scaling.latent_bounds
    ends = np.maximum(low, reach[0]), np.minimum(high, reach[1])
    if tail:
        ends = tail.inverse(ends[0]), tail.inverse(ends[1])
    start, stop = (np.clip((end - mean) / sd, -_SDS, _SDS) for end in ends)
    below, above = ndtr(start), ndtr(-stop)

    def restored(z: Array) -> Array:
        z = tail.forward(z) if tail else z
        return scaling.restore_target(np.minimum(np.maximum(z, reach[0]), reach[1]))

    centre = restored(mean)
    total, first, second = np.zeros((3, *mean.shape))
    nodes, weights = (part.reshape(-1, *(1,) * mean.ndim) for part in _legendre_rule())
    step = max(_CELLS // max(mean.size, 1), 1)
    for at in range(0, _NODES, step):
        t = start + (stop - start) * nodes[at : at + step]
        density = weights[at : at + step] * np.exp(-0.5 * t * t)
        offset = np.clip(restored(mean + sd * t) - centre, -1e150, 1e150)
        moment = density * offset
        for sums, terms in ((total, density), (first, moment), (second, moment * offset)):
            for term in terms:  # in turn, so that the rounding does not depend on `step`
                sums += term
    inside = np.maximum(1.0 - below - above, 0.0) / total
    first, second = first * inside, second * inside
    for mass, t in ((below, start), (above, stop)):
        offset = np.clip(restored(mean + sd * t) - centre, -1e150, 1e150)
        first += mass * offset
        second += mass * offset * offset
    return centre + first, np.maximum(second - first * first, 0.0)


class Response(Function):
    """`known_noise` and `shift` are on the engine's scale, and stand for `known_noise_sd`.

    With an exposure, the engine's scale is that of the rate.
    """

    def __init__(
        self, predictive: Predictive, scaling: Scaling, observations: Observations | None = None
    ) -> None:
        self.centre, self.spread, self._noise = predictive.moments()
        new = Observations.of(len(self.centre)) if observations is None else observations
        known_noise_sd, self._exposure = new.as_rates().noise_sd, new.exposures
        self._predictive, self._scaling, self._known_noise_sd = predictive, scaling, known_noise_sd
        self.shift = np.zeros(len(known_noise_sd))
        self.known_noise = scaling.noise_variance(
            known_noise_sd, scaling.restore_target(self.centre)
        )
        if scaling.warp and known_noise_sd.any():
            self._match(known_noise_sd)

    def moments(self) -> tuple[Array, Array, Array]:
        scaling, noise = self._scaling, self._noise + self.known_noise
        mean = scaling.restore_target(self.centre)
        latent, noisy = scaling.restore_variance(self.spread), scaling.restore_variance(noise)
        if len(bent := np.flatnonzero(self._is_bent)):
            observed = self._observed(scaling, self.shift, self.known_noise, self._reach)
            mean[bent], total = (part[bent] for part in observed)
            nodes, weights = hermite_rule(FUNCTION_NODES)
            g = self.centre[bent, None] + np.sqrt(self.spread[bent, None]) * nodes
            values, variances = self._given(bent, g)
            between = _weigh(np.square(values - _weigh(values, weights)[:, None]), weights)
            whole = between + _weigh(variances, weights)
            share = self.spread[bent] / (self.spread[bent] + noise[bent])
            np.divide(between, whole, out=share, where=whole > 1e-6 * total)
            latent[bent], noisy[bent] = share * total, (1.0 - share) * total
        return mean * self._exposure, latent * self._exposure**2, noisy * self._exposure**2

    def mean(self) -> Array:
        mean = self._scaling.restore_target(self.centre)
        if (bent := self._is_bent).any():
            observed = self._observed(self._scaling, self.shift, self.known_noise, self._reach)
            mean[bent] = observed[0][bent]
        return mean * self._exposure

    def restore(self, z: Array, rows: Indices | slice = slice(None)) -> Array:
        """In the user's units, for (any, rows) values of g plus noise."""
        z = z + self.shift[rows]
        z = self._tail[rows].forward(z) if self._tail else z
        return self._scaling.restore_target(z) * self._exposure[rows]

    def standardise(self, y: Array) -> Array:
        """The inverse of `restore`, within the bounds."""
        z = self._scaling.target(y / self._exposure)
        return (self._tail.inverse(z) if self._tail else z) - self.shift

    def log_slope(self, y: Array) -> Array:
        """Of `standardise`: what a log density on the engine's scale gains in the user's units."""
        result: Array = self._scaling.log_slope(y) - np.log(self._exposure)
        if self._tail:
            result -= np.log(self._tail.slope(self.standardise(y) + self.shift))
        return result

    def observation(self, z: Array) -> Array:
        """As `restore`, but within the reach, so that the values average to the mean."""
        z = self._tail.forward(z + self.shift) if self._tail else z + self.shift
        z = np.where(self._is_bent, np.clip(z, *self._reach), z)
        return self._scaling.restore_target(z) * self._exposure

    def draw(self, g: Array, learned: Array, random: np.random.Generator) -> Array:
        sd = np.sqrt(learned + self.known_noise)
        return self.observation(g + sd * random.standard_normal(sd.shape))

    def function(self, g: Array) -> Array:
        result = self._scaling.restore_target(g)
        bent = np.flatnonzero(self._is_bent)
        if len(bent) and g.shape[1] <= _TABLE:
            result[bent] = self._given(bent, g[bent])[0]
        elif len(bent):
            grid = np.linspace(g[bent].min(axis=1), g[bent].max(axis=1), _TABLE, axis=1)
            for row, at, values in zip(bent, grid, self._given(bent, grid)[0], strict=True):
                result[row] = np.interp(g[row], at, values)
        return result * self._exposure[:, None]

    def amplitude(self, variance: Array) -> Array:
        result: Array = self._scaling.y_scale * np.sqrt(variance)
        if (bent := self._is_bent).any():
            centre, sd = (self.centre + self.shift)[bent], np.sqrt(variance[bent])
            tail = self._tail and self._tail[bent]
            result[bent] = np.sqrt(normal_moments(self._scaling, centre, sd, tail=tail)[1])
        return result * self._exposure

    def noise_sd(self, learned: Array) -> Array:
        return self.amplitude(learned + self.known_noise)

    def covariance(self, latent: Array) -> Array:
        if self._is_bent.any():
            return super().covariance(latent)
        return self._scaling.restore_variance(latent)

    @cached_property
    def _is_bent(self) -> Mask:
        """The rows at which h is not a straight line. An average's mean must not depend on its
        weight, so there a bound only clips."""
        if self._scaling.averaging:
            return np.zeros(len(self.centre), dtype=bool)
        low, high = self._scaling.latent_bounds
        far = _FAR * np.sqrt(self.spread + self._noise + self.known_noise)
        near: Mask = (self.centre - far < low) | (self.centre + far > high)
        return near | bool(self._scaling.warp or self._scaling.correction)

    @cached_property
    def usual_sd(self) -> Array:
        """Of g plus the learned noise, with that at its median."""
        return np.sqrt(self.spread + noise_quantile(self._predictive, 0.5))

    @cached_property
    def _tail(self) -> TailStretch | None:
        if self._scaling.correction is None:
            return None
        return TailStretch.of(self._scaling, self.centre, self.usual_sd)

    @cached_property
    def _reach(self) -> Array:
        return self._reach_with(self._known_noise_sd)

    def _reach_with(self, known_noise_sd: Array) -> Array:
        """(2, rows) on the engine's scale: the furthest that a value counts in a row's moments.

        A curve or a bound would let the far tail, which no row has shown, rule the mean. The reach
        is one more range on each side of the fitted rows and this row's own likely values.
        """
        scaling = self._scaling
        if scaling.span is None:
            return np.repeat(_ANY[:, None], len(self.centre), axis=1)
        sd = self.usual_sd
        low, high = scaling.restore_target(self.centre + _LIKELY * np.array([-sd, sd]))
        low, high = np.minimum(low, scaling.span[0]), np.maximum(high, scaling.span[1])
        margin = np.maximum(high - low, _KNOWN_MARGIN * known_noise_sd)
        return scaling.target(np.array([low - margin, high + margin]))

    def _observed(
        self, scaling: Scaling, shift: Array, known_noise: Array, reach: Array
    ) -> tuple[Array, Array]:
        mean, variance = np.empty((2, len(self.shift)))
        for rows, mixture in self._predictive.mixtures(known_noise):
            centres = mixture.mean + shift[rows, None]
            limits = reach[:, rows, None], self._tail and self._tail[rows, None]
            means, variances = normal_moments(scaling, centres, mixture.sd, *limits)
            mean[rows] = _weigh(means, mixture.weights)
            variance[rows] = _weigh(variances + (means - mean[rows, None]) ** 2, mixture.weights)
        return np.clip(mean, scaling.bounds.low, scaling.bounds.high), variance

    def _given(self, rows: Indices, g: Array) -> tuple[Array, Array]:
        """The mean and variance of an observation given g, (rows, any)."""
        weights, bounds = hermite_rule(_NOISE_NODES)[1], self._scaling.bounds
        mean, variance = np.empty((2, *g.shape))
        for block in row_blocks(len(rows), 4 * _NOISE_NODES * g.shape[1]):
            centres = (g[block] + self.shift[rows[block], None])[:, :, None]
            sd, reach = self._noise_sds[rows[block], None], self._reach[:, rows[block], None, None]
            tail = self._tail and self._tail[rows[block], None, None]
            means, variances = normal_moments(self._scaling, centres, sd, reach, tail)
            mean[block] = _weigh(means, weights)
            variance[block] = _weigh(variances + (means - mean[block, :, None]) ** 2, weights)
        return np.clip(mean, bounds.low, bounds.high), variance

    @cached_property
    def _noise_sds(self) -> Array:
        """The noise as a mixture with log-normal variances, of the right variance and kurtosis."""
        excess = self._cumulant(self.known_noise) - self._cumulant(None)
        log_variance = np.log1p(np.clip(excess / (3.0 * self._noise**2 + 1e-300), 0.0, 1e3))
        nodes, weights = hermite_rule(_NOISE_NODES)
        factors = np.exp(np.sqrt(log_variance)[:, None] * nodes)
        factors *= (self._noise / _weigh(factors, weights))[:, None]
        return np.sqrt(factors + self.known_noise[:, None])

    def _cumulant(self, known_noise: Array | None) -> Array:
        """The fourth, of an observation or of g."""
        result = np.empty(len(self.shift))
        for rows, mixture in self._predictive.mixtures(known_noise):
            offset = np.minimum(np.square(mixture.mean - self.centre[rows, None]), 1e140)
            variance = np.minimum(np.square(mixture.sd), 1e140)
            fourth = _weigh(offset * (offset + 6.0 * variance) + 3.0 * variance**2, mixture.weights)
            result[rows] = fourth - 3.0 * _weigh(offset + variance, mixture.weights) ** 2
        return result

    def _match(self, sd: Array) -> None:
        """Known noise is in the user's units: it must add its square, and leave the mean alone."""
        scaling, small = self._scaling.unbounded(), self.known_noise
        none = np.zeros(len(sd))
        mean, variance = self._observed(scaling, self.shift, none, self._reach_with(none))
        matters = sd * sd > _NEGLIGIBLE * variance
        wanted = np.log(variance + sd * sd + 1e-300)

        def misses(shift: Array, log_noise: Array) -> Array:
            moved, wider = self._observed(scaling, shift, np.exp(log_noise), self._reach)
            return np.array(
                [scaling.target(moved) - scaling.target(mean), np.log(wider + 1e-300) - wanted]
            )

        shift, log_noise = self.shift, np.log(np.clip(small, 1e-300, 1.0))
        for _ in range(_MATCHING_STEPS):  # Newton's method in two unknowns a row
            first, second = here = misses(shift, log_noise)
            a, c = (misses(shift + _NUDGE, log_noise) - here) / _NUDGE
            b, d = (misses(shift, log_noise + _NUDGE) - here) / _NUDGE
            going = matters & (np.abs(here).max(axis=0) > _MATCHED)
            if not going.any():
                break
            step = np.clip((c * first - a * second) / np.maximum(a * d - b * c, 1e-100), -1.0, 1.0)
            most = 3.0 * np.exp(0.5 * np.maximum(log_noise, 0.0))  # wide noise needs long steps
            shift = shift - going * np.clip((first + b * step) / np.maximum(a, 1e-3), -most, most)
            log_noise = log_noise + going * step
        self.shift, self.known_noise = shift, np.where(matters, np.exp(log_noise), small)


def _weigh(values: Array, weights: Array) -> Array:
    """Along the last axis, and not by BLAS, whose rounding depends on the other rows."""
    result: Array = (values * weights).sum(axis=-1)
    return result


@cache
def _legendre_rule() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return 0.5 * (nodes + 1.0), weights
