"""Covariances, samples and gradients."""

import numpy as np
import pytest

import hetgp_core
from hetgp_core import InputError
from tests.core.fitted_models import NOISY, every_inference, model_in, textbook

AT = np.array([0.5, 0.9, 4.0, 4.0, 9.0, 9.6, 11.0])


def correlation(covariance):
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def test_a_plain_gp_has_the_textbook_covariance():
    model = model_in("constant/constant")
    np.testing.assert_allclose(model.covariance(AT), textbook(model, AT)[1], atol=1e-6)


@every_inference
def test_the_covariance_is_that_of_samples_and_of_predictions(mode):
    model = model_in(mode)
    covariance, prediction = model.covariance(AT), model.predict(AT)
    np.testing.assert_allclose(covariance.diagonal(), prediction.latent_variance, rtol=1e-12)
    np.testing.assert_array_equal(covariance, covariance.T)

    draws, sd = model.sample(AT, 100_000), np.sqrt(prediction.latent_variance)
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.03
    assert np.abs((draws.mean(axis=0) - prediction.mean) / sd).max() < 0.015
    lower, upper = prediction.latent_interval(0.9)
    np.testing.assert_allclose([(draws < lower).mean(0), (draws > upper).mean(0)], 0.05, atol=0.005)
    np.testing.assert_array_equal(draws[:, 2], draws[:, 3])


def test_a_very_uncertain_signal_variance_enters_the_covariance():
    given = {
        "function": {"variance": 1, "lengthscale": 3},
        "log_noise": {"mean": -3},
        "log_signal": {"variance": 1, "lengthscale": 1.5},
    }
    model = hetgp_core.fit([0, 1, 3, 4], [1, 0.6, -0.4, -1], hyperparameters=given, optimize=False)
    x = [-1, 0, 0.5, 2, 5, 6, 30, 31]
    covariance = model.covariance(x)
    sd = np.sqrt(covariance.diagonal())
    sampled = np.cov(model.sample(x, 500_000).T)
    assert np.abs((sampled - covariance) / np.outer(sd, sd)).max() < 0.015
    # Far from the data it is the prior's: k_f exp((variance + k_phi) / 4).
    prior = np.exp(-0.5 / 3**2) * np.exp((1 + np.exp(-0.5 / 1.5**2)) / 4)
    assert covariance[-1, -2] == pytest.approx(prior, rel=1e-3)


@pytest.mark.parametrize("mode", ["constant/constant", "integrated/integrated", "varying/varying"])
def test_dense_inputs_give_smooth_curves_and_a_valid_covariance(mode):
    model, x = model_in(mode), np.linspace(0, 10, 600)
    draws, sd = model.sample(x, 1000), np.sqrt(model.predict(x).latent_variance)
    assert np.abs(np.diff(draws, 3) / sd[3:]).max() < 0.02
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.1)
    assert np.linalg.eigvalsh(correlation(model.covariance(x))).min() > -1e-6


def test_data_with_no_noise_gives_draws_as_tight_as_its_bands():
    x = np.linspace(0, 1, 60)
    model, at = hetgp_core.fit(x, np.sin(5 * x)), np.append(np.linspace(0, 1, 500), [2, 50])
    sd = np.sqrt(model.predict(at).latent_variance)
    assert sd[:500].max() < 1e-3
    np.testing.assert_allclose(model.sample(at, 2000).std(axis=0), sd, rtol=0.15)


def test_observations_at_one_input_share_the_function_and_not_the_noise():
    model, x, known = model_in("varying/varying"), [8, 8], [0, 3]
    prediction = model.predict(x, known)
    sampled = np.cov(model.sample(x, 200_000, of="observation", known_noise_sd=known).T)
    np.testing.assert_allclose(sampled.diagonal(), prediction.variance, rtol=0.02)
    assert sampled[0, 1] == pytest.approx(prediction.latent_variance[0], abs=0.04)


def test_the_seed_decides_the_samples():
    model = model_in("varying/varying")
    np.testing.assert_array_equal(model.sample(AT, 3, seed=-5), model.sample(AT, 3, seed=-5))
    assert (model.sample(AT, 3, seed=1) != model.sample(AT, 3, seed=2)).all()


def differences(model, x, steps):
    slopes = [model.predict(x + h).mean - model.predict(x - h).mean for h in np.diag(steps)]
    return np.transpose(slopes) / (2 * np.array(steps))


@every_inference
def test_the_gradient_is_the_slope_of_the_mean(mode):
    model, x = model_in(mode), np.append(AT, [-3, 15])[:, None]
    np.testing.assert_allclose(model.gradient(x), differences(model, x, [1e-3]), atol=1e-4)


@pytest.mark.parametrize("kernel", ["squared_exponential", "matern52", "matern32"])
def test_the_gradient_is_in_each_inputs_own_units(kernel):
    random, units = np.random.default_rng(0), np.array([1e-3, 1e5])
    x = random.uniform(0, 1, (60, 2))
    y = 50 * np.exp(2 * x[:, 1]) * np.sin(5 * x[:, 0]) + 5 * random.normal(size=60)
    model = hetgp_core.fit(x * units, y, **NOISY | {"signal": "varying", "kernel": kernel})
    at = np.vstack([x[:3], random.uniform(-0.5, 1.5, (10, 2))]) * units
    expected = differences(model, at, 1e-4 * units)
    np.testing.assert_allclose(model.gradient(at) * units, expected * units, rtol=1e-4, atol=1e-2)


def test_no_rows_far_rows_and_bad_arguments():
    model = model_in("varying/varying")
    shapes = model.covariance([]).shape, model.sample([], 2).shape, model.gradient([]).shape
    assert shapes == ((0, 0), (2, 0), (0, 1))
    far = [1e300, -1e300, 5]
    assert np.isfinite([model.covariance(far), model.sample(far, 3, of="observation")]).all()
    assert not model.gradient(far)[:2].any()
    for bad in ({"draws": 0}, {"draws": 2.5}, {"of": "noise"}, {"seed": "a"}):
        with pytest.raises(InputError, match=next(iter(bad))):
            model.sample([1], **bad)
