"""Whole fits against other implementations."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

import hetgp_core
from tests.core.problems import EP_MN, EP_N, PLAIN, standard_motorcycle

HYPERPARAMETERS = {
    "function": {"variance": 1.0, "lengthscale": [0.3678794412]},
    "log_noise": {"mean": 0.0, "variance": 1.8221188004, "lengthscale": [0.6065306597]},
    "log_signal": {"variance": 0.5488116361, "lengthscale": [0.8187307531]},
}
AT = [-1.5, -0.5, 0, 0.5, 2]
# From GPstuff (Vanhatalo and others) on Octave 7, with lik_epgaussian, converged to 1e-8.
GPSTUFF_EP_N = {
    "log_z": -87.458387,
    "mean": [0.492321781, -1.51131779, -0.790008872, 1.305674057, 0.404582752],
    "latent_variance": [0.0005413071, 0.01328244, 0.019272683, 0.040951269, 0.026966061],
    "noise_variance": [0.00170615, 0.29762115, 0.36167896, 0.48684576, 0.09431012],
}
# From a separate NumPy implementation of joint EP, with 31 nodes an axis.
FIXED_POINT_EP_MN = {
    "log_z": -88.3195,
    "mean": [0.4925, -1.53248, -0.78403, 1.29153, 0.39989],
    "latent_variance": [0.000666, 0.016275, 0.021287, 0.045582, 0.026726],
    "noise_variance": [0.001812, 0.298935, 0.36639, 0.487995, 0.093902],
}
PEER_KERNELS = {
    "squared_exponential": RBF,
    "matern52": lambda lengthscale: Matern(lengthscale, nu=2.5),
    "matern32": lambda lengthscale: Matern(lengthscale, nu=1.5),
}


@pytest.mark.parametrize(
    ("options", "expected", "tolerance"),
    [(EP_N, GPSTUFF_EP_N, 1e-4), (EP_MN, FIXED_POINT_EP_MN, 1e-2)],
    ids=["n", "m+n"],
)
def test_ep_reaches_the_reference_fixed_point(options, expected, tolerance):
    model = hetgp_core.fit(
        *standard_motorcycle(), **options, hyperparameters=HYPERPARAMETERS, optimize=False
    )
    prediction = model.predict(AT)
    assert model.converged
    assert model.log_marginal_likelihood == pytest.approx(expected["log_z"], rel=tolerance)
    for name in ("mean", "latent_variance", "noise_variance"):
        np.testing.assert_allclose(getattr(prediction, name), expected[name], rtol=tolerance)


@pytest.mark.parametrize("kernel", PEER_KERNELS)
@pytest.mark.parametrize(("rows", "inputs"), [(40, 3), (400, 1), (250, 2)])
def test_the_plain_gp_matches_scikit_learn(kernel, rows, inputs):
    rng = np.random.default_rng(rows)
    x, new = rng.uniform(0, 50, (rows, inputs)), rng.uniform(-5, 55, (30, inputs))
    y = 100 + 7 * np.sin(x.sum(axis=1) / 9) + rng.normal(size=rows)
    lengthscale = [11.0, 25.0, 18.0][:inputs]
    given = {"function": {"variance": 30.0, "lengthscale": lengthscale}, "log_noise": {"mean": 0.2}}
    model = hetgp_core.fit(x, y, kernel=kernel, hyperparameters=given, optimize=False)
    covariance = ConstantKernel(30.0) * PEER_KERNELS[kernel](lengthscale)
    peer = GaussianProcessRegressor(covariance, alpha=np.exp(0.2), optimizer=None)
    mean, sd = peer.fit(x, y - y.mean()).predict(new, return_std=True)

    prediction = model.predict(new)
    assert (model.noise, model.signal) == ("constant", "constant")
    np.testing.assert_allclose(prediction.mean - y.mean(), mean, atol=1e-4)
    np.testing.assert_allclose(prediction.latent_variance, sd**2, rtol=1e-4)
    np.testing.assert_allclose(prediction.noise_variance, np.exp(0.2))
    assert model.log_marginal_likelihood == pytest.approx(
        peer.log_marginal_likelihood_value_, abs=1e-5
    )


def test_the_plain_gp_finds_the_optimum_that_scikit_learn_does():
    x, y = standard_motorcycle()
    peer = GaussianProcessRegressor(ConstantKernel() * RBF(0.5) + WhiteKernel(0.2)).fit(
        x[:, None], y
    )
    model = hetgp_core.fit(x, y, **PLAIN, kernel="squared_exponential")
    # Ours is a MAP estimate, so it lies a little below the likelihood's own maximum.
    assert 0 <= peer.log_marginal_likelihood_value_ - model.log_marginal_likelihood < 0.1
    np.testing.assert_allclose(model.predict(x).mean, peer.predict(x[:, None]), atol=0.02)


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        (PLAIN | {"kernel": "squared_exponential"}, -0.74, -0.68),
        (EP_N, -0.42, 0),
        (EP_MN, -0.42, 0),
    ],
    ids=["plain", "n", "m+n"],
)
def test_ten_fold_log_density_on_the_motorcycle_data(options, low, high):
    x, y = standard_motorcycle()
    folds = np.random.default_rng(0).permutation(len(y)) % 10
    densities = [
        hetgp_core.fit(x[~held], y[~held], **options).predict(x[held]).log_density(y[held])
        for held in (folds == fold for fold in range(10))
    ]
    assert low <= np.concatenate(densities).mean() <= high
