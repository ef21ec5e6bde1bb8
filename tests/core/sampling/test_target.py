"""The density that the chains explore, against SciPy's Gaussian and finite differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import hetgp_core
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.predictive.draws import Draws, StandardisedRows
from hetgp_core.sites import PHI, THETA, F
from tests.core.sampling.brief import VARYING, fan, target_of

CASES = {
    "low rank": (120, 1, VARYING),
    "full rank": (24, 2, VARYING | {"kernel": "matern32"}),
    "isotropic": (24, 3, VARYING | {"kernel": "matern52", "ard": False, "noise": "constant"}),
    "integrated": (24, 1, VARYING | {"noise": "integrated", "signal": "integrated"}),
    "plain": (24, 2, VARYING | {"noise": "constant", "signal": "constant"}),
}


@pytest.fixture(scope="module", params=CASES)
def model(request):
    """With repeated inputs, known noise, and y coarse enough for the barrier to count."""
    rows, inputs, options = CASES[request.param]
    x, y = fan(rows, inputs)
    y[-4:] += np.sin(6 * x[:4, 0]) * 3 - np.sin(6 * x[-4:, 0]) * 3
    x[-4:] = x[:4]
    return hetgp_core.fit(x, np.round(2 * y) / 2, known_noise_sd=0.1 * x[:, 0], **options)


def somewhere(target):
    return target.evaluate(0.2 * np.random.default_rng(1).standard_normal(target.size))


@pytest.mark.parametrize("move", [False, True])
def test_gradient_matches_finite_differences(model, move):
    _, target = target_of(model, hyperparameters_move=move)
    state = somewhere(target)
    steps = 1e-4 * np.eye(target.size)
    above, below = (
        np.array([target.evaluate(state.position + sign * step).log_density for step in steps])
        for sign in (1, -1)
    )
    np.testing.assert_allclose(state.gradient, (above - below) / 2e-4, rtol=1e-4, atol=1e-4)


def test_a_draw_is_the_gaussian_process_that_it_stands_for(model):
    fitted = model._fitted
    problem, target = target_of(model, hyperparameters_move=True)
    state, x, likelihood = somewhere(target), problem.x, problem.likelihood
    at = Hyperparameters(fitted.hyperparameters.structure, state.vector)
    centres = {latent: guide.x[guide.pivots] for latent, guide in target.guides.items()}

    def process(latent, x):
        if latent not in centres:
            return np.zeros(len(x))
        return at.kernel(latent)(x, centres[latent]) @ state.weights[latent]

    gain = np.exp(process(PHI, x) / 2)
    noise = np.exp(at.noise_mean + process(THETA, x)) + likelihood.known_noise
    covariance = np.outer(gain, gain) * at.kernel(F)(x, x) + np.diag(noise)
    expected = multivariate_normal(cov=covariance).logpdf(likelihood.y)
    assert state.watched[0] == pytest.approx(
        expected + likelihood.log_barrier(noise).sum(), abs=1e-3
    )

    observations = StandardisedRows.of(fitted.rows, fitted.scaling, fitted.used)
    weights = {latent: row[None] for latent, row in state.weights.items()}
    (fields,) = Draws(at.structure, observations, state.vector[None], centres, weights)
    new = x[::5] + 0.05
    cross = at.kernel(F)(new, x) * gain
    solved, found = np.linalg.solve(covariance, cross.T).T, fields.moments(new)
    np.testing.assert_allclose(found.mean[F], solved @ likelihood.y, atol=1e-4)
    variance = at.kernel(F).variance - (solved * cross).sum(axis=1)
    np.testing.assert_allclose(found.variance[F], variance, rtol=1e-3)
    np.testing.assert_allclose(found.mean[THETA], at.noise_mean + process(THETA, new), atol=1e-8)


def test_a_function_too_rough_for_its_pivots_takes_the_whole_matrix():
    model = hetgp_core.fit(*fan(120), **CASES["plain"][2])
    problem, target = target_of(model, hyperparameters_move=True)
    assert target._function_pivots is not None
    state = target.evaluate(np.array([0.0, 0.0, -3.0]))
    at = Hyperparameters(model._fitted.hyperparameters.structure, state.vector)
    assert at.kernel(F).lengthscale[0] < 0.1
    covariance = at.kernel(F)(problem.x, problem.x) + np.exp(at.noise_mean) * np.eye(120)
    expected = multivariate_normal(cov=covariance).logpdf(problem.likelihood.y)
    assert state.watched[0] == pytest.approx(expected, abs=1e-6)


def test_a_position_beyond_the_arithmetic_has_no_state(model):
    _, target = target_of(model, hyperparameters_move=True)
    assert target.evaluate(np.full(target.size, 1e4)) is None
