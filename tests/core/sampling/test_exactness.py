"""The samplers against posteriors found with no Markov chain.

An estimate may miss by four of its standard errors at the effective sample size that a run reports.
"""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

import hetgp_core
from benchmarks.paper.datasets import motorcycle, standardised
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from tests.core.sampling.brief import VARYING

HYPERPARAMETERS = {
    "function": {"variance": 1.0, "lengthscale": [0.3678794412]},
    "log_noise": {"mean": 0.0, "variance": 1.8221188004, "lengthscale": [0.6065306597]},
    "log_signal": {"variance": 0.5488116361, "lengthscale": [0.8187307531]},
}
# By importance sampling (effective sample size 1,760): variances are good to a few percent.
EXACT_AT = [-1.5, -0.5, 0, 0.5, 2]
EXACT_MEAN = [0.4923, -1.533, -0.7831, 1.287, 0.3992]
EXACT_LATENT_VARIANCE = [0.000645, 0.01557, 0.02085, 0.04382, 0.02313]
EXACT_NOISE_VARIANCE = [0.00186, 0.2995, 0.3694, 0.4896, 0.0957]

TINY_X = standardised(np.array([0.0, 0.0, 0.7, 1.5, 1.5, 2.1, 3.0, 3.0, 3.4, 4.6, 4.6]))
TINY_Y = standardised(np.array([0.1, 0.5, 0.9, 1.0, 1.5, 0.65, -0.9, 0.0, 0.3, -1.9, -0.5]))
NEW_X, NEW_Y = np.array([-1.2, 0.3, 2.2]), np.array([0.6, 0.0, -1.0])


def test_ep_mc_matches_the_exact_motorcycle_posterior():
    x, y = motorcycle()
    options = VARYING | {"hyperparameters": HYPERPARAMETERS, "optimize": False}
    model = hetgp_core.fit(standardised(x), y, inference="ep_mc", **options)
    found, sampling = model.predict(EXACT_AT), model.describe()["sampling"]
    assert model.converged
    assert model.warnings == ()
    assert sampling["r_hat"] < 1.02
    assert sampling["effective_sample_size"] > 400
    assert np.all(np.abs(found.mean - EXACT_MEAN) < 0.1 * np.sqrt(EXACT_LATENT_VARIANCE))
    # EP itself is 16% above the last latent variance.
    np.testing.assert_allclose(found.latent_variance, EXACT_LATENT_VARIANCE, rtol=0.1)
    np.testing.assert_allclose(found.noise_variance, EXACT_NOISE_VARIANCE, rtol=0.1)


def squared_exponential(x, log_variance, log_lengthscale):
    distance = (x[:, None] - x) / np.exp(log_lengthscale)[:, None, None]
    return np.exp(log_variance[:, None, None] - 0.5 * distance**2)


def check_against(model, vectors, log_prior, phi, theta):
    """Each row of the arguments is one node or draw; phi and theta run over TINY_X and NEW_X."""
    x, rows = np.append(TINY_X, NEW_X), len(TINY_X)
    gain = np.exp(phi / 2)
    joint = gain[:, :, None] * gain[:, None] * squared_exponential(x, vectors[:, 0], vectors[:, 1])
    joint *= 1 + 1e-12 * np.eye(len(x))
    joint += np.exp(theta)[:, :, None] * np.eye(len(x))
    seen, cross = joint[:, :rows, :rows], joint[:, :rows, rows:]
    alpha = np.linalg.solve(seen, TINY_Y)
    weights = softmax(log_prior - 0.5 * (alpha @ TINY_Y + np.linalg.slogdet(seen)[1]))
    mean = (alpha[:, :, None] * cross).sum(axis=1)
    variance = np.einsum("sii->si", joint)[:, rows:] - (cross * np.linalg.solve(seen, cross)).sum(
        axis=1
    )

    sampling, found = model.describe()["sampling"], model.predict(NEW_X)
    size = min(sampling["effective_sample_size"], sampling["kept"])
    assert min(size, 1 / (weights @ weights)) > 150
    reach = 4 * np.sqrt(1 / size + weights @ weights)

    def check(estimate, values):
        expected = weights @ values
        assert np.all(
            np.abs(estimate - expected)
            <= reach * np.sqrt(weights @ (values - expected) ** 2) + 1e-9
        )

    given = norm(mean, np.sqrt(variance))
    check(found.mean[:2], mean[:, :2])  # beyond the data, its tails allow no standard error
    check(found.cdf(NEW_Y), given.cdf(NEW_Y))
    check(np.exp(found.log_density(NEW_Y)), given.pdf(NEW_Y))
    free = model._fitted.hyperparameters.free_directions()
    drawn, centre = model._fitted.draws.vectors @ free, weights @ vectors @ free
    check(drawn.mean(axis=0), vectors @ free)
    check(np.abs(drawn - centre).mean(axis=0), np.abs(vectors @ free - centre))


def log_hyperprior(model, vectors):
    prior = Hyperprior.of(model._fitted.hyperparameters.structure, len(TINY_X), 1)
    return np.array([prior.log_density(vector) for vector in vectors])


def test_mcmc_matches_quadrature_over_a_plain_gp():
    options = VARYING | {"noise": "constant", "signal": "constant"}
    model = hetgp_core.fit(TINY_X, TINY_Y, inference="mcmc", **options)
    axes = np.linspace(-10, 7, 30), np.linspace(-6, 6, 30), np.linspace(-4, 2, 30)
    vectors = np.zeros((30**3, 7))
    vectors[:, [0, 1, 6]] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    theta = np.tile(vectors[:, 6:], len(TINY_X) + len(NEW_X))
    check_against(model, vectors, log_hyperprior(model, vectors), 0 * theta, theta)


@pytest.mark.slow
def test_mcmc_matches_brute_force_with_both_variances_varying():
    """Hyperparameters from a wide Gaussian, and phi and theta from their exact priors."""
    model = hetgp_core.fit(TINY_X, TINY_Y, inference="mcmc", **VARYING)
    random, count, x = np.random.default_rng(0), 100_000, np.append(TINY_X, NEW_X)
    proposal = norm([-0.5, 0, 0, 0, 0, 0, -2.5], [2.4, 1.5, 2, 1, 2, 1, 4])
    vectors = proposal.rvs((count, 7), random)
    prior = Hyperprior.of(model._fitted.hyperparameters.structure, len(TINY_X), 1)
    vectors = vectors[((prior.lower < vectors) & (vectors < prior.upper)).all(axis=1)]

    def draw(log_variance, log_lengthscale):
        matrix = squared_exponential(x, 0 * log_variance, log_lengthscale) + 1e-9 * np.eye(len(x))
        values = np.linalg.cholesky(matrix) @ random.standard_normal((len(vectors), len(x), 1))
        return np.clip(np.exp(log_variance / 2)[:, None] * values[:, :, 0], -10, 10)

    phi, theta = draw(*vectors.T[2:4]), vectors[:, 6:] + draw(*vectors.T[4:6])
    log_prior = log_hyperprior(model, vectors) - proposal.logpdf(vectors).sum(axis=1)
    check_against(model, vectors, log_prior, phi, np.maximum(theta, -14))
