import io

import numpy as np
import pytest

import hetgp_core
from hetgp_core import InputError
from tests.core.fitted_models import MODES, NOISY, PLAIN, model_in, options, textbook

GRID = np.linspace(0.2, 5.8, 40)


def flagged(count=120):
    """Every other row is 100 times noisier, and off to one side as well."""
    random = np.random.default_rng(0)
    x, sd = np.linspace(0, 6, count), np.resize([0.05, 5.0], count)
    return x, np.sin(x) + sd * random.normal(size=count) + 3 * (sd > 1), sd


@pytest.mark.parametrize(
    "mode", [*MODES, "auto/auto", pytest.param("varying/constant/ep_mc", marks=pytest.mark.slow)]
)
def test_the_mean_follows_the_rows_that_are_not_flagged(mode):
    x, y, sd = flagged()
    model = hetgp_core.fit(x, y, known_noise_sd=sd, **options(mode))
    assert model.converged
    assert not model.warnings
    assert np.abs(model.predict(GRID).mean - np.sin(GRID)).max() < 0.06
    assert model.diagnostics()["coverage"][2]["observed"] > 0.88


def test_a_plain_gp_with_known_noise_is_the_textbook_one():
    x, y, sd = flagged()
    model = hetgp_core.fit(x, y, known_noise_sd=sd, **PLAIN)
    mean, covariance = textbook(model, GRID, known=sd)
    np.testing.assert_allclose(model.predict(GRID).mean, mean, atol=1e-6)
    np.testing.assert_allclose(model.covariance(GRID), covariance, atol=1e-7)


def test_only_the_noise_beyond_the_known_is_learned():
    random = np.random.default_rng(0)
    x, sd = random.uniform(0, 6, 1500), random.uniform(0, 0.8, 1500)
    y = np.sin(x) + np.hypot(sd, 0.3) * random.normal(size=1500)
    model = hetgp_core.fit(x, y, known_noise_sd=sd, **NOISY)
    np.testing.assert_allclose(model.predict(GRID).noise_sd, 0.3, rtol=0.15)


def test_at_prediction_it_widens_the_observation_and_not_the_function():
    model = model_in("varying/varying")
    without, known = model.predict([2, 8]), model.predict([2, 8], [3, 0])
    np.testing.assert_allclose(known.variance - without.variance, [9, 0], atol=1e-9)
    np.testing.assert_array_equal(known.latent_interval(), without.latent_interval())
    assert np.ptp(known.interval(), axis=0)[0] == pytest.approx(2 * 1.96 * 3, rel=0.01)


def test_it_travels_through_a_file_and_an_update():
    x, y, sd = flagged()
    file = io.BytesIO()
    hetgp_core.fit(x, y, known_noise_sd=sd, **NOISY).save(file)
    updated = hetgp_core.load(io.BytesIO(file.getvalue())).update([3], [500], known_noise_sd=1e3)
    assert updated.known_noise_sd.tolist() == [*sd, 1e3]
    assert not updated.warnings
    assert np.abs(updated.predict(GRID).mean - np.sin(GRID)).max() < 0.06


@pytest.mark.parametrize(
    ("sd", "message"), [([1, -1, 1], "row 2"), ([1, 1], "2 values"), ([1, 1, np.nan], "row 3")]
)
def test_bad_values_are_named(sd, message):
    with pytest.raises(InputError, match=message):
        hetgp_core.fit([1, 2, 3], [1, 2, 4], known_noise_sd=sd)
