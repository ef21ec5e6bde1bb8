"""Under a transform and bounds, every result is in the user's units and agrees with the others."""

import io
import json

import numpy as np
import pytest
from scipy.integrate import trapezoid

import hetgp_core
from tests.core.tables import TARGETS, draw, fitted

pytestmark = pytest.mark.parametrize("target", TARGETS)
X = np.array([[0.3, 2, 1, 5], [-0.2, 0.5, 1, 9], [np.nan, 1, 3, -1], [0.5, 3, 1, 5.0]])


def bounds_of(model):
    low, high = model.describe()["target_bounds"] or (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high


def test_bounds_are_recognised_and_new_rows_covered(target):
    model, (x, y) = fitted(target), draw(target, 1500, 1)
    expected = {"price": [0, None], "spend": [0, None], "percentage": [0, 100], "loss": None}
    assert model.describe()["target_bounds"] == expected[target]
    found = model.predict(x)
    lower, upper = found.interval(0.9)
    assert 0.86 < np.mean((lower <= y) & (y <= upper)) < 0.97
    assert found.mean.mean() == pytest.approx(y.mean(), abs=0.1 * y.std())


@pytest.mark.parametrize("known", [0.0, 0.3])
def test_moments_and_quantiles_are_those_of_the_draws(target, known):
    model = fitted(target)
    sd = known * model.y.std()
    found, drawn = (
        model.predict(X, sd),
        model.sample(X, 100_000, of="observation", known_noise_sd=sd),
    )
    assert np.abs(drawn.mean(axis=0) - found.mean).max() < 0.01 * model.y.std()
    np.testing.assert_allclose(drawn.var(axis=0), found.variance, rtol=0.08)
    np.testing.assert_array_equal(found.variance, found.latent_variance + found.noise_variance)
    for p in (0.05, 0.5, 0.9):
        assert ((drawn < found.quantile(p)).mean(axis=0) < p + 0.01).all()
        assert ((drawn <= found.quantile(p)).mean(axis=0) > p - 0.01).all()
    np.testing.assert_array_equal(found.median, found.quantile(0.5))


def test_the_function_is_the_expected_value(target):
    model = fitted(target)
    found, drawn, matrix = model.predict(X), model.sample(X, 100_000), model.covariance(X)
    assert np.abs(drawn.mean(axis=0) - found.mean).max() < 0.01 * model.y.std()
    np.testing.assert_allclose(matrix.diagonal(), found.latent_variance, rtol=1e-9)
    sd = np.sqrt(found.latent_variance)
    assert np.abs((np.cov(drawn.T) - matrix) / np.outer(sd, sd)).max() < 0.08
    lower, upper = found.latent_interval(0.8)
    np.testing.assert_allclose(((lower < drawn) & (drawn < upper)).mean(axis=0), 0.8, atol=0.01)


def test_the_density_and_the_masses_on_the_bounds_sum_to_one(target):
    model = fitted(target)
    first, last = (end[0] for end in model.predict(X[:1]).interval(1 - 1e-6))
    grid = first + (last - first) * np.linspace(1e-4, 1 - 1e-9, 3000) ** 3
    found = model.predict(np.tile(X[0], (len(grid), 1)))
    total = trapezoid(np.exp(found.log_density(grid)), grid)
    assert total == pytest.approx(np.ptp(found.cdf(grid)), abs=2e-3)
    for bound in filter(np.isfinite, bounds_of(model)):
        total += np.exp(found.log_density(bound)[0])
    assert total == pytest.approx(1, abs=2e-3)


def test_slopes_are_those_of_the_mean(target):
    model, step = fitted(target), 1e-3 * np.eye(4)
    slopes = model.gradient(X)
    for column in (0, 1):
        rise = model.predict(X + step[column]).mean - model.predict(X - step[column]).mean
        known = ~np.isnan(X[:, column])
        np.testing.assert_allclose(slopes[known, column], rise[known] / 2e-3, rtol=2e-3, atol=1e-4)
    assert np.isnan(slopes[2, 0])
    assert not slopes[:, 2:].any()


def test_a_rows_answer_does_not_depend_on_the_others(target):
    model, x = fitted(target), draw(target, 70, 2)[0]
    together = model.predict(x)
    for row in (0, 33, 69):
        alone = model.predict(x[[row]])
        assert (alone.mean, alone.variance) == (together.mean[row], together.variance[row])
        assert alone.median == together.median[row]


def test_the_checks_pass_and_their_crps_is_that_of_the_quantiles(target):
    model = fitted(target)
    checks, held_out = model.diagnostics(), model.leave_one_out()
    json.dumps(checks, allow_nan=False)
    assert checks["status"] == "good"
    levels = (np.arange(100) + 0.5) / 100
    misses = np.array([held_out.quantile(p) for p in levels]) - model.y
    pinball = misses * ((misses > 0) - levels[:, None])
    assert checks["crps"] == pytest.approx(2 * pinball.mean(), rel=0.02)
    assert checks["rmse"] == pytest.approx(np.sqrt(np.mean((held_out.mean - model.y) ** 2)))


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
def test_the_gain_of_a_suggestion_is_its_expected_improvement(target, goal):
    model, sign = fitted(target), 1 if goal == "maximize" else -1
    sites = X[[0, 1, 3]]
    found = model.suggest(goal, candidates=sites)
    best = (sign * model.predict(sites).mean).max()
    gains = np.maximum(sign * model.sample(sites, 100_000) - best, 0).mean(axis=0)
    assert found.gain[0] == pytest.approx(gains.max(), rel=0.06)


def test_a_row_gets_the_same_bits_alone_and_among_many(target):
    def answers(x):
        found = fitted(target).predict(x)
        moments = found.mean, found.latent_variance, found.noise_variance, found.median
        return np.array([*moments, *found.interval(), *found.latent_interval()])

    many = answers(np.vstack([X, draw(target, 600, 4)[0]]))
    for row, x in enumerate(X):
        np.testing.assert_array_equal(answers([x])[:, 0], many[:, row])


def test_the_file_gives_the_model_back_to_the_bit(target):
    model, file = fitted(target), io.BytesIO()
    model.save(file)
    loaded = hetgp_core.load(io.BytesIO(file.getvalue()))
    assert loaded.describe() == model.describe()
    np.testing.assert_array_equal(loaded.x, model.x)
    np.testing.assert_array_equal(loaded.predict(X).interval(), model.predict(X).interval())
    np.testing.assert_array_equal(loaded.leave_one_out().mean, model.leave_one_out().mean)


def test_an_update_learns_a_new_level(target):
    model, (x, y) = fitted(target), draw(target, 30, 3)
    x[:, 2] = np.where(x[:, 2] == 1, 4, x[:, 2])
    site = [[0.3, 2, 4, 5]]
    for optimize in (True, False):
        updated = model.update(x, y, optimize=optimize)
        assert updated.converged
        assert len(updated.y) == 250
        assert updated.predict(site).mean != updated.predict([[0.3, 2, -1, 5]]).mean
        assert updated.predict(X).mean == pytest.approx(model.predict(X).mean, abs=0.4 * y.std())
