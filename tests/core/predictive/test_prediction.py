"""The predictive distribution against Monte Carlo, and its independence of the request."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import norm

import hetgp_core
from hetgp_core.data.observations import Observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.likelihoods.gaussian import GaussianPredictive
from hetgp_core.sites import Moments
from tests.core.problems import EP_MN, EP_N, PLAIN, standard_motorcycle

DRAWS = 1_000_000


@pytest.mark.parametrize(
    ("variance", "cross"),
    [
        ([0.05, 0.0, 0.04], 0.0),
        ([0.05, 0.0, 1.5], 0.0),
        ([0.3, 0.4, 0.3], -0.25),
        ([0.2, 0.8, 0.0], 0.1),
    ],
)
def test_moments_and_quantiles_match_monte_carlo(variance, cross):
    mean, rng = np.array([0.8, 0.3, -1.5]), np.random.default_rng(0)
    covariance = np.diag(variance)
    covariance[0, 1] = covariance[1, 0] = cross
    f, phi, theta = rng.multivariate_normal(mean, covariance, DRAWS).T
    function = 10 + 3 * np.exp(phi / 2) * f
    noise_variance = 9 * np.exp(theta) + 0.25
    y = function + np.sqrt(noise_variance) * rng.normal(size=DRAWS)

    latent = Moments(mean[:, None], np.array(variance)[:, None], np.array([cross]))
    scaling = Scaling(np.zeros(1), np.ones(1), 10.0, 3.0)
    prediction = hetgp_core.Prediction(
        GaussianPredictive(latent, 1.0), scaling, Observations.of(1, None, 0.5)
    )
    assert prediction.mean[0] == pytest.approx(function.mean(), abs=0.01)
    assert prediction.latent_variance[0] == pytest.approx(function.var(), rel=0.015)
    assert prediction.noise_variance[0] == pytest.approx(noise_variance.mean(), rel=0.01)
    assert prediction.noise_sd[0] == pytest.approx(np.sqrt(np.median(noise_variance)), rel=0.01)
    for share in (0.001, 0.025, 0.3, 0.5, 0.9, 0.995):
        error = 4 * np.sqrt(share * (1 - share) / DRAWS)
        assert np.mean(y < prediction.quantile(share)) == pytest.approx(share, abs=error)
    lower, upper = prediction.latent_interval(0.9)
    assert [np.mean(function < lower), np.mean(function > upper)] == pytest.approx(
        [0.05, 0.05], abs=1e-3
    )


@pytest.fixture(scope="module", params=[PLAIN, EP_N, EP_MN, {"kernel": "matern32"}], ids=str)
def model(request):
    return hetgp_core.fit(*standard_motorcycle(), **request.param)


def test_density_cdf_and_quantiles_describe_one_distribution(model):
    prediction = model.predict([-1.2, 0.3, 2.5, 9.0])
    lower, upper = prediction.interval(0.8)
    np.testing.assert_allclose(prediction.cdf(lower), 0.1, atol=1e-9)
    np.testing.assert_allclose(prediction.quantile(0.9), upper, atol=1e-9)
    for row, x in enumerate([-1.2, 0.3, 2.5]):
        y = np.linspace(lower[row], upper[row], 201)
        density = np.exp(model.predict(np.full(201, x)).log_density(y))
        assert simpson(density, x=y) == pytest.approx(0.8, abs=1e-4)


def test_the_plain_gp_predicts_a_gaussian():
    prediction = hetgp_core.fit(*standard_motorcycle(), **PLAIN).predict([-1.0, 0.0, 4.0])
    exact = norm(prediction.mean, np.sqrt(prediction.variance))
    np.testing.assert_allclose(prediction.interval(0.95), exact.interval(0.95))
    np.testing.assert_allclose(prediction.log_density([0, 40, 1]), exact.logpdf([0, 40, 1]))


def test_a_row_does_not_depend_on_the_other_rows(model):
    def read(x):
        prediction = model.predict(x)
        bands = (*prediction.interval(), *prediction.latent_interval())
        return np.array([prediction.mean, prediction.variance, *bands])

    x = np.random.default_rng(0).uniform(-4, 4, 3000)
    together = read(x)
    np.testing.assert_array_equal(read(x[::-1])[:, ::-1], together)
    for row in (0, 47, 48, 1234, 2999):
        np.testing.assert_array_equal(read(x[[row]])[:, 0], together[:, row])
        np.testing.assert_array_equal(read([1e9, x[row], -50.0])[:, 1], together[:, row])


def test_no_rows_give_no_predictions(model):
    prediction = model.predict([])
    assert prediction.mean.shape == prediction.interval()[0].shape == (0,)
