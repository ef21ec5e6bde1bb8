"""A far tail that no row has shown does not rule a mean, and a mean that is off is named."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.predictive.response import normal_moments
from hetgp_core.regression.model import RegressionModel
from tests.core.tables import TARGETS, fit, fitted


@pytest.fixture(scope="module")
def mostly_exact():
    """Most rows follow the curve closely and a few stray far, so the noise level is unsure."""
    random = np.random.default_rng(0)
    x = random.uniform(size=(300, 2))
    sd = np.where(random.random(300) < 0.25, 0.7, 0.002)
    return fit(x, np.exp(3 * x[:, 0] + sd * random.normal(size=300)))


def without_span(model):
    scaling = replace(model._fitted.scaling, span=None)
    return RegressionModel(replace(model._fitted, scaling=scaling))


@pytest.mark.parametrize("mean", [-3, 0.5, 2, 30])
def test_held_moments_match_a_grid(mean):
    log = Warp.log(np.array([0.01, 1e6]))
    scaling = Scaling(np.zeros(1), np.ones(1), 0.2, 1.1, log, Bounds(0.5, np.inf))
    z = np.linspace(-9, 9, 400_001)
    values = np.maximum(np.exp(0.2 + 1.1 * np.minimum(mean + 1.5 * z, 2.5)), 0.5)
    expected = np.average(values, weights=norm.pdf(z))
    variance = np.average((values - expected) ** 2, weights=norm.pdf(z))
    found = normal_moments(scaling, np.array([mean]), np.array([1.5]), np.array([-5, 2.5]))
    np.testing.assert_allclose(np.ravel(found), [expected, variance], rtol=1e-5, atol=1e-8)


def test_an_unsure_noise_level_does_not_inflate_the_means(mostly_exact):
    x, total = mostly_exact.x, mostly_exact.y.sum()
    assert without_span(mostly_exact).predict(x).mean.sum() > 1.3 * total
    assert mostly_exact.predict(x).mean.sum() == pytest.approx(total, rel=0.1)


def test_draws_have_the_same_moments_and_bands_do_not_move(mostly_exact):
    x = [[0.1, 0.5], [0.9, 0.5]]
    found, drawn = mostly_exact.predict(x), mostly_exact.sample(x, 400_000, of="observation")
    np.testing.assert_allclose(drawn.mean(axis=0), found.mean, rtol=0.03)
    np.testing.assert_allclose(drawn.var(axis=0), found.variance, rtol=0.1)
    unheld = without_span(mostly_exact).predict(x)
    np.testing.assert_array_equal(found.interval(0.9999), unheld.interval(0.9999))


def test_a_mean_carries_on_far_beyond_the_rows():
    random = np.random.default_rng(0)
    x = random.uniform(size=(200, 2))
    model = fit(x, 5 + 20 * x[:, 0] + random.normal(size=200), transform="none")
    (mean,) = model.predict([[2.8, 0.5]]).mean
    assert mean > model.y.max() + np.ptp(model.y)
    assert mean == pytest.approx(without_span(model).predict([[2.8, 0.5]]).mean[0], rel=1e-3)


def test_known_noise_wider_than_the_rows_adds_its_square():
    model, x = fitted("loss"), [[0.3, 2, 1, 5]]
    sd = 3 * np.ptp(model.y)
    plain, noisy = model.predict(x), model.predict(x, sd)
    assert noisy.variance == pytest.approx(plain.variance + sd**2, rel=1e-4)
    assert noisy.mean == pytest.approx(plain.mean, abs=1e-4 * sd)


def test_the_verdict_names_means_that_do_not_add_up(mostly_exact):
    assert "Do not add up the means" in without_span(mostly_exact).diagnostics()["verdict"]
    for model in (mostly_exact, *map(fitted, TARGETS)):
        assert "add up" not in model.diagnostics()["verdict"]
