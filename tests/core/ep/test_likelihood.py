"""Tilted moments against a brute-force grid."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.sites import PHI, THETA, F, Moments


def tilt(y, mean, variance, cross=0.0, known=0.0, resolution=0.0):
    cavity = Moments(np.array(mean)[:, None], np.array(variance)[:, None], np.array([cross]))
    return GaussianLikelihood(*np.array([[y], [known], [resolution]])).match_moments(cavity)


@pytest.mark.parametrize(
    ("y", "variance", "cross", "known", "resolution"),
    [
        (0.9, [0.2, 0.3, 0.5], -0.1, 0.0, 0.0),
        (-1.0, [0.05, 0.1, 0.2], 0.04, 0.1, 0.0),
        (0.7, [0.1, 0.01, 0.004], -0.02, 0.0, 0.0),
        (0.6, [0.2, 0.2, 0.3], -0.15, 0.0, 0.1),
    ],
)
def test_joint_moments_match_a_grid_over_all_three_latents(y, variance, cross, known, resolution):
    mean = [0.6, 0.2, -1.0]
    axes = [m + np.sqrt(v) * np.linspace(-8, 8, 121) for m, v in zip(mean, variance, strict=True)]
    grid = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
    covariance = np.diag(variance)
    covariance[F, PHI] = covariance[PHI, F] = cross
    noise = np.exp(grid[THETA]) + known
    mass = multivariate_normal(mean, covariance).pdf(grid.T) * np.prod([a[1] - a[0] for a in axes])
    mass *= norm.pdf(y, np.exp(grid[PHI] / 2) * grid[F], np.sqrt(noise))
    mass *= np.exp(-((resolution / noise) ** 2) / 4)
    expected = np.cov(grid, aweights=mass, bias=True)

    tilted = tilt(y, mean, variance, cross, known, resolution)
    assert tilted.log_z[0] == pytest.approx(np.log(mass.sum()), abs=1e-4)
    np.testing.assert_allclose(tilted.moments.mean[:, 0], grid @ mass / mass.sum(), atol=2e-4)
    np.testing.assert_allclose(tilted.moments.variance[:, 0], expected.diagonal(), rtol=1e-3)
    assert tilted.moments.cross[0] == pytest.approx(expected[F, PHI], rel=1e-3)


@pytest.mark.parametrize("y", [5.0, 300.0, 1e6])
@pytest.mark.parametrize("theta_variance", [0.001, 0.1, 2.0])
def test_the_nodes_follow_a_far_outlier(y, theta_variance):
    theta = np.linspace(-15, 45, 600_001)
    log_mass = norm.logpdf(theta, -2, np.sqrt(theta_variance)) + np.log(theta[1] - theta[0])
    log_mass += norm.logpdf(y, 0, np.sqrt(0.01 + np.exp(theta)))
    weights = np.exp(log_mass - logsumexp(log_mass))
    centre = weights @ theta

    tilted = tilt(y, [0.0, 0.0, -2.0], [0.01, 0.0, theta_variance])
    spread = weights @ (theta - centre) ** 2
    assert tilted.log_z[0] == pytest.approx(logsumexp(log_mass), abs=0.01)
    assert tilted.moments.mean[THETA, 0] == pytest.approx(centre, abs=0.03 * np.sqrt(spread))
    assert tilted.moments.variance[THETA, 0] == pytest.approx(spread, rel=0.05)


def test_with_both_variances_fixed_the_update_is_the_closed_form():
    tilted = tilt(2.0, [0.5, 0.0, np.log(0.3)], [0.2, 0.0, 0.0], known=0.1)
    assert tilted.log_z[0] == pytest.approx(norm.logpdf(2.0, 0.5, np.sqrt(0.6)))
    assert tilted.moments.mean[F, 0] == pytest.approx(0.5 + 1.5 * 0.2 / 0.6)
    assert tilted.moments.variance[F, 0] == pytest.approx(0.2 * 0.4 / 0.6)
    assert tilted.reweighted[0] == pytest.approx(1 / 0.4)
