"""The likelihood of both log variances and of f's length-scales, with f integrated out.

Here f has unit variance, and `log_signal` is phi plus the log variance of f's kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from hetgp_core.caching import cached_property
from hetgp_core.likelihoods.base import LOG_2PI, Likelihood
from hetgp_core.numerics.linalg import (
    Array,
    Indices,
    cholesky,
    invert_lower,
    jittered_factor,
    over_lower,
    product,
    row_dots,
    times_lower,
)
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.sampling.features import Features, through_lengthscales

_JITTER = 1e-12
_MOST_NEGLECTED = 0.02  # leftover variance times site precision, summed: about twice the nats lost


@dataclass(frozen=True, slots=True)
class Conditional:
    """f at the distinct inputs, given Gaussian sites with precision T."""

    mean: Array
    variance: Array
    penalty: float  # mean' K^-1 mean + log |I + K T|
    by_lengthscale: Array | None


class FunctionPrior:
    """Works on the features of `pivots` wherever they are as good as the whole matrix."""

    def __init__(self, kernel: Kernel, x: Array, pivots: Indices | None) -> None:
        self._kernel, self._x = kernel, x
        self._features = None if pivots is None else Features.of(kernel, x, pivots, _JITTER)
        if self._features:
            self._leftover = np.abs(1.0 - row_dots(self._features.matrix, self._features.matrix))

    def condition(self, precision: Array, shift: Array, differentiate: bool) -> Conditional:
        if self._features and precision @ self._leftover < _MOST_NEGLECTED:
            return _in_features(self._features, precision, shift, differentiate)
        return self._in_full(precision, shift, differentiate)

    @cached_property
    def _gram(self) -> Array:
        return self._kernel(self._x, self._x)

    def _in_full(self, precision: Array, shift: Array, differentiate: bool) -> Conditional:
        scale = np.sqrt(precision)
        matrix = self._gram * scale
        matrix *= scale[:, None]
        factor = jittered_factor(matrix, 1.0)
        log_determinant = 2.0 * np.log(factor.diagonal()).sum()
        root = invert_lower(factor, overwrite=True)
        variance = (1.0 - row_dots(root.T, root.T)) / precision
        whitened = blas.dtrmv(root, shift / scale, lower=1)
        alpha = scale * blas.dtrmv(root, whitened, lower=1, trans=1)
        mean = (shift - alpha) / precision
        slope = None
        if differentiate:
            root *= scale
            # One triangle of (K + T^-1)^-1 - alpha alpha' stands for half of the whole.
            adjoint = lapack.dlauum(root, lower=1, overwrite_c=1)[0]
            adjoint = blas.dsyr(-1.0, alpha, lower=1, a=adjoint, overwrite_a=1)
            slope = -through_lengthscales(self._kernel, self._x, self._x, self._gram, adjoint)
        return Conditional(mean, variance, float(alpha @ mean + log_determinant), slope)


def _in_features(
    features: Features, precision: Array, shift: Array, differentiate: bool
) -> Conditional:
    matrix = features.matrix
    factor = jittered_factor(product(matrix.T, precision[:, None] * matrix), 1.0)
    log_determinant = 2.0 * np.log(factor.diagonal()).sum()
    root = invert_lower(factor, overwrite=True)
    whitened = times_lower(matrix, root, transposed=True)
    weights = shift @ whitened @ root
    mean = matrix @ weights
    slope = None
    if differentiate:
        adjoint = times_lower(whitened, root)
        adjoint *= -precision[:, None]
        adjoint = blas.dger(1.0, shift - precision * mean, weights, a=adjoint, overwrite_a=1)
        slope = features.pull_back(adjoint)[1:]
    penalty = float(weights @ weights + log_determinant)
    return Conditional(mean, row_dots(whitened, whitened), penalty, slope)


@dataclass(frozen=True, slots=True)
class Collapsed:
    log_likelihood: float
    by_log_signal: Array  # at the distinct inputs, like the next two
    by_log_noise: Array
    function: Array  # the mean of exp(phi / 2) f
    by_lengthscale: Array | None
    precision: Array  # of the rows at each distinct input
    pull: Array  # their residuals, weighted by it


def collapse(
    likelihood: Likelihood,
    design: Design,
    prior: FunctionPrior,
    log_variances: tuple[Array, Array],
    differentiate: bool,
) -> Collapsed:
    """`log_variances` are those of signal and noise. Each gradient is the mean, over f, of the
    gradient that a known f would give (Fisher's identity)."""
    rows = slice(None) if design.place is None else design.place
    gain, learned = np.exp(0.5 * log_variances[0]), np.exp(log_variances[1])
    noise = learned[rows] + likelihood.known_noise
    weight = design.total(1.0 / noise)
    precision, shift = gain * gain * weight, gain * design.total(likelihood.y / noise)
    f = prior.condition(precision, shift, differentiate)

    function, spread = gain * f.mean, gain * gain * f.variance
    residual = likelihood.y - function[rows]
    surprise, barrier = residual / noise, likelihood.log_barrier(noise)
    misfit = residual @ surprise + np.log(noise).sum() + f.penalty + len(noise) * LOG_2PI
    by_noise = 0.5 * (surprise * residual + spread[rows] / noise - 1.0) - 2.0 * barrier
    pull = design.total(surprise)
    return Collapsed(
        float(barrier.sum() - 0.5 * misfit),
        0.5 * (function * pull - spread * weight),
        learned * design.total(by_noise / noise),
        function,
        f.by_lengthscale,
        weight,
        pull,
    )


def signal_information(covariance: Array, mean: Array, precision: Array, pull: Array) -> Array:
    """What the data says about phi once the function is integrated out: the average information
    D' (K + T^-1)^-1 D / 2, where column i of D is (dK / d phi_i) alpha, and alpha is `pull`. Unlike
    the curvature, it is never negative."""
    scale = np.sqrt(np.abs(precision))
    directions = 0.5 * (np.diag(mean) + pull[:, None] * covariance)
    ridge = 1.0 + 1e-12 * covariance.diagonal() * scale**2  # for noise near rounding error
    factor = cholesky(scale[:, None] * covariance * scale + np.diag(ridge))
    whitened = over_lower(directions * scale, factor, transposed=True)
    return 0.5 * product(whitened, whitened.T)
