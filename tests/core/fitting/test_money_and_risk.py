"""Counts, yes or no, exposure and weights, from the fit to every answer."""

import io
from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr

import hetgp_core
from hetgp_core import InputError
from hetgp_core.regression.fit import check_table, fit_regression

KINDS = ["number", "category"]


def policies(rows, seed):
    """Age and region; the claims a year, about 0.3 and more for the young; the years insured."""
    random = np.random.default_rng(seed)
    x = np.column_stack([random.uniform(18, 80, rows), random.integers(3, size=rows)])
    return x, 0.22 * np.exp(1.2 * np.exp(-(x[:, 0] - 18) / 12)), random.uniform(0.05, 1, rows)


def draw(kind, rows, seed):
    """x, y, the keywords that go with them, and the true means."""
    (x, rate, years), random = policies(rows, seed), np.random.default_rng([seed, 1])
    weights = random.integers(1, 40, rows).astype(float)
    if kind == "count":
        return x, random.poisson(8 * rate * years), {"exposure": years}, 8 * rate * years
    if kind == "binary":
        return x, 1.0 * (random.random(rows) < rate), {}, rate
    if kind == "tweedie":
        y = random.gamma(2 * random.poisson(4 * rate * years), 500)
        return x, y, {"exposure": years}, 4000 * rate * years
    mean = (rate - 0.3) * years
    y = mean + 0.3 * random.normal(size=rows) * np.sqrt(years / weights)
    return x, y, {"exposure": years, "weights": weights}, mean


@cache
def fitted(kind):
    x, y, sizes, _ = draw(kind, 900 if kind == "binary" else 400, 0)  # a yes or no says little
    return fit_regression(x, y, kinds=KINDS, **sizes)


every_kind = pytest.mark.parametrize("kind", ["count", "binary", "tweedie", "gaussian"])


@every_kind
def test_auto_finds_the_likelihood_and_the_truth(kind):
    model, (x, y, sizes, truth) = fitted(kind), draw(kind, 1000, 1)
    scores = model.score(x, y, **sizes)
    assert model.describe()["likelihood"] == kind
    assert np.abs(scores.prediction.mean - truth).mean() < 0.15 * np.abs(truth).mean()
    assert scores.coverage > 0.92
    lower, upper = scores.prediction.latent_interval(0.99)
    assert ((lower < truth) & (truth < upper)).mean() > 0.85
    assert model.diagnostics()["status"] == "good"


@every_kind
def test_samples_slopes_and_explanations_agree_with_the_prediction(kind):
    model, (x, _, sizes, _) = fitted(kind), draw(kind, 3, 2)
    prediction, exposure = model.predict(x, **sizes), sizes.get("exposure")
    draws = model.sample(x, 20_000, of="observation", **sizes)
    assert draws.mean(axis=0) == pytest.approx(prediction.mean, abs=0.03 * draws.std())
    assert draws.var(axis=0) == pytest.approx(prediction.variance, rel=0.12)
    bar = np.quantile(draws, 0.6, axis=0)
    assert (draws <= bar).mean(axis=0) == pytest.approx(prediction.cdf(bar), abs=0.03)
    functions = model.sample(x, 4000, **sizes)
    covariance = model.covariance(x, exposure=exposure)
    assert np.cov(functions.T) == pytest.approx(covariance, abs=0.1 * covariance.max())
    rise = model.predict(x + np.array([1e-4, 0]), **sizes).mean - prediction.mean
    assert model.gradient(x, exposure=exposure)[:, 0] == pytest.approx(1e4 * rise, rel=0.02)
    base, parts = model.explain(x, exposure=exposure)
    assert base + sum(parts.values()) == pytest.approx(prediction.mean)


@every_kind
def test_a_model_is_saved_updated_and_searched(kind):
    model, (x, y, sizes, _) = fitted(kind), draw(kind, 40, 3)
    model.save(file := io.BytesIO())
    loaded = hetgp_core.load(file)
    assert loaded.describe() == model.describe()
    assert (loaded.score(x, y, **sizes).log_density == model.score(x, y, **sizes).log_density).all()
    updated = loaded.update(x, y, **sizes)
    assert (updated.describe()["likelihood"], len(updated.y)) == (kind, len(model.y) + 40)
    before, after = (own.predict(x).mean for own in (model, updated))
    assert 0 < np.abs(after - before).max() < 0.3 * np.ptp(before)
    assert model.suggest("maximize", candidates=[[19, 0], [50, 0], [70, 0]]).x[0, 0] == 19
    assert (model.suggest("learn", 2, candidates=x).gain > 0).all()


@pytest.mark.parametrize("kind", ["count", "tweedie", "gaussian"])
def test_half_the_exposure_has_half_the_mean(kind):
    half, whole = fitted(kind).predict([[25, 0]] * 2, exposure=[0.5, 1]).mean
    assert half == pytest.approx(whole / 2)


def test_counts_have_whole_quantiles_whose_chances_sum_to_one():
    prediction = fitted("count").predict([[20, 1]] * 60, exposure=2.0)
    assert all(q == round(q) for q in (*np.ravel(prediction.interval()), prediction.median[0]))
    chances = np.exp(prediction.log_density(np.arange(60)))
    assert np.cumsum(chances) == pytest.approx(prediction.cdf(np.arange(60)), abs=1e-4)
    assert chances @ np.arange(60) == pytest.approx(prediction.mean[0], rel=1e-3)


def test_an_average_of_more_rows_has_the_same_mean_and_less_noise():
    prediction = fitted("gaussian").predict([[30, 0]] * 2, exposure=1.0, weights=[1, 16])
    assert prediction.mean[0] == prediction.mean[1]
    assert prediction.noise_sd == pytest.approx([0.3, 0.075], rel=0.15)


def test_a_yes_or_no_of_some_weight_is_that_many_rows():
    x, y, times = [[0], [0], [1], [1]], [0, 1, 0, 1], [90, 10, 40, 60]
    model = fit_regression(x, y, kinds=["category"], weights=times)
    assert model.predict([[0], [1]]).mean == pytest.approx([0.1, 0.6], abs=0.03)
    assert model.diagnostics()["auc"] > 0.5


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 1, 2.5], {"likelihood": "count"}, "2.5 in row 3.*whole number"),
        ([0, 1, 2], {"likelihood": "binary"}, "2 in row 3.*0 or 1"),
        ([0, 1, 1], {"likelihood": "binary", "exposure": 2}, "cannot take an exposure"),
        ([0, 1, 1], {"weights": 0.5}, "whole numbers"),
        ([0, 1, 2], {"likelihood": "count", "known_noise_sd": 1}, "cannot take known_noise_sd"),
        ([0, 1, 2], {"likelihood": "count", "censored": [1, 0, 0]}, "cannot take censored"),
        ([0, 1, 2], {"likelihood": "count", "inference": "mcmc"}, "cannot take inference mcmc"),
        ([0, 1, 2], {"exposure": [1, 0, 1]}, "exposure is 0 in row 2"),
        ([0, 1, 2], {"exposure": 1, "target_bounds": [0, 5]}, "can only be 0"),
        ([0, 1, 2], {"weights": 1, "inference": "ep_mc"}, "cannot take an exposure or weights"),
        ([0, 1, 2], {"groups": 0}, "read as a category"),
        ([0, 1, 2], {"likelihood": "poisson"}, "must be one of"),
    ],
)
def test_what_cannot_work_is_refused_ahead_of_the_fit(y, options, message):
    with pytest.raises(InputError, match=message):
        check_table([1, 2, 3], y, kinds=["number"], **options)


def test_later_rows_must_suit_the_model():
    with pytest.raises(InputError, match="need one too"):
        fitted("count").update([[20, 0]], [1])
    with pytest.raises(InputError, match="fitted without weights"):
        fitted("count").predict([[20, 0]], weights=2)
    with pytest.raises(InputError, match="0 or 1"):
        fitted("binary").update([[20, 0]], [2])


def test_a_named_noise_mode_is_never_given_another_likelihood():
    x, y, _, _ = draw("binary", 40, 0)
    assert (
        fit_regression(x, y, kinds=KINDS, noise="constant").describe()["likelihood"] == "gaussian"
    )


@pytest.mark.slow
def test_the_rate_of_6000_policies_is_within_12_percent():
    x, rate, years = policies(6000, 4)
    claims = np.random.default_rng(5).poisson(rate * years)
    model = fit_regression(x, claims, kinds=KINDS, exposure=years)
    assert np.abs(model.predict(x).mean / rate - 1).mean() < 0.12


@pytest.mark.slow
def test_overdispersion_follows_the_inputs_and_other_whole_numbers_stay_gaussian():
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, 1200)
    sd = np.where(x > 0.5, 0.8, 0.05)
    y = random.poisson(6 * np.exp(sd * random.normal(size=1200) - sd**2 / 2))
    model = fit_regression(x, y, kinds=["number"])
    assert (model.describe()["likelihood"], model.noise) == ("count", "varying")
    assert model.predict([0.2, 0.8]).variance == pytest.approx([6, 38], rel=0.35)
    scores = np.round(20 + 5 * x + random.normal(size=1200))
    assert fit_regression(x, scores, kinds=["number"]).describe()["likelihood"] == "gaussian"


@pytest.mark.slow
def test_outcomes_that_defy_the_inputs_put_a_floor_under_the_chance():
    random = np.random.default_rng(0)
    x = random.normal(size=(1500, 2))
    y = random.random(1500) < 0.05 + 0.95 * ndtr(8 * (x[:, 0] + x[:, 1] - 1.5))
    model = fit_regression(x, y, kinds=["number"] * 2)
    low, high = model.predict([[-1.5, -1.5], [1.3, 1.3]]).mean
    assert low == pytest.approx(0.05, abs=0.02)
    assert high > 0.97
