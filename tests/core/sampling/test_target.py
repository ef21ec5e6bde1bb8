"""The density that the chains explore, against SciPy's Gaussian and finite differences."""

import numpy as np
import pytest
from scipy.linalg import svdvals
from scipy.stats import multivariate_normal

import hetgp_core
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.predictive.draws import Draws, StandardisedRows
from hetgp_core.regression.sampling.profile import Profile
from hetgp_core.regression.sampling.transport import KNOT_SPACING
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


@pytest.fixture(scope="module")
def profiled():
    _, target = target_of(hetgp_core.fit(*fan(24, 2), **VARYING), hyperparameters_move=True)
    return target, Profile.of(target)


@pytest.mark.parametrize("move", [False, True])
def test_gradient_matches_finite_differences(model, move):
    _, target = target_of(model, hyperparameters_move=move)
    check_gradient(target, somewhere(target))


@pytest.mark.parametrize("knots_beyond", [-3.0, 0.3, 3.0])
def test_gradient_follows_the_profile_to_its_end_and_past_it(profiled, knots_beyond):
    target, knots = profiled[1].target, profiled[1].knots
    position, of_f = somewhere(target).position, target.coordinates(F)
    position[of_f] = knots[0].position[of_f] - knots_beyond * KNOT_SPACING
    check_gradient(target, target.evaluate(position))


def test_the_profile_changes_the_coordinates_and_not_the_posterior(profiled):
    """Each density, less the log Jacobian of its map to the processes' weights, is the same one."""

    def in_weights(target, position):
        state = target.evaluate(position, differentiate=False)
        return np.concatenate([state.vector, *state.weights.values()]), state

    def jacobian(target, position):
        steps = 1e-5 * np.eye(target.size)
        ends = ([in_weights(target, position + sign * s)[0] for s in steps] for sign in (1, -1))
        return np.subtract(*ends).T / 2e-5

    plain, followed = profiled[0], profiled[1].target
    start = somewhere(followed).position
    (wanted, state), position = in_weights(followed, start), start
    for _ in range(2):  # the map is linear in z
        miss = wanted - in_weights(plain, position)[0]
        position = position + np.linalg.lstsq(jacobian(plain, position), miss)[0]
    assert np.abs(position - start).max() > 0.1
    densities = [
        target.evaluate(at).log_density - np.log(svdvals(jacobian(target, at))).sum()
        for target, at in ((plain, position), (followed, start))
    ]
    assert plain.evaluate(position).watched == pytest.approx(state.watched, abs=1e-4)
    assert densities[0] == pytest.approx(densities[1], abs=1e-3)


def check_gradient(target, state):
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
