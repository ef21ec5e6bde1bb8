"""The engine against finite differences and dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime

from hetgp_core.errors import ImproperError
from hetgp_core.regression.ep.algorithm import Pace, converge
from hetgp_core.regression.ep.hyperparameters import Structure
from hetgp_core.regression.ep.posterior import Posterior
from hetgp_core.regression.gp.basis import build_basis
from hetgp_core.regression.gp.kernels import SHAPES, Kernel
from hetgp_core.regression.tuning.hyperprior import Hyperprior
from hetgp_core.sites import PHI, THETA, F, Sites
from tests.core.problems import CAPPED, EXACT, FULL_RANK, fixed_point, small_point

FORMS = pytest.mark.parametrize("ranks", [EXACT, FULL_RANK], ids=["features", "full-rank"])
JOINT = Structure(noise="varying", signal="varying", kernel="matern52", noise_ard=True)


@pytest.mark.parametrize("ranks", [EXACT, FULL_RANK, CAPPED], ids=["features", "full-rank", "cap"])
@pytest.mark.parametrize(
    "structure",
    [
        Structure(kernel="matern32"),
        Structure(kernel="matern52", ard=False),
        Structure(noise="varying", noise_ard=True),
        Structure(signal="varying", kernel="matern32"),
        Structure(noise="integrated", signal="integrated"),
        JOINT,
        replace(JOINT, factorized=True),
    ],
    ids=str,
)
def test_the_gradient_matches_finite_differences(structure, ranks):
    point = small_point(structure, ranks)
    outcome = fixed_point(point)
    point, hyperparameters = point.reached(outcome), point.hyperparameters
    assert outcome.state.prior.capped == (ranks is CAPPED)
    free = hyperparameters.free_directions()

    def log_z(shift):
        moved = replace(hyperparameters, vector=hyperparameters.vector + shift)
        return converge(replace(point, hyperparameters=moved).approximate(), 1e-7, 100).state.log_z

    numerical = [(log_z(1e-3 * way) - log_z(-1e-3 * way)) / 2e-3 for way in free.T]
    np.testing.assert_allclose(
        outcome.state.differentiate()[0] @ free, numerical, atol=1e-4, rtol=1e-4
    )


@pytest.mark.parametrize("rows", [3, 100])
def test_the_hyperprior_gradient_matches_finite_differences(rows):
    hyperprior, vector = Hyperprior.of(JOINT, rows, 2), np.random.default_rng(0).normal(size=10)
    numerical = approx_fprime(vector, hyperprior.log_density)
    np.testing.assert_allclose(hyperprior.differentiate(vector)[0], numerical, atol=1e-5)


@FORMS
def test_the_posterior_of_indefinite_sites_matches_a_dense_inverse(ranks):
    point, rng = small_point(JOINT, ranks), np.random.default_rng(0)
    design, rows = point.layout.design, len(point.likelihood)
    sites = Sites(
        rng.normal(size=(3, rows)), rng.uniform(-0.3, 3, (3, rows)), rng.normal(size=rows) / 2
    )
    sites.precision[F, :2] = 0.0
    assert (design.merge(sites).precision[F] < 0).any()
    posterior = Posterior(point.layout.prior(point.hyperparameters, sites), sites)

    new = rng.normal(size=(5, 2))
    x = np.vstack([design.x[design.place], new])
    prior = block_diag(*(point.hyperparameters.kernel(latent)(x, x) for latent in range(3)))
    precision = np.diag(np.pad(sites.precision, ((0, 0), (0, 5))).ravel())
    own = np.arange(rows)
    precision[own, own + len(x)] = precision[own + len(x), own] = sites.cross
    offset = np.repeat([0, 0, point.hyperparameters.noise_mean], len(x))
    widened = np.eye(len(prior)) + prior @ precision
    covariance = np.linalg.solve(widened, prior)
    mean = offset + covariance @ (
        np.pad(sites.shift, ((0, 0), (0, 5))).ravel() - precision @ offset
    )

    assert posterior.log_determinant == pytest.approx(np.linalg.slogdet(widened)[1], abs=1e-6)
    for found, part in (
        (posterior.marginals, slice(rows)),
        (posterior.latents().moments(new), slice(rows, None)),
    ):
        np.testing.assert_allclose(found.mean, mean.reshape(3, -1)[:, part], atol=1e-5)
        np.testing.assert_allclose(
            found.variance, covariance.diagonal().reshape(3, -1)[:, part], atol=1e-5
        )
        np.testing.assert_allclose(
            found.cross, covariance.diagonal(len(x))[: len(x)][part], atol=1e-5
        )


@FORMS
def test_sites_too_negative_for_the_prior_are_refused(ranks):
    point = small_point(Structure(noise="varying"), ranks)
    sites = Sites.flat(len(point.likelihood))
    sites.precision[F, 0] = -2.0
    with pytest.raises(ImproperError):
        Posterior(point.layout.prior(point.hyperparameters, sites), sites)


def test_at_the_fixed_point_the_marginals_have_the_tilted_moments():
    state = fixed_point(small_point(JOINT, EXACT)).state
    marginals, tilted = state.posterior.marginals, state.tilted.moments
    np.testing.assert_allclose(marginals.mean, tilted.mean, atol=1e-6)
    np.testing.assert_allclose(marginals.variance, tilted.variance, rtol=1e-5)
    np.testing.assert_allclose(marginals.cross, tilted.cross, atol=1e-6)


def test_the_ridge_step_reaches_the_same_fixed_point_in_fewer_sweeps():
    point = small_point(JOINT, EXACT)
    with_step = fixed_point(point)
    without = converge(point.approximate(), 1e-9, 500, Pace(slide=False))
    assert with_step.state.posterior.marginals.distance(without.state.posterior.marginals) < 1e-4
    assert with_step.sweeps < without.sweeps


def test_sliding_a_site_along_the_ridge_is_a_change_of_variables():
    rng = np.random.default_rng(1)
    sites = Sites(rng.normal(size=(3, 4)), rng.normal(size=(3, 4)), rng.normal(size=4))
    by, at = rng.normal(size=4), rng.normal(size=(3, 4))
    back = np.array([at[F] * np.exp(by / 2), at[PHI] - by, at[THETA]])
    chain = np.array([np.exp(by / 2), np.ones(4), np.ones(4)])
    np.testing.assert_allclose(sites.slid(by).pull(at), chain * sites.pull(back))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("cap", [20, 250, 700])
def test_features_and_leftover_make_up_the_kernel(shape, cap):
    x = np.random.default_rng(2).normal(size=(700, 2))
    kernel = Kernel(shape, 2.0, np.array([0.7, 1.5]))
    basis = build_basis(kernel, x, 1e-7, cap)
    residual = kernel(x, x) - basis.features @ basis.features.T
    np.testing.assert_allclose(residual.diagonal(), basis.leftover, atol=1e-10)
    np.testing.assert_allclose(residual[basis.pivots], 0, atol=1e-8)
    assert basis.capped == (basis.leftover.max() > 1e-7)
    assert len(basis.pivots) == cap or not basis.capped
    again = build_basis(kernel, x, 1e-7, cap, basis.pivots)
    np.testing.assert_allclose(again.leftover, basis.leftover, atol=1e-6)
