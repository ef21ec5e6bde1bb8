"""Forecasts of made-up series whose truth is known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.stats import poisson

import hetgp_core
from hetgp_core.forecast.calendar.clock import Calendar, month_start
from tests.core.forecast.made_up import (
    DAY,
    HOUR,
    MONDAY,
    WEEK,
    YEAR,
    ahead,
    fit,
    hours,
    load,
    noise,
    noisy_load,
    stamp,
    width,
)


def miss(model, steps=24):
    x = ahead(model, steps)
    return np.abs(model.predict(x).mean - load(x[:, 0])[0]).mean()


@pytest.mark.parametrize("seed", range(3))
def test_tomorrows_load_and_a_band_that_follows_the_hour(seed):
    model = fit(hours(1008), noisy_load(hours(1008), seed))
    band = width(model.predict(ahead(model, 24)))
    assert miss(model) < 2
    assert band[14] > 2.5 * band[2]


def test_seasons_follow_the_wall_clock_through_a_change():
    time = hours(1008 + 48, stamp("2024-03-30T12:00") - 42 * DAY)
    local = time + np.where(time < stamp("2024-03-31T01:00"), HOUR, 2 * HOUR)
    assert np.array_equal(Calendar(True, "Europe/Berlin", np.empty(0)).local(time), local)
    model = fit(time[:1008], noisy_load(local[:1008]), timezone="Europe/Berlin")
    assert np.abs(model.predict(time[1008:]).mean - load(local[1008:])[0]).mean() < 2.5


@pytest.mark.parametrize("walk", [False, True])
@pytest.mark.parametrize(("rows", "step"), [(60, YEAR / 12), (150, DAY), (400, HOUR), (900, 300.0)])
def test_no_season_is_invented(rows, step, walk):
    invented = 0
    for seed in range(8):
        y = noise(rows, seed).cumsum() if walk else noise(rows, seed)
        invented += bool(fit(MONDAY + step * np.arange(rows), y).describe()["seasons"])
    assert invented <= (rows < 100)  # so few rows mislead about one time in 50


@pytest.mark.parametrize("period", [5.0, 17.0, 37.3, 130.0])
@pytest.mark.parametrize("shape", [np.sin, lambda angle: np.mod(angle, 2 * np.pi) / 2])
def test_any_period_is_found_on_a_plain_axis(period, shape):
    t = np.arange(1300.0)
    truth = 0.01 * t + 3 * shape(2 * np.pi * (t + 0.25) / period)
    model = fit(t[:1200], (truth + 0.5 * noise(1300))[:1200], kinds=["number"])
    assert model.describe()["seasons"] == [pytest.approx(period, rel=0.003)]
    assert np.abs(model.predict(t[1200:]).mean - truth[1200:]).mean() < 0.45


def test_two_unrelated_periods_are_both_found():
    t = np.arange(1500.0)
    y = np.sin(2 * np.pi * t / 11) + np.sin(2 * np.pi * t / 47.5) + 0.5 * noise(1500)
    assert fit(t, y, kinds=["number"]).describe()["seasons"] == pytest.approx([11, 47.5], rel=0.003)


def test_seasons_can_be_given_or_turned_off():
    y = noisy_load(hours(500))
    assert fit(hours(500), y, seasons="none").describe()["seasons"] == []
    assert fit(hours(500), y, seasons=[DAY]).describe()["seasons"] == [DAY]


@pytest.mark.parametrize("rows", [[500], [1000], [1007], range(600, 630)])
@pytest.mark.parametrize("size", [300.0, 1e9])
def test_a_spike_or_an_outage_wrecks_nothing(rows, size):
    y = noisy_load(hours(1008))
    clean = fit(hours(1008), y)
    y[rows] += size
    model = fit(hours(1008), y)
    assert miss(model) < 2.5
    assert (
        width(model.predict(ahead(model, 24))).mean()
        < 1.4 * width(clean.predict(ahead(clean, 24))).mean()
    )


@pytest.mark.parametrize("row", [300, 850, 930])
@pytest.mark.parametrize("size", [25.0, 200.0, 5000.0])
def test_a_level_shift_is_followed_with_the_band_unchanged(row, size):
    model = fit(hours(1008), noisy_load(hours(1008)) + size * (np.arange(1008) >= row))
    x = ahead(model, 24)
    predicted, (mean, sd) = model.predict(x), load(x[:, 0])
    assert np.abs(predicted.mean - mean - size).mean() < 2.5
    assert width(predicted).mean() < 1.6 * 3.92 * sd.mean()


def test_rows_may_be_missing_repeated_uneven_and_out_of_order():
    random = np.random.default_rng(0)
    time = np.delete(hours(1008), np.s_[300:420]) + random.uniform(-600, 600, 888)
    uneven = random.choice(time, 1000), MONDAY + random.uniform(0, 42 * DAY, 1500)
    for time in (random.permutation(hours(1008))[:600], *uneven):
        week = hours(1176)[1008:]
        assert np.abs(fit(time, noisy_load(time)).predict(week).mean - load(week)[0]).mean() < 3


def test_a_stray_date_far_from_the_others_changes_little():
    time = np.append(0.0, hours(1008))
    assert miss(fit(time, noisy_load(time))) < 2


def test_a_year_is_found_beside_the_week_in_daily_rows():
    time = MONDAY + DAY * np.arange(1300)
    truth = 50 + 10 * np.sin(2 * np.pi * time / YEAR) + 4 * (time // DAY % 7 == 2)
    model = fit(time[:1150], (truth + noise(1300))[:1150])
    assert model.describe()["seasons"] == pytest.approx([WEEK, YEAR])
    assert np.abs(model.predict(time[1150:]).mean - truth[1150:]).mean() < 0.7


def test_a_growing_monthly_season_takes_a_transform():
    month = np.arange(132)
    truth = 100 * np.exp(0.02 * month + 0.3 * np.sin(np.pi * month / 6))
    model = fit(month_start(month[:120] + 480), (truth * np.exp(0.02 * noise(132)))[:120])
    assert model.describe()["transform"] == "log"
    assert model.predict(ahead(model, 12)).mean == pytest.approx(truth[120:], rel=0.05)


def test_holidays_are_learned():
    time, days = hours(24 * 71), MONDAY / DAY + np.array([9, 24, 38, 53, 70])
    truth = load(time)[0] - 40 * np.isin(time // DAY, days)
    model = fit(time[:-24], (truth + 2 * noise(len(time)))[:-24], holidays=days.astype(np.int64))
    assert np.abs(model.predict(time[-24:]).mean - truth[-24:]).mean() < 2


def test_a_bent_regressor_and_a_category_are_learned_and_their_absence_is_said():
    random, time = np.random.default_rng(0), hours(1056)
    warmth, shop = 18 + 6 * random.normal(size=1056), random.integers(3, size=1056)
    truth = load(time)[0] + 3 * np.abs(warmth - 18) + np.array([0, 10, -5])[shop]
    x, y = np.column_stack([time, warmth, shop]), truth + noise(1056, 1)
    model = fit(time[:1008], y[:1008], *x[:1008, 1:].T, kinds=["time", "number", "category"])
    known, assumed = model.predict(x[1008:]), model.predict(ahead(model, 48))
    assert np.abs(known.mean - truth[1008:]).mean() < 1
    assert not known.warnings
    assert "assumed" in assumed.warnings[0]
    assert width(assumed).mean() > 4 * width(known).mean()
    assert np.mean(assumed.p_value(y[1008:]) > 0.05) > 0.85


def test_a_smooth_series_follows_the_slow_changes_of_a_flickering_regressor():
    warmth, other = (5 * gaussian_filter1d(noise(1056, seed), 8) for seed in (1, 2))
    x = np.column_stack([hours(1056), warmth + 0.15 * noise(1056, 3)])
    y = 10 * warmth + 2 * other + 0.02 * noise(1056)
    model = fit(x[:1008, 0], y[:1008], x[:1008, 1])
    assert np.abs(model.predict(x[1008:]).mean - y[1008:]).mean() < 0.4 * y.std()
    assert model.components(x)["regressors"]["x1"].std() == pytest.approx(
        10 * warmth.std(), rel=0.2
    )


def slow_house(count):
    """Hourly demand that follows the fading average of the weather, over about eight hours."""
    warmth = 18 + 12 * gaussian_filter1d(noise(count, 1), 4)
    felt = lfilter([0.12], [1, -0.88], warmth - 18)
    truth = load(hours(count))[0] + 10 * felt
    return np.column_stack([hours(count), warmth]), truth, truth + noise(count, 2)


def test_a_regressor_that_acts_late_is_followed_through_the_rows_asked():
    x, truth, y = slow_house(1056)
    model = fit(x[:1008, 0], y[:1008], x[:1008, 1])
    assert np.abs(model.predict(x[1008:]).mean - truth[1008:]).mean() < 1.5
    assert np.abs(model.predict(x[500:501]).mean - truth[500]) < 1.5
    assert np.mean(model.predict(ahead(model, 48)).p_value(y[1008:]) > 0.05) > 0.85
    # A lasting change has its whole effect only after a while.
    slopes = model.gradient(x[1008:])[:, 1]
    assert slopes[0] < 3
    assert slopes[30:] == pytest.approx(10, rel=0.15)


def test_a_delay_is_carried_through_updates_and_a_file(tmp_path):
    x, truth, y = slow_house(1200)
    model = fit(x[:1008, 0], y[:1008], x[:1008, 1])
    for rows, keep_last in ((slice(1008, 1100), None), (slice(1100, 1150), 900)):
        model = model.update(x[rows], y[rows], keep_last=keep_last, optimize=False)
        coming = slice(rows.stop, rows.stop + 24)
        assert np.abs(model.predict(x[coming]).mean - truth[coming]).mean() < 1.5
    model.save(tmp_path / "house")
    loaded = hetgp_core.load(tmp_path / "house")
    assert (loaded.predict(x[1100:]).mean == model.predict(x[1100:]).mean).all()


def test_a_regressor_that_acts_at_once_gets_no_delay():
    x, _, _ = slow_house(1056)
    y = load(x[:, 0])[0] + 3 * x[:, 1] + noise(1056, 2)
    model = fit(x[:1008, 0], y[:1008], x[:1008, 1])
    assert model.predict(x[1030:1031]).mean[0] == pytest.approx(model.predict(x[1008:]).mean[22])


def test_a_rough_afternoon_does_not_lift_the_night():
    hour, random = np.arange(24), np.random.default_rng(0)
    afternoon = np.exp(-0.5 * ((hour - 15) / 3) ** 2)
    heat = np.append(lfilter([1], [1, -0.7], random.normal(size=59)), 3)
    usual = 100 + 30 * afternoon
    y = (usual + 12 * np.outer(heat, afternoon)).ravel() + 0.5 * noise(1440)
    model = fit(hours(1434), y[:1434])  # up to 17:00 of a very hot day
    predicted = model.predict(hours(1464)[1440:])
    assert np.abs(predicted.mean - usual)[1:6].max() < 3
    assert width(predicted)[15] > 3 * width(predicted)[3]


def test_a_strong_regressor_does_not_pass_for_a_transform():
    month, price = np.arange(99), np.random.default_rng(0).uniform(1, 3, 99)
    price[96:] = 1
    truth, time = 100 - 20 * price + 10 * np.sin(np.pi * month / 6), month_start(month + 480)
    model = fit(time[:96], (truth + noise(99, 1))[:96], price[:96])
    assert model.predict(np.column_stack([time, price])[96:]).mean == pytest.approx(
        truth[96:], abs=1.5
    )


@pytest.mark.parametrize("seed", range(3))
def test_intermittent_demand_adds_up_and_is_never_negative(seed):
    random = np.random.default_rng(seed)
    y = (random.random(1500) < 0.04) * (1.0 + random.poisson(5, 1500))
    model = fit(MONDAY + DAY * np.arange(1500), y)
    predicted = model.predict(ahead(model, 90))
    assert predicted.mean.mean() == pytest.approx(0.04 * 6, rel=0.3)
    assert model.predict(model.x).mean.sum() == pytest.approx(y.sum(), rel=0.05)
    assert (predicted.median == 0).all()
    assert (predicted.interval(0.99)[0] == 0).all()
    assert (predicted.interval(0.99)[1] > 3).all()


@pytest.mark.parametrize("rate", [0.7, 3.0, 30.0])
def test_counts_keep_their_mean_and_their_band_holds(rate):
    mean = rate * (1 + 0.8 * np.sin(2 * np.pi * hours(1500) / DAY))
    y = np.random.default_rng(0).poisson(mean).astype(float)
    predicted = fit(hours(1000), y[:1000]).predict(hours(1500)[1000:])
    assert predicted.mean.sum() == pytest.approx(mean[1000:].sum(), rel=0.08)
    assert predicted.interval(0.999)[0].min() >= 0
    # Whole numbers make any band hold more than it says, so the true distribution is the measure.
    truth = poisson(mean[1000:])
    exact = np.mean(np.minimum(truth.cdf(y[1000:]), truth.sf(y[1000:] - 1)) > 0.05)
    assert np.mean(predicted.p_value(y[1000:]) > 0.1) == pytest.approx(exact, abs=0.06)


def test_a_shop_that_is_shut_at_night_stays_shut_after_a_busy_day():
    time = hours(1056)
    is_open = (time % DAY >= 7 * HOUR) & ((time - MONDAY) % WEEK < 6 * DAY)
    busy = np.where(np.arange(1056) >= 960, 1.3, 1.0)
    y = np.random.default_rng(0).poisson(50 * is_open * busy).astype(float)
    predicted, is_open = fit(time[:1032], y[:1032]).predict(time[1032:]), is_open[1032:]
    assert (predicted.interval()[0][~is_open] == 0).all()
    assert predicted.mean[~is_open].max() < 0.5
    assert 52 < predicted.mean[is_open].mean() < 67  # between the old level and the new


def test_censored_rows_are_not_taken_at_their_limit():
    time = hours(600)
    truth = 10 * np.sin(2 * np.pi * time / DAY)
    y = truth + 3 * noise(600)
    given = {"target_bounds": "none", "transform": "none"}
    models = [
        fit(time, np.maximum(y, -6), censored=sides, **given) for sides in (None, -1 * (y < -6))
    ]
    naive, aware = (np.abs(model.predict(time).mean - truth)[truth < -8].mean() for model in models)
    assert aware < 0.5 * naive


def test_a_row_with_large_known_noise_counts_for_little():
    y, sd = 5 + 0.1 * noise(100), np.zeros(100)
    y[-20:], sd[-20:] = 5 + 3 * noise(20, 1), 3.0
    predicted = fit(hours(100), y, known_noise_sd=sd).predict(hours(101)[-1:])
    assert predicted.mean[0] == pytest.approx(5, abs=0.15)
    assert width(predicted)[0] < 1


ODD = {
    "two rows": [1.0, 2.0],
    "two equal rows": [3.0, 3.0],
    "three rows": [5.0, 0.0, 1.0],
    "constant": [7.5] * 300,
    "zeros": [0.0] * 300,
    "one blip": [0.0] * 150 + [1.0] + [0.0] * 149,
    "a step": [2.0] * 150 + [9.0] * 150,
    "a line": np.arange(300.0),
    "a pure wave": np.sin(np.arange(300.0) * np.pi / 12),
    "on and off": np.arange(300.0) % 2,
    "doubling": 2.0 ** np.arange(200),
    "huge": 1e140 * (3 + noise(100)),
    "tiny": 1e-140 * np.exp(noise(100)),
    "far from zero": 1e12 + noise(100),
    "cauchy": noise(400) / noise(400, 1),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_series_get_finite_ordered_bands_at_any_time(name):
    y = np.array(ODD[name])
    model = fit(hours(len(y)), y)
    predicted = model.predict([-1e18, 0.0, MONDAY + 1800, *ahead(model, 3)[:, 0], 4e9, 1e18])
    lower, upper = predicted.interval()
    assert np.isfinite([lower, upper, predicted.mean, predicted.variance]).all()
    assert (lower <= predicted.median).all() & (predicted.median <= upper).all()
    assert y.min() < 0 or lower.min() >= 0
    assert not any("failed" in warning for warning in model.warnings)
    assert np.isfinite(model.diagnostics()["crps"])


@pytest.mark.parametrize(
    "name", ["constant", "zeros", "a step", "a line", "a pure wave", "on and off"]
)
def test_a_series_without_noise_is_continued(name):
    y = np.array(ODD[name])
    assert fit(hours(280), y[:280]).predict(hours(300)[280:]).mean == pytest.approx(
        y[280:], abs=0.1
    )
