"""A Poisson count whose log rate z is N(mean, variance). All is elementwise, and broadcasts.

An exposure is an offset: add its log to `mean`.
"""

import numpy as np
from scipy.special import (
    gammainc,
    gammaincc,
    gammainccinv,
    gammaincinv,
    gammaln,
    ndtr,
    ndtri,
    wrightomega,
)

from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.log_concave import moments_about_mode
from hetgp_core.numerics.quadrature import hermite_rule

LARGEST_LOG_RATE = 34.0  # beyond about exp(36), floats skip whole numbers
_LEAST_VARIANCE = 1e-12
_NODES = 24


def tilted_moments(count: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The log chance of `count`, and the mean and variance of z given it."""
    count, mean, variance = np.broadcast_arrays(count, mean, np.maximum(variance, _LEAST_VARIANCE))
    # The mode solves count - exp(z) = (z - mean) / variance, as Wright's omega function does.
    free = mean + count * variance
    omega = wrightomega(free + np.log(variance))
    mode = np.where(omega > 1.0, np.log(np.maximum(omega, 1.0) / variance), free - omega)
    rate = np.exp(mode)
    log_mass, centre, spread = moments_about_mode(
        lambda d: count * d - rate * np.expm1(np.minimum(d, 300.0)), mode, rate, mean, variance
    )
    return log_mass + count * mode - rate - gammaln(count + 1.0), centre, spread


def moments(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The count's mean and variance."""
    expected = np.exp(np.minimum(mean + 0.5 * variance, LARGEST_LOG_RATE))
    return expected, expected + expected**2 * np.expm1(np.minimum(variance, 300.0))


def cdf(count: Array, mean: Array, variance: Array) -> Array:
    """The chance of `count` or fewer."""
    return _tail(count, mean, variance, upper=False)


def survival(count: Array, mean: Array, variance: Array) -> Array:
    """The chance of more than `count`, with the digits that 1 - cdf would lose."""
    return _tail(count, mean, variance, upper=True)


def quantile(probability: float, mean: Array, variance: Array) -> Array:
    """The least whole number whose cdf reaches `probability`."""
    shape = np.broadcast_shapes(np.shape(mean), np.shape(variance))
    mean, variance = (np.broadcast_to(part, shape).ravel() for part in (mean, variance))
    deviate, largest = ndtri(probability), np.floor(np.exp(LARGEST_LOG_RATE))
    rate = np.exp(np.clip(mean, -LARGEST_LOG_RATE, LARGEST_LOG_RATE))
    spread = np.sqrt(variance + 1.0 / (rate + 1.0))
    guess = np.floor(np.exp(np.minimum(mean + deviate * spread, LARGEST_LOG_RATE)))
    # The answer lies in (low, high]. Steps from the guess double until it is passed, then halve.
    low, high = np.full(len(mean), -1.0), np.full(len(mean), largest)
    rows, step = np.arange(len(mean)), 1.0
    while len(rows):
        if probability > 0.5:
            reached = survival(guess, mean[rows], variance[rows]) <= 1.0 - probability
        else:
            reached = cdf(guess, mean[rows], variance[rows]) >= probability
        high[rows[reached]], low[rows[~reached]] = guess[reached], guess[~reached]
        middle = np.floor(0.5 * (low[rows] + high[rows]))
        guess = np.where(
            reached, np.maximum(guess - step, middle), np.minimum(guess + step, middle)
        )
        going = high[rows] - low[rows] > 1.0
        rows, guess, step = rows[going], guess[going], 2.0 * step
    return high.reshape(shape)


def draw(log_rate: Array, random: np.random.Generator) -> Array:
    """A count for each drawn value of z."""
    return random.poisson(np.exp(np.minimum(log_rate, LARGEST_LOG_RATE))).astype(np.float64)


def _tail(count: Array, mean: Array, variance: Array, *, upper: bool) -> Array:
    """The count exceeds k just when z exceeds log G, for G ~ Gamma(k + 1). The narrower of the two
    is integrated by quadrature, since the other's cdf is then smooth across the nodes."""
    count, mean, variance = np.broadcast_arrays(np.floor(count), mean, variance)
    shape, sd = np.clip(count, 0.0, 1e30) + 1.0, np.sqrt(variance)
    (nodes, weights), result = hermite_rule(_NODES), np.empty(count.shape)
    narrow = shape * variance < 1.0
    rate = np.exp(np.minimum(mean[narrow, None] + sd[narrow, None] * nodes, 300.0))
    chances = (gammainc if upper else gammaincc)(shape[narrow, None], rate)
    result[narrow] = (chances * weights).sum(axis=1)
    shapes, place = np.unique(shape[~narrow], return_inverse=True)
    lower_half = ndtr(nodes[: _NODES // 2])
    gammas = (
        gammaincinv(shapes[:, None], lower_half),
        gammainccinv(shapes[:, None], lower_half[::-1]),
    )
    excess = (mean[~narrow, None] - np.log(np.hstack(gammas))[place]) / sd[~narrow, None]
    result[~narrow] = (ndtr(excess if upper else -excess) * weights).sum(axis=1)
    return np.where(count < 0, float(upper), np.minimum(result, 1.0))
