"""Tables of the kinds that people have, each with the answer that it must get."""

import numpy as np
import pytest

from tests.core.tables import fit


@pytest.fixture
def random():
    return np.random.default_rng(0)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def covered(prediction, y, level=0.95):
    lower, upper = prediction.interval(level)
    return np.mean((lower <= y) & (y <= upper))


def test_counts_are_never_negative(random):
    day = np.arange(365.0)
    rate = 0.4 + 9 * np.sin(np.pi * day / 365) ** 4
    model = fit(day, random.poisson(rate))
    found = model.predict(day)
    assert found.interval(0.999)[0].min() == 0
    assert model.describe()["target_bounds"] == [0, None]
    assert rms(found.mean - rate) < 0.45
    assert covered(found, random.poisson(rate)) > 0.92


def test_skewed_noise_gets_skewed_bands_and_means_that_add_up(random):
    x, new = random.uniform(10, 100, 600), random.uniform(10, 100, 4000)
    y, later = ((20 + 2 * at) * np.exp(0.7 * random.normal(size=len(at))) for at in (x, new))
    model = fit(x, y)
    lower, upper = model.predict(new).interval(0.95)
    assert model.describe()["transform"] == "log"
    assert 0.01 < np.mean(later < lower) < 0.04
    assert 0.01 < np.mean(later > upper) < 0.04
    assert model.predict(x).mean.sum() == pytest.approx(y.sum(), rel=0.1)


@pytest.mark.parametrize("zeros", [0.9, 0.96])
@pytest.mark.parametrize("sd", [0, 1, 3])
def test_rare_demand_adds_up(random, zeros, sd):
    day = np.arange(730.0)
    demand = np.where(random.random(730) < zeros, 0, np.abs(random.normal(10, sd, 730)))
    model = fit(day, demand)
    found = model.predict(day)
    assert found.mean.sum() == pytest.approx(demand.sum(), rel=0.2)
    assert found.cdf(0).mean() == pytest.approx(np.mean(demand == 0), abs=0.01)
    assert not model.warnings


def test_a_dose_over_six_decades_gets_a_log_scale(random):
    dose, grid = np.repeat(np.logspace(-4, 2, 13), 4), np.logspace(-4, 2, 200)
    model = fit(dose, 5 + 95 / (1 + dose / 0.03) + 3 * random.normal(size=52))
    assert model.describe()["input_scales"] == ["log"]
    assert rms(model.predict(grid).mean - 5 - 95 / (1 + grid / 0.03)) < 3


def test_a_linear_effect_of_a_skewed_input_stays_linear(random):
    x = np.column_stack([np.exp(1.5 * random.normal(size=200)), random.normal(size=200)])
    model = fit(x, x[:, 0] + x[:, 1] + random.normal(size=200))
    assert model.describe()["input_scales"] == ["linear", "linear"]
    far = 1.5 * x[:, 0].max()
    assert model.predict([[far, 0]]).mean == pytest.approx(far, rel=0.05)


def test_rows_with_blank_sensors_are_used_and_answered(random):
    x = random.normal(size=(800, 12))
    truth = 2 * np.sin(x[:, 0]) + x[:, 1]
    x[:, 2:][random.random((800, 10)) < 0.2] = np.nan
    model = fit(x[:300], truth[:300] + 0.3 * random.normal(size=300))
    assert rms(model.predict(x[300:]).mean - truth[300:]) < 0.2

    x[:, 1] = np.nan  # never missing at the fit, and it matters
    assert covered(model.predict(x[300:]), truth[300:] + 0.3 * random.normal(size=500)) > 0.9


def test_a_gap_in_an_input_that_matters_does_not_blur_the_other_rows(random):
    x = random.normal(size=(900, 2))
    y = np.sin(2 * x[:, 0]) + x[:, 1] + 0.1 * random.normal(size=900)
    blank = random.random(900) < 0.3
    x[blank, 1] = np.nan
    model = fit(x[:300], y[:300])
    for rows, width in ((~blank, 0.6), (blank, 5.0)):
        rows[:300] = False
        found = model.predict(x[rows])
        assert covered(found, y[rows]) > 0.9
        assert np.median(np.diff(found.interval(0.95), axis=0)) < width


def test_the_rarer_a_level_the_wider_its_band(random):
    level = np.concatenate([np.zeros(40), [1], 2 + random.integers(70, size=260)])
    x = np.column_stack([level, random.normal(size=301)])
    y = random.normal(size=72)[level.astype(int)] + x[:, 1] + 0.3 * random.normal(size=301)
    model = fit(x, y, ["category", "number"])
    common, rare, new = model.predict([[0, 0], [1, 0], [-1, 0]]).variance
    assert common < 0.75 * rare < 0.25 * new
    assert model.predict([[500, 0]]).variance == new
    unseen = np.column_stack([np.full(2000, -1), random.normal(size=2000)])
    later = unseen[:, 1] + np.hypot(1, 0.3) * random.normal(size=2000)
    assert 0.9 < covered(model.predict(unseen), later) < 0.99


def test_a_new_level_of_a_category_with_few_is_covered(random):
    shares = []
    for _ in range(6):
        x = np.column_stack([np.arange(60) % 4, random.normal(size=60)])
        y = 3 * random.normal(size=4)[np.arange(60) % 4] + x[:, 1] + 0.3 * random.normal(size=60)
        found = fit(x, y, ["category", "number"]).predict([[-1, 0]] * 500)
        shares.append(covered(found, 3 * random.normal(size=500)))
    assert np.mean(shares) > 0.9


def test_a_level_of_one_row_does_not_leak_into_the_checks(random):
    x = np.column_stack([np.arange(200), random.normal(size=200)])
    model = fit(x, random.normal(size=200), ["category", "number"])
    assert model.diagnostics()["r2"] < 0.05


def test_repeats_of_a_specimen_share_its_error(random):
    def specimens(count, repeats):
        x = random.uniform(-1, 1, (count, 3))
        level = 2 * x[:, 0] + np.sin(2 * x[:, 1]) + random.normal(size=count)
        y = np.repeat(level, repeats) + 0.15 * random.normal(size=count * repeats)
        return np.repeat(x, repeats, axis=0), y

    models = [fit(*specimens(40, 6)) for _ in range(5)]
    x, y = specimens(1000, 1)
    assert np.mean([covered(model.predict(x), y) for model in models]) > 0.91
    assert all("shared" in [term["kind"] for term in m.describe()["terms"]] for m in models)


def test_values_below_a_limit_of_detection_are_censored(random):
    x = random.uniform(0, 1, 300)
    y = np.exp(4 * x - 4 + 0.3 * random.normal(size=300))
    model = fit(x, np.maximum(y, 0.1), censored=-(y < 0.1).astype(np.int8))
    assert model.describe()["target_bounds"] == [0, None]
    assert model.predict([0.3, 0.9]).median == pytest.approx(np.exp([-2.8, -0.4]), rel=0.2)
    assert model.diagnostics()["status"] == "good"
