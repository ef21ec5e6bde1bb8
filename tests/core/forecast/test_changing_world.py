"""Sudden changes, recurring days, unknown regressors and odd timetables."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from hetgp_core.forecast.calendar.days import _easter
from tests.core.forecast.made_up import (
    DAY,
    HOUR,
    MONDAY,
    ahead,
    fit,
    hours,
    load,
    noise,
    noisy_load,
    stamp,
    width,
)


def days(count, start=MONDAY):
    return start + DAY * np.arange(count)


def dates(time):
    return time.astype("datetime64[s]").astype("datetime64[D]").tolist()


def relative_error(model, truth):
    return np.abs(model.predict(ahead(model, len(truth))).median / truth - 1).mean()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("factor", [0.15, 1 / 0.15])
@pytest.mark.parametrize("updated", [False, True])
def test_a_slide_to_a_new_level_is_followed(factor, seed, updated):
    day = np.arange(765)
    mean = (300 + 60 * (day % 7 >= 5)) * np.interp(day, [729, 743], [1, factor])
    y, time = (mean * (1 + 0.1 * noise(765, seed)))[:751], days(751)
    model = fit(time[:730], y[:730]).update(time[730:], y[730:]) if updated else fit(time, y)
    assert relative_error(model, mean[751:]) < 0.35


def test_a_spike_is_named_and_five_rows_at_a_new_level_are_followed():
    y = 100 + 3 * noise(300)
    spiked = fit(days(300), y).update(days(3, MONDAY + 300 * DAY), [100, 1200, 100], optimize=False)
    assert spiked.warnings == ("Taken as spikes, which do not move the forecast: row 302.",)
    assert relative_error(spiked, np.full(5, 100)) < 0.03
    for optimize in (False, True):
        moved = fit(days(300), y).update(days(5, MONDAY + 300 * DAY), 12 * y[:5], optimize=optimize)
        assert len(moved.warnings) == 1
        assert "rose sharply at row 301, and the forecast follows it" in moved.warnings[0]
        assert relative_error(moved, np.full(2, 1200)) < 0.15


def test_rows_added_one_by_one_are_weighed_as_if_they_came_together():
    y = 100 + 3 * noise(312) + 40 * (np.arange(312) >= 303)
    base = fit(days(300), y[:300])
    together, singly = base.update(days(312)[300:], y[300:], optimize=False), base
    for row in range(300, 312):
        singly = singly.update(days(312)[row : row + 1], y[row : row + 1], optimize=False)
    means = [model.predict(ahead(model, 3)).median for model in (together, singly)]
    assert means[0] == pytest.approx(means[1], abs=1)
    assert means[0] == pytest.approx(140, abs=4)


def test_a_past_crisis_does_not_widen_todays_band():
    calm = 100 + 2 * noise(500)
    crisis = calm - 60 * np.interp(np.arange(500), [200, 205, 230, 260], [0, 1, 1, 0])
    widths = [
        width(model.predict(ahead(model, 14)), 0.8).mean()
        for model in (fit(days(500), calm), fit(days(500), crisis))
    ]
    assert widths[1] < 1.5 * widths[0]


QUARTERS = ("0101", "0401", "0701", "1001")
RECURRING = {
    "before Christmas": (1446, lambda d: 4 if d.month == 12 and 20 <= d.day <= 23 else 1),
    "each 1st": (1090, lambda d: 2 if d.day == 1 else 1),
    "each month's end": (720, lambda d: 1.6 if date.fromordinal(d.toordinal() + 1).day == 1 else 1),
    "each quarter's end": (
        1075,
        lambda d: 2.5 if (d + timedelta(1)).strftime("%m%d") in QUARTERS else 1,
    ),
    "Black Friday": (
        1410,
        lambda d: 3 if (d.month, d.weekday()) == (11, 4) and 23 <= d.day <= 29 else 1,
    ),
    "before Easter": (1540, lambda d: 2 if (easter(d.year) - d).days in (1, 3) else 1),
}


@pytest.mark.parametrize("case", RECURRING)
def test_recurring_days_come_again(case):
    count, factor = RECURRING[case]
    time = days(count + 30, stamp("2021-01-01"))
    mean = 100.0 * np.array([factor(day) for day in dates(time)])
    assert mean[count:].max() > 100
    model = fit(time[:count], (mean * (1 + 0.05 * noise(len(time))))[:count])
    assert model.predict(time[count:]).mean == pytest.approx(mean[count:], rel=0.15)
    assert model.warnings == ()


@pytest.mark.parametrize("seed", range(3))
def test_no_day_is_invented_for_heavy_tailed_noise_or_one_spike(seed):
    y = 100 + 5 * np.random.default_rng(seed).standard_t(3, 1200)
    y[900] = 900
    model = fit(days(1200), y)
    assert model.predict(ahead(model, 366)).median == pytest.approx(100, rel=0.05)


def test_easter_falls_where_dateutil_has_it():
    years = np.arange(1583, 4100)
    assert _easter(years).astype("datetime64[D]").tolist() == [
        easter(year) for year in years.tolist()
    ]


def test_a_walk_with_its_high_and_low_stays_where_it_is():
    close = 100 * np.exp(np.cumsum(0.02 * noise(300, 3)))
    high, low = (
        close * (1 + sign * 0.01 * np.abs(noise(300, seed))) for seed, sign in ((1, 1), (2, -1))
    )
    model = fit(days(300), close, high, low)
    predicted = model.predict(ahead(model, 1))
    assert predicted.median == pytest.approx(close[-1], rel=0.015)
    assert width(predicted) / close[-1] == pytest.approx(0.08, abs=0.02)


def test_the_backtest_does_not_know_the_promotions_either():
    promotion = np.random.default_rng(1).random(560) < 0.3
    y = 200 + 150 * promotion + 5 * noise(560)
    model = fit(days(500), y[:500], promotion[:500])
    drawn = np.abs(model.predict(ahead(model, 60)).median - y[500:]).mean()
    for horizon in model.diagnostics()["backtest"]:
        assert horizon["error"] == pytest.approx(drawn, rel=0.3)
        assert horizon["known_error"] < 6


@pytest.mark.parametrize(
    "slots",
    [[24, 72, 120], [0, 72], [day * 24 + hour for day in range(7) for hour in (8, 13, 19)]],
)
def test_a_timetable_is_kept(slots):
    time = MONDAY + HOUR * np.add.outer(168 * np.arange(31), slots).ravel()
    model = fit(time[: -len(slots)], 50 + noise(len(time) - len(slots)))
    assert ahead(model, len(slots))[:, 0].tolist() == time[-len(slots) :].tolist()


@pytest.mark.parametrize("rule", ["SMS", "SME", "BME", "BMS", "WOM-3FRI", "ME", "2W", "4W"])
def test_rows_by_a_rule_of_the_month_go_on_so(rule):
    time = pd.date_range("2019", periods=60, freq=rule).as_unit("s").astype(int).to_numpy(float)
    assert ahead(fit(time[:-9], 50 + noise(51)), 9)[:, 0].tolist() == time[-9:].tolist()


def test_a_date_that_is_always_closed_is_forecast_so():
    time = days(1110, stamp("2021-12-20"))
    is_open = np.array([(day.month, day.day) not in ((12, 25), (1, 1)) for day in dates(time)])
    model = fit(time[:1090], ((100 + 5 * noise(1110)) * is_open)[:1090])
    assert model.predict(time[1090:]).median == pytest.approx(100 * is_open[1090:], abs=10)


@pytest.mark.parametrize("last", [7, 8])
def test_a_midnight_that_the_clock_skips_keeps_its_date(last):
    zone = ZoneInfo("America/Santiago")
    time = np.array(
        [
            datetime(2024, month, day, tzinfo=zone).timestamp()
            for month, most in ((8, 31), (9, 12))
            for day in range(1, most + 1)
        ]
    )
    model = fit(time[: 31 + last], 50 + noise(31 + last), timezone="America/Santiago")
    assert ahead(model, 3)[:, 0].tolist() == time[31 + last :][:3].tolist()


def test_a_day_that_is_always_zero_is_forecast_as_zero():
    is_open = np.arange(217) % 7 != 6
    model = fit(days(210), ((250 + 25 * noise(217)) * is_open)[:210])
    predicted = model.predict(ahead(model, 7))
    assert (predicted.median[6], predicted.interval(0.99)[1][6]) == (0, 0)
    assert predicted.mean == pytest.approx(250 * is_open[:7], rel=0.05, abs=1e-6)
    assert width(predicted)[:6] == pytest.approx(98, rel=0.25)


def test_uneven_readings_of_a_smooth_curve_get_the_smoother_kernel():
    hour = np.sort(np.random.default_rng(0).uniform(0, 10, 200))
    y = np.sin(hour) + (0.05 + 0.05 * hour) * noise(200, 1)
    smooth, rough = (fit(MONDAY + HOUR * hour, own) for own in (y, np.cumsum(noise(200))))
    assert [model.describe()["rank"] for model in (smooth, rough)] == [12, 8]


def test_a_holidays_effect_is_all_the_holidays():
    time = days(453)
    holidays = np.array([100, 160, 222, 301, 361, 452]) + MONDAY // DAY
    weekday = np.arange(453) % 7
    y = np.where(
        np.isin(time // DAY, holidays), 100, np.array([500, 500, 500, 500, 600, 300, 100])[weekday]
    ) + 10 * noise(453)
    parts = fit(time, y, holidays=holidays).components(time[-8:])
    (weekly,) = parts["seasons"].values()
    assert weekly[-1] == pytest.approx(weekly[0], abs=15)
    assert parts["regressors"]["holidays"][-1] == pytest.approx(-500, abs=40)


@pytest.mark.parametrize("last", [(300, 900, 2700), (75, 50, 25)])
def test_a_few_steep_rows_are_not_carried_far(last):
    y = np.append(100 * np.exp(0.03 * noise(300)), last)
    model = fit(days(303), y)
    median = model.predict(ahead(model, 28)).median
    assert 0.45 * min(last) < median.min() <= median.max() < 1.4 * max(100, *last)


@pytest.mark.parametrize(("hours_ago", "share"), [(14, 1.0), (72, 0.5)])
def test_one_low_day_is_expected_to_end_and_three_to_last(hours_ago, share):
    time = hours(1008)
    model = fit(time, noisy_load(time) * np.where(np.arange(1008) < 1008 - hours_ago, 1, 0.5))
    x = ahead(model, 48)[24:]
    assert np.mean(model.predict(x).median / load(x[:, 0])[0]) == pytest.approx(share, abs=0.12)


def test_a_season_that_has_moved_is_not_taken_for_shocks():
    hour = np.arange(984)
    mean = 20 + 7 * np.sin(2 * np.pi * (hour + 4 * (hour >= 800)) / 24)
    model = fit(hours(960), (mean + 0.1 * noise(984))[:960])
    assert relative_error(model, mean[960:]) < 0.03


def test_a_step_that_has_held_for_many_rows_stays_though_it_is_hours_old():
    y = 28 + 0.6 * noise(2000) - 11 * (np.arange(2000) >= 1850)
    model = fit(MONDAY + 300 * np.arange(2000), y)
    predicted = model.predict(ahead(model, 288))
    assert predicted.median == pytest.approx(17, abs=0.5)
    assert width(predicted, 0.8).max() < 3
