"""New rows, dropped rows, and the times at which the next rows are due."""

import numpy as np
import pytest

from hetgp_core import InputError
from hetgp_core.forecast.calendar.clock import month_start
from tests.core.forecast.made_up import (
    DAY,
    HOUR,
    MONDAY,
    ahead,
    fit,
    hours,
    noisy_load,
    stamp,
    width,
)

TIME = MONDAY + 300.0 * np.arange(2700)
TRUTH = 100 + 40 * np.sin(2 * np.pi * TIME / DAY)
Y = TRUTH + 2 * np.random.default_rng(0).normal(size=2700)


@pytest.fixture(scope="module")
def model():
    return fit(TIME[:2304], Y[:2304])


def fed(model, y, rows, at_a_time=1):
    for first in range(2304, 2304 + rows, at_a_time):
        these = slice(first, first + at_a_time)
        model = model.update(TIME[these], y[these], optimize=False)
    return model


def test_an_update_gives_what_filtering_all_rows_gives(model):
    updated = fed(model, Y, 60, 12)
    assert updated.hyperparameters == model.hyperparameters
    # A moment before the last row, the answer is worked out afresh from the rows.
    kept, afresh = updated.predict([TIME[2363], TIME[2363] - 1e-3]).mean
    assert kept == pytest.approx(afresh, abs=1e-3)
    assert len(model.y) == 2304


@pytest.mark.parametrize("at_a_time", [1, 12])
def test_a_spike_is_not_the_new_normal_but_a_lasting_change_is(model, at_a_time):
    before = fed(model, Y, 12, 12).predict(TIME[2316:2317])
    spiked = Y + 60 * np.isin(np.arange(len(Y)), [2306, 2310, 2311])
    during = fed(model, spiked, 12, at_a_time).predict(TIME[2316:2317])
    assert during.mean == pytest.approx(before.mean, abs=0.5)
    assert width(during) == pytest.approx(width(before), rel=0.1)
    after = fed(model, Y + 60, 48, at_a_time)
    for one in (after, after.update(TIME[2352:2353], Y[2352:2353] + 60)):
        assert one.predict(TIME[2353:2355]).mean == pytest.approx(TRUTH[2353:2355] + 60, abs=3)
        assert width(one.predict(TIME[2353:2354])) < 2 * width(before)


def test_the_band_follows_noise_that_grows():
    sd = np.where(np.arange(2700) // 300 % 3 == 2, 3.0, 1.0)
    y = sd * np.random.default_rng(0).normal(size=2700)
    model = fit(TIME[:2304], y[:2304])
    louder = fed(model, y, 240, 12)
    assert width(louder.predict(ahead(louder, 1))) > 1.8 * width(model.predict(ahead(model, 1)))


def test_late_rows_fill_a_gap():
    y, late = np.random.default_rng(0).normal(size=300).cumsum(), np.arange(300) // 20 == 7
    model = fit(hours(300)[~late], y[~late]).update(hours(300)[late], y[late], optimize=False)
    assert model.predict(hours(300)[late]).mean == pytest.approx(y[late], abs=1)


def test_dropped_rows_are_forgotten():
    y = np.repeat([0.0, 1.0], 200) + np.random.default_rng(0).normal(size=400)
    model = fit(hours(399), y[:399])
    for short in (
        model.update(hours(400)[-1:], y[-1:], keep_last=100),
        model.since(hours(400)[299]),
    ):
        assert len(short.y) == 100
        assert short.predict(hours(1)).mean[0] > 0.3
    with pytest.raises(InputError, match="at least 2 rows"):
        model.since(hours(400)[-1])


def test_series_come_and_go():
    time, code = np.tile(hours(100), 2), np.repeat([0, 1], 100)
    model = fit(time, noisy_load(time), code, kinds=["time", "category"], by=[1])
    assert model.only({1: 1}).leave_one_out().mean == pytest.approx(
        model.leave_one_out().mean[100:]
    )
    for hour in hours(130)[100:]:
        model = model.update(
            [[hour, 0], [hour, 2]], [100, 7 + hour / HOUR % 2], keep_last=60, optimize=False
        )
    assert model.describe()["series"] == 2
    assert model.predict(ahead(model, 1)).mean[1] == pytest.approx(7.5, abs=0.6)


def test_a_value_below_a_guessed_bound_lifts_it_and_a_given_one_refuses_it():
    y = noisy_load(hours(100))
    assert (
        fit(hours(99), y[:99])
        .update(hours(100)[-1:], [-5], optimize=False)
        .describe()["target_bounds"]
        is None
    )
    with pytest.raises(InputError, match="outside target_bounds"):
        fit(hours(99), y[:99], target_bounds=[0, None]).update(hours(100)[-1:], [-5])


def due(time, steps=None, span=None, **options):
    y = np.random.default_rng(0).normal(size=len(time))
    return fit(time, y, **options).future(steps, span, {}, 10_000)[:, 0].tolist()


def stamps(*texts):
    return [stamp(text) for text in texts]


def test_months_quarters_and_years_keep_their_day():
    month = np.arange(600, 648)  # 2020 to 2023
    assert due(month_start(month), 2) == stamps("2024-01-01", "2024-02-01")
    assert due(month_start(month + 1) - DAY, 3) == stamps("2024-01-31", "2024-02-29", "2024-03-31")
    assert due(month_start(month[::3]) + 14 * DAY, 2) == stamps("2024-01-15", "2024-04-15")
    assert due(month_start(month[::12]), 2) == stamps("2024-01-01", "2025-01-01")
    assert len(due(month_start(month), span=365 * DAY)) == 12


def test_days_keep_their_local_midnight_through_a_clock_change():
    time = stamp("2024-03-30T00:00+01:00") - DAY * np.arange(30)
    found = due(time, 2, timezone="Europe/Berlin")
    assert found == stamps("2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00")


def test_business_hours_and_holidays_are_skipped_but_chance_gaps_are_not():
    time = hours(24 * 26)
    weekday = (time - MONDAY) // DAY % 7 < 5
    office = time[weekday & (time % DAY >= 9 * HOUR) & (time % DAY < 17 * HOUR)]
    assert due(office, 9)[::8] == stamps("2024-01-29T09:00", "2024-01-30T09:00")
    holidays = (np.array(stamps("2024-01-15", "2024-01-29")) // DAY).astype(np.int64)
    days = time[weekday & (time % DAY == 0) & ~np.isin(time // DAY, holidays)]
    assert due(days, 1, holidays=holidays) == stamps("2024-01-30")
    patchy = time[np.random.default_rng(0).random(len(time)) < 0.6]
    assert np.diff(due(patchy, 200)).tolist() == [HOUR] * 199
    assert len(due(time, span=2 * DAY)) == 48
