"""The widening and the tails of a default fit, against integration, draws and fresh rows."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import hetgp_core
from hetgp_core.regression.model import RegressionModel
from hetgp_core.regression.predictive.calibration import Calibration
from tests.core.problems import EP_MN, PLAIN, base_case

NONE = {"widening": 1.0, "tail_weight": 0.0}
AT = np.array([0.1, 0.5, 0.9])


def calibration(model):
    return model.describe()["calibration"]


def with_calibration(model, *values):
    return RegressionModel(replace(model._fitted, calibration=Calibration(*values)))


def long_tailed(seed, rows):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return x, np.sin(6 * x) + 0.1 * rng.standard_t(3, rows)


@pytest.fixture(scope="module", params=[PLAIN, EP_MN], ids=["plain", "varying"])
def bare(request):
    return hetgp_core.fit(*base_case(rows=60)[:2], **request.param)


def test_the_mean_stays_and_only_the_widening_moves_the_variances(bare):
    before, after = bare.predict(AT), with_calibration(bare, 1.5, 1.0).predict(AT, 0.2)
    np.testing.assert_array_equal(after.mean, before.mean)
    np.testing.assert_allclose(after.latent_variance, 1.5 * before.latent_variance)
    np.testing.assert_allclose(after.noise_variance, 1.5 * before.noise_variance + 0.2**2)
    np.testing.assert_allclose(after.noise_sd**2, 1.5 * before.noise_sd**2 + 0.2**2)
    widened = with_calibration(bare, 1.5, 1.0).covariance(AT)
    np.testing.assert_allclose(widened, 1.5 * bare.covariance(AT))


def test_the_density_has_the_stated_mass_variance_and_quantiles(bare):
    model = with_calibration(bare, 1.5, 1.0)
    one = model.predict([0.7], 0.1)
    y = one.mean + np.sqrt(one.variance) * np.sinh(np.linspace(-5, 5, 2001))
    density = np.exp(model.predict(np.full(len(y), 0.7), 0.1).log_density(y))
    cdf = integrate.cumulative_simpson(density, x=y, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    assert integrate.simpson(density * (y - one.mean) ** 2, x=y) == pytest.approx(
        one.variance[0], rel=2e-3
    )
    assert np.interp(np.ravel(one.interval(0.9)), y, cdf) == pytest.approx([0.05, 0.95], abs=1e-3)


@pytest.mark.parametrize("of", ["function", "observation"])
def test_draws_follow_the_bands(bare, of):
    model = with_calibration(bare, 1.5, 1.5)
    draws, prediction = model.sample(AT, 40_000, of=of), model.predict(AT)
    for level in (0.5, 0.99):
        interval = prediction.interval if of == "observation" else prediction.latent_interval
        lower, upper = interval(level)
        inside = ((lower < draws) & (draws < upper)).mean(axis=0)
        assert inside == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / len(draws)))


def test_long_tailed_noise_is_covered_at_every_level():
    covered, shortfall = [], []
    for seed in range(6):
        model, (x, y) = hetgp_core.fit(*long_tailed(seed, 600)), long_tailed(100 + seed, 3000)
        prediction = model.predict(x)
        covered.append([np.mean(prediction.p_value(y) > 1 - p) for p in (0.5, 0.95, 0.99)])
        best = stats.t.logpdf(y, 3, np.sin(6 * x), 0.1)
        shortfall.append(np.mean(best - prediction.log_density(y)))
    assert np.abs(np.mean(covered, axis=0) - [0.5, 0.95, 0.99]).max() < 0.03
    assert np.mean(shortfall) < 0.05  # the best Gaussian is 0.19 behind


def test_gaussian_noise_keeps_gaussian_tails():
    weights = [calibration(hetgp_core.fit(*base_case(s)[:2]))["tail_weight"] for s in range(10)]
    assert weights == [0.0] * 10


def test_a_small_table_of_many_inputs_is_covered():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(540, 8))
        y = np.sin(x[:, 0]) + x[:, 1:4] @ [0.5, 0.3, 0.2] + 0.4 * rng.normal(size=540)
        model = hetgp_core.fit(x[:40], y[:40])
        versions = (model, with_calibration(model))
        covered.append([np.mean(m.predict(x[40:]).p_value(y[40:]) > 0.05) for m in versions])
    widened, unwidened = np.mean(covered, axis=0)
    assert unwidened < 0.93 < widened < 0.97


@pytest.mark.parametrize("options", [{"noise": "varying"}, {"noise": "constant"}], ids=str)
def test_a_named_noise_mode_is_left_as_it_is(options):
    assert calibration(hetgp_core.fit(*long_tailed(0, 300), **options)) == NONE


def test_it_is_saved_and_carried_through_updates():
    x, y = long_tailed(0, 440)
    model, file = hetgp_core.fit(x[:400], y[:400]), io.BytesIO()
    model.save(file)
    loaded, found = hetgp_core.load(io.BytesIO(file.getvalue())), calibration(model)
    np.testing.assert_array_equal(loaded.predict(AT).interval(), model.predict(AT).interval())
    assert calibration(loaded.update(x[400:], y[400:], optimize=False)) == found
    updated = calibration(loaded.update(x[400:], y[400:]))
    assert 1 < updated["widening"] < found["widening"]
    assert updated["tail_weight"] > 0


def test_a_short_window_of_a_much_tuned_model_can_be_saved():
    x, y, _ = base_case(rows=202)
    model, file = with_calibration(hetgp_core.fit(x[:200], y[:200]), 2.0), io.BytesIO()
    model.update(x[200:], y[200:], keep_last=20).save(file)
    loaded = hetgp_core.load(io.BytesIO(file.getvalue()))
    assert calibration(loaded)["widening"] == pytest.approx(np.e)
