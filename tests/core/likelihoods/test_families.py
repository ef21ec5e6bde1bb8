"""Each family's likelihood and distribution against closed forms, grids and its own draws."""

import numpy as np
import pytest
from scipy import stats

from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.likelihoods.tweedie import Tweedie
from hetgp_core.predictive.tail import TailStretch
from hetgp_core.sites import THETA, F, Moments

CENTRE, EXPOSURE = 0.3, 1.7


def tweedie_density(y, z, power, dispersion):
    """As a Poisson sum of gamma amounts."""
    events = EXPOSURE * np.exp((2 - power) * z) / ((2 - power) * dispersion)
    if y == 0:
        return np.exp(-events)
    shape, j = (2 - power) / (power - 1), np.arange(1, 120)[:, None, None]
    scale = EXPOSURE * np.exp(z) / (events * shape)
    return (stats.poisson.pmf(j, events) * stats.gamma.pdf(y, j * shape, scale=scale)).sum(axis=0)


CASES = [
    (Poisson(), 0.0, lambda z: stats.poisson.pmf(0, EXPOSURE * np.exp(z))),
    (Poisson(), 9.0, lambda z: stats.poisson.pmf(9, EXPOSURE * np.exp(z))),
    (Probit(), 0.0, lambda z: stats.norm.cdf(-z)),
    (Probit((0.02, 0.05)), 1.0, lambda z: 0.05 + 0.93 * stats.norm.cdf(z)),
    (Tweedie(1.4, 2.0), 0.0, lambda z: tweedie_density(0.0, z, 1.4, 2.0)),
    (Tweedie(1.6, 0.2), 5.0, lambda z: tweedie_density(5.0, z, 1.6, 0.2)),
    (Tweedie(2.0, 0.5), 3.0, lambda z: stats.gamma.pdf(3, EXPOSURE / 0.5, scale=0.5 * np.exp(z))),
]


@pytest.mark.parametrize(("family", "y", "density"), CASES)
def test_tilted_moments_match_a_grid_over_the_function_and_the_noise(family, y, density):
    cavity = Moments(np.array([[0.2], [0], [-1.5]]), np.array([[0.3], [0], [0.4]]), np.zeros(1))
    observed = Observations.of(1, [y], exposure=EXPOSURE)
    tilted = family.likelihood(observed, CENTRE).match_moments(cavity)

    unit = np.linspace(-6, 6, 41)
    theta = -1.5 + np.sqrt(0.4) * unit[:, None]
    variance = 0.3 + np.exp(theta)
    unit_z = np.linspace(-6, 6, 121)
    z = 0.2 + np.sqrt(variance) * unit_z
    weights = np.outer(stats.norm.pdf(unit), stats.norm.pdf(unit_z))
    mass = weights / weights.sum() * density(z + CENTRE)
    f = 0.2 + 0.3 / variance * (z - 0.2)  # its mean given z
    f_mean = np.average(f, weights=mass)
    f_variance = np.average((f - f_mean) ** 2 + 0.3 * (1 - 0.3 / variance), weights=mass)
    assert tilted.log_z[0] == pytest.approx(np.log(mass.sum()), abs=2e-3)
    assert tilted.moments.mean[F, 0] == pytest.approx(f_mean, abs=2e-3)
    assert tilted.moments.variance[F, 0] == pytest.approx(f_variance, rel=5e-3)
    theta_mean = np.average(theta + 0 * z, weights=mass)
    assert tilted.moments.mean[THETA, 0] == pytest.approx(theta_mean, abs=2e-3)


@pytest.mark.parametrize(
    "family", [Poisson(), Probit((0.02, 0.05)), Tweedie(1.5, 2.0, 0.5), Tweedie(2.0, 0.5)]
)
def test_draws_have_the_stated_mean_variance_and_chance_of_zero(family):
    random, mean, variance = np.random.default_rng(0), np.array([0.1]), np.array([0.2])
    new = Observations.of(1, exposure=None if family.link == "probit" else EXPOSURE)
    draws = family.draw(random.normal(0.1, np.sqrt(0.2), (100_000, 1)), new, random)
    distribution = family.distribution(mean, variance, new)
    assert draws.mean() == pytest.approx(family.expected(mean, variance) * new.exposures, rel=0.015)
    assert draws.var() == pytest.approx(distribution.variance(), rel=0.04)
    assert (draws == 0).mean() == pytest.approx(distribution.at_most(np.zeros(1)), abs=0.005)


def test_an_amounts_density_chances_and_quantiles_agree():
    y = np.geomspace(1e-9, 300, 4001)
    new = Observations.of(len(y))
    amounts = Tweedie(1.5, 2.0, 0.5).distribution(0 * y, 0 * y + 0.2, new)
    at_most, density = amounts.at_most(y), np.exp(amounts.log_density(y))
    assert np.diff(at_most) == pytest.approx(
        np.diff(y) * (density[1:] + density[:-1]) / 2, abs=1e-6
    )
    assert at_most + amounts.at_least(y) == pytest.approx(1.0)
    assert amounts.at_most(amounts.quantile(0.9)) == pytest.approx(0.9, abs=1e-5)
    assert (amounts.quantile(0.1) == 0).all()


@pytest.mark.parametrize(("width", "factor"), [(0.7, 0.2), (-1.3, 1.9)])
def test_a_tail_stretch_inverts_and_has_its_slope(width, factor):
    tail, z = TailStretch(*np.array([[0.4], [width], [factor]])), np.linspace(-8, 8, 99)
    assert tail.inverse(tail.forward(z)) == pytest.approx(z)
    differences = (tail.forward(z + 1e-6) - tail.forward(z - 1e-6)) / 2e-6
    assert tail.slope(z) == pytest.approx(differences, abs=1e-5)
