"""What the series of one model take from each other."""

import io

import numpy as np
import pytest
from scipy.stats import poisson

import hetgp_core
from hetgp_core.forecast import fit_series
from hetgp_core.forecast.panel import shards
from tests.core.forecast.made_up import DAY, MONDAY

WEEKDAYS = np.array([1.0, 0.9, 0.9, 1.0, 1.2, 1.5, 0.5])


def rows(series, days):
    """Of every series on every one of the days."""
    return np.array([(MONDAY + DAY * day, code) for code in range(series) for day in days], float)


def fitted(x, y, **options):
    return fit_series(x, y, kinds=["time", "category"], time=0, by=[1], **options)


def weekly(x):
    return (20 + 10 * x[:, 1]) * WEEKDAYS[((x[:, 0] - MONDAY) // DAY % 7).astype(int)]


@pytest.fixture(scope="module")
def noisy():
    x = rows(12, range(35))
    return x, weekly(x) * np.exp(0.3 * np.random.default_rng(0).normal(size=len(x)) - 0.045)


def test_a_week_that_one_series_hardly_shows_is_learned_from_all(noisy):
    future = rows(12, range(35, 42))
    together, alone = (
        np.abs(fitted(*noisy, shares=shares).predict(future).mean / weekly(future) - 1).mean()
        for shares in (True, False)
    )
    assert together < 0.7 * alone


def test_series_that_are_all_noise_teach_the_prior_to_expect_no_trend():
    x = rows(24, range(20))
    y, future = 100 + 10 * np.random.default_rng(0).normal(size=len(x)), rows(24, [39])
    together, alone = (
        np.std(fitted(x, y, shares=shares).predict(future).mean - 100) for shares in (True, False)
    )
    assert together < 0.8 * alone


def test_the_totals_of_shards_add_up_to_the_whole_models(noisy, monkeypatch):
    model, future = fitted(*noisy), rows(12, range(35, 38))
    day = np.tile(np.arange(3), 12)
    monkeypatch.setattr(shards, "_SHARD_ROWS", 4000)
    parts = [(part, np.isin(future[:, 1], part.keys)) for part in model.split()]
    assert len(parts) == 3
    added = sum(part.sample_totals(future[own], day[own], 500) for part, own in parts)
    assert added == pytest.approx(model.sample_totals(future, day, 500))
    assert added.mean(axis=0) == pytest.approx(
        np.bincount(day, model.predict(future).mean), rel=0.03
    )


def test_a_file_keeps_what_is_shared(noisy):
    model, future = fitted(*noisy), rows(13, [36])  # the last series is new
    model.save(file := io.BytesIO())
    loaded = hetgp_core.load(io.BytesIO(file.getvalue()))
    assert (loaded.predict(future).interval()[1] == model.predict(future).interval()[1]).all()
    updated = (one.update(future[:1], [25.0]).predict(future).mean for one in (model, loaded))
    assert np.array_equal(*updated)


@pytest.mark.parametrize("rate", [0.08, 0.5, 1.5])
def test_sparse_counts_get_about_the_poissons_chances(rate):
    y = np.random.default_rng(0).poisson(rate, 400).astype(float)
    model = fit_series(MONDAY + DAY * np.arange(400), y, kinds=["time"], time=0)
    predicted = model.predict(np.full(4, MONDAY + 401 * DAY))
    assert model.describe()["likelihood"] == "count"
    assert "has no effect" in model.predict([MONDAY + 401 * DAY], known_noise_sd=1.0).warnings[0]
    assert predicted.cdf(np.arange(4)) == pytest.approx(poisson.cdf(range(4), y.mean()), abs=0.05)


def test_each_group_has_a_prior_of_its_own_where_the_groups_differ():
    def shifts(is_walk):
        steps = np.random.default_rng(0).normal(size=(24, 40))
        y = 100 + np.where(is_walk[:, None], steps.cumsum(axis=1), steps).ravel()
        x = rows(24, range(40))
        x = np.column_stack([x, x[:, 1] % 2])
        model = fit_series(x, y, kinds=["time", "category", "category"], time=0, by=[1, 2])
        model.save(file := io.BytesIO())
        return hetgp_core.load(io.BytesIO(file.getvalue()))._panel.settings.hyperprior.groups

    by_series, (of_noise, of_walks) = shifts(np.arange(24) % 2 == 1)
    assert not len(by_series)
    assert of_noise[0] > 0 > of_walks[0]  # the white noise's variance
    assert not any(map(len, shifts(np.zeros(24, dtype=bool))))


def test_series_that_have_not_reported_yet_do_not_jump_with_those_that_have():
    x = rows(12, range(70))
    growth = np.where(x[:, 1] < 3, 0.01, 0.0) * (x[:, 0] - MONDAY) / DAY
    y = weekly(x) * np.exp(growth + 0.1 * np.random.default_rng(0).normal(size=len(x)))
    is_late = (x[:, 1] >= 3) & (x[:, 0] == x[:, 0].max())
    predicted = fitted(x[~is_late], y[~is_late]).predict(x[is_late])
    assert np.mean(predicted.mean / weekly(x[is_late])) == pytest.approx(1, abs=0.08)
