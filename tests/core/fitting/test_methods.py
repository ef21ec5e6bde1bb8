"""Every inference method with every kind of noise and signal variance."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

import hetgp_core
from benchmarks.paper import datasets, scores
from tests.core.sampling.brief import fan, fit_briefly

MODES = ("constant", "integrated", "varying")
KERNELS = ("squared_exponential", "matern52", "matern32")
X, Y = datasets.motorcycle()
GRID = np.linspace(5, 55, 21)


@cache
def by_ep(noise, signal, inference="ep"):
    options = {"noise": noise, "signal": signal, "kernel": "squared_exponential"}
    return hetgp_core.fit(X, Y, inference=inference, **options)


def assert_close(model, reference, x, *, mean, width):
    """Means in latent standard deviations, and the widths of the central halves in ratio."""
    found, expected = model.predict(x), reference.predict(x)
    assert np.all(np.abs(found.mean - expected.mean) < mean * np.sqrt(expected.latent_variance))
    widths = (np.diff(prediction.interval(0.5), axis=0) for prediction in (found, expected))
    np.testing.assert_allclose(*widths, rtol=width)


@pytest.mark.parametrize("inference", ["ep", "ep_factorized"])
@pytest.mark.parametrize(("noise", "signal"), list(product(MODES, MODES)))
def test_ep_converges_in_every_combination(noise, signal, inference):
    model = by_ep(noise, signal, inference)
    assert (model.noise, model.signal, model.describe()["inference"]) == (noise, signal, inference)
    assert model.converged
    assert model.warnings == ()
    least = -0.45 if noise == "varying" else -0.75
    assert model.leave_one_out().log_density(Y).mean() > least


@pytest.mark.parametrize(
    ("noise", "signal"),
    [("integrated", "constant"), ("constant", "integrated"), ("integrated", "integrated")],
)
def test_one_integrated_variance_is_close_to_the_plain_gp(noise, signal):
    model = by_ep(noise, signal)
    assert_close(model, by_ep("constant", "constant"), GRID, mean=0.3, width=0.05)
    assert np.ptp(model.predict(GRID).noise_variance) < 1e-12


@pytest.mark.parametrize("latent", ["noise", "signal"])
def test_an_integrated_variance_matches_quadrature(latent):
    given = {"function": {"variance": 1.0, "lengthscale": [5.0]}, "log_noise": {"mean": -1.0}}
    given.setdefault(f"log_{latent}", {})["variance"] = 0.5
    model = hetgp_core.fit(X, Y, hyperparameters=given, optimize=False)
    assert getattr(model, latent) == "integrated"

    nodes = np.linspace(-4, 4, 801)[:, None]
    signal = np.exp(nodes * (latent == "signal"))
    noise = np.exp(nodes * (latent == "noise") - 1)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((X[:, None] - X) / 5) ** 2))
    total, y = signal * values + noise, Y @ vectors
    log_joint = -0.5 * (y**2 / total + np.log(2 * np.pi * total)).sum(axis=1) - nodes[:, 0] ** 2
    weights, found = softmax(log_joint), model.predict(X)
    log_z = np.log(np.exp(log_joint).sum() * 0.01 / np.sqrt(np.pi))
    # A Gaussian fits the curved ridge of f and phi less well than it fits theta.
    assert model.log_marginal_likelihood == pytest.approx(
        log_z, abs=0.1 if latent == "noise" else 0.5
    )
    np.testing.assert_allclose(found.noise_variance, weights @ noise[:, 0], rtol=0.01)
    np.testing.assert_allclose(
        found.mean, weights @ (signal * values / total * y) @ vectors.T, atol=0.02
    )


@pytest.mark.parametrize("signal", MODES)
def test_factorized_sites_drop_only_the_coupling(signal):
    joint, factorized = by_ep("varying", signal), by_ep("varying", signal, "ep_factorized")
    assert not factorized._fitted.cavities.cross.any()
    assert joint._fitted.cavities.cross.any() == (signal != "constant")
    assert_close(factorized, joint, GRID, mean=0.5, width=0.15)


@pytest.mark.parametrize("inference", ["ep_mc", "mcmc"])
@pytest.mark.parametrize(("noise", "signal"), [*product(MODES, MODES), ("auto", "auto")])
def test_sampling_runs_in_every_combination(noise, signal, inference):
    """The kernel and the number of inputs take turns. Sixteen draws only land near EP."""
    turn = len(noise + signal + inference)
    x, y = fan(30, inputs=1 + turn // 3 % 2)
    options = {"noise": noise, "signal": signal, "kernel": KERNELS[turn % 3]}
    options["known_noise_sd"] = 0.2 * x[:, 0]
    model, reference = (
        fit_briefly(x, y, inference=inference, **options),
        hetgp_core.fit(x, y, **options),
    )
    assert (model.noise, model.signal) == (reference.noise, reference.signal)
    exact = inference == "ep_mc" and model.noise == model.signal == "constant"
    assert (model.describe()["sampling"] is None) == exact
    found, expected = model.predict(x), reference.predict(x)
    assert np.all(np.abs(found.mean - expected.mean) < np.sqrt(expected.latent_variance))
    assert found.log_density(y).mean() == pytest.approx(expected.log_density(y).mean(), abs=0.3)


def test_the_expected_mlpd_matches_a_mean_over_fresh_data():
    simulation = datasets.SIMULATED_2
    model = hetgp_core.fit(*simulation.draw(0), noise="varying", signal="constant")
    x, y = np.concatenate([simulation.draw(seed) for seed in range(1, 301)], axis=1)
    densities = model.predict(x).log_density(y)
    error = densities.std() / np.sqrt(len(y))
    assert scores.expected_mlpd(model, simulation) == pytest.approx(densities.mean(), abs=4 * error)


def test_the_first_generator_scores_its_own_entropy():
    sd = datasets.SIMULATED_1.noise_sd(datasets.TEST_GRID)
    assert np.mean(-0.5 * np.log(2 * np.pi * np.e * sd**2)) == pytest.approx(0.66, abs=0.01)


def test_folds_hold_out_each_row_once():
    folds = np.array(scores.folds(133))
    assert (folds.sum(axis=0) == 1).all()
    assert set(folds.sum(axis=1)) == {13, 14}
