"""Tables that a forecast must not get wrong, sent as a user would: with no options."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetgp
from tests.library.forecasting.shops import said

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def days(count, start="2021-01-04"):
    return pd.date_range(start, periods=count)


def fit(times, y, options=None, **columns):
    return hetgp.fit(pd.DataFrame({"day": times, **columns, "y": y}), **options or {})


@pytest.mark.parametrize("factor", [0.15, 1 / 0.15])
def test_a_slide_to_a_new_level_is_followed(factor):
    times = days(765)
    mean = (300 + 60 * (times.day_of_week >= 5)) * np.interp(range(765), [729, 743], [1, factor])
    model = fit(times[:751], (mean * (1 + 0.1 * noise(765, 7)))[:751].round())
    assert model.forecast(14)["mean"].tolist() == pytest.approx(mean[751:], rel=0.35)


@pytest.mark.parametrize(
    ("rows", "is_special", "factor", "within"),
    [
        (1461, lambda t: (t.month == 12) & (t.day >= 20) & (t.day <= 23), 4, 0.2),
        (1095, lambda t: t.day == 1, 2, 0.15),
    ],
)
def test_recurring_days_come_again(rows, is_special, factor, within):
    times = pd.date_range(end="2025-01-05", periods=rows + 35)
    mean = np.where(is_special(times), 100.0 * factor, 100.0)
    model, notes = said(fit, times[:rows], (mean * (1 + 0.05 * noise(len(times), 7)))[:rows])
    assert model.forecast(35)["mean"].tolist() == pytest.approx(mean[rows:], rel=within)
    assert not any(f"{row}" in note for row in np.flatnonzero(mean > 100) for note in notes)


def test_a_walk_with_its_high_and_low_stays_where_it_is():
    close = 100 * np.exp(np.cumsum(0.02 * noise(300, 7)))
    high, low = close * (1 + np.array([[0.01], [-0.01]]) * np.abs(noise((2, 300))))
    row = fit(days(300), close, high=high, low=low).forecast(1).iloc[0]
    assert row["mean"] == pytest.approx(close[-1], rel=0.01)
    assert np.array([row["lower"], row["upper"]]) / close[-1] == pytest.approx([0.96, 1.04], 0.015)


def test_three_days_a_week_go_on_so():
    times = days(217)[np.isin(days(217).day_of_week, [1, 3, 5])]
    assert list(fit(times[:-3], 50 + noise(90)).forecast(3)["day"]) == list(times[-3:])


def test_a_day_that_is_always_zero_is_forecast_as_zero():
    times = days(210)
    rows = fit(times, (250 + 25 * noise(210)).round() * (times.day_of_week < 6)).forecast(7)
    assert rows[["mean", "median", "lower", "upper"]].iloc[6].tolist() == [0, 0, 0, 0]
    assert rows["mean"][:6].tolist() == pytest.approx([250] * 6, rel=0.06)


def test_trailing_rows_with_no_target_are_a_plan():
    flag = (np.random.default_rng(1).random(214) < 0.3).astype(int)
    mean = 200.0 + 60 * flag
    y = np.where(np.arange(214) < 200, mean + 5 * noise(214), np.nan)
    model, of_the_fit = said(fit, days(214), y, promotion=flag)
    rows, notes = said(model.forecast, 14)
    assert rows["mean"].tolist() == pytest.approx(mean[200:], abs=5)
    assert of_the_fit == notes == []
    assert model.forecast(14, every="1w")["mean"].iloc[1] == pytest.approx(
        mean[203:210].sum(), 0.02
    )
    changed = pd.DataFrame({"day": days(214)[200:], "promotion": 1 - flag[200:]})
    for rows in (
        model.forecast(future=changed),
        model.update(changed.assign(y=np.nan)).forecast(14),
    ):
        assert rows["mean"].tolist() == pytest.approx(460 - mean[200:], abs=5)


def test_uneven_readings_of_a_curve_are_about_as_good_as_a_regression():
    def at(hours):
        return pd.Timestamp("2024-05-01") + pd.to_timedelta((3600 * hours).round(), "s")

    grid, errors = np.linspace(0.2, 9.8, 100), []
    for seed in range(3):
        hours = np.sort(np.random.default_rng(seed).uniform(0, 10, 200))
        y = np.sin(hours) + (0.05 + 0.05 * hours) * noise(200, seed + 10)
        models = [fit(at(hours), y, {"time": time}) for time in ("day", "none")]
        errors.append([np.std(m.predict({"day": at(grid)})["mean"] - np.sin(grid)) for m in models])
    series, regression = np.mean(errors, axis=0)
    assert series < 1.15 * regression


@pytest.mark.parametrize("slip", ["2052-03-01", "9999-12-31", "1924-03-01"])
@pytest.mark.parametrize("options", [{}, {"by": "shop", "holidays": "DE"}])
def test_a_row_of_a_far_year_is_named_and_left_out(slip, options):
    times = [*days(100, "2024-01-01").astype(str), slip]
    table = pd.DataFrame({"day": times, "y": 50 + noise(101)})
    if options:
        table = pd.concat([table[:100].assign(shop="a"), table.assign(shop="b")], ignore_index=True)
    good = table[:-1]
    for model, notes in (
        said(hetgp.fit, table, **options),
        said(hetgp.fit(good, **options).update, table[-1:]),
    ):
        (note,) = notes
        assert f"far from that of all other rows: row {len(good)}." in note
        assert set(model.forecast(1)["day"].astype(str)) == {"2024-04-10"}


def test_the_warning_about_five_rows_at_a_new_level_is_true():
    y = 100 + 3 * noise(305)
    new = pd.DataFrame({"day": days(305)[300:], "y": 12 * y[300:]})
    model, (note,) = said(fit(days(300), y[:300]).update, new)
    assert "rose sharply at row 300, and the forecast follows it" in note
    assert model.forecast(1)["median"][0] == pytest.approx(1200, rel=0.15)


def test_the_backtest_does_not_know_the_promotions_either():
    flag = np.random.default_rng(7).random(600) < 0.3
    y = 200 + 150 * flag + 5 * noise(600)
    model = fit(days(500), y[:500], {"time": "day"}, promotion=flag[:500])
    error = np.abs(model.forecast(100)["median"] - y[500:]).mean()
    for horizon in model.diagnostics()["backtest"]:
        assert horizon["error"] == pytest.approx(error, rel=0.3)
        assert horizon["known_error"] < 6


def test_a_holidays_effect_is_all_the_holidays():
    import holidays

    times = pd.date_range("2022-01-01", "2024-03-30")  # the day after Good Friday
    is_off = np.array([day in holidays.country_holidays("DE", years=day.year) for day in times])
    week = np.array([500, 500, 500, 500, 600, 300, 100])
    y = np.where(is_off, 100, week[times.day_of_week]) + 10 * noise(len(times))
    parts = fit(times, y, {"holidays": "DE"}).explain({"day": times[[-9, -2]]})
    assert parts["seasons"].tolist() == pytest.approx([600 - week.mean()] * 2, abs=25)
    assert parts["special_days"].tolist() == pytest.approx([0, -500], abs=40)


def test_a_midnight_that_the_clock_skips_keeps_its_date():
    times = pd.date_range(end="2024-09-07", periods=60)
    rows = fit(times, 50 + noise(60), {"timezone": "America/Santiago"}).forecast(3)
    assert list(rows["day"].dt.day) == [8, 9, 10]


def test_a_calendar_is_taken_as_it_is_listed_and_its_end_is_said():
    rows = days(60, "2024-01-01"), 50 + noise(60)
    assert said(fit, *rows, {"holidays": "CH-Stadt Zurich"})[1] == []
    (note,) = said(fit, *rows, {"holidays": "UA"})[1]
    assert note.startswith("The calendar 'UA' has no holidays")


def test_times_before_1970_go_on():
    times = pd.date_range("1931-01-01", periods=63, freq="MS")
    model = fit(times[:60], 50 + noise(60), {"timezone": "Europe/London"})
    assert list(model.forecast(3)["day"]) == list(times[60:])
    assert model.forecast(1, every="1y")["mean"].tolist() == pytest.approx([600], rel=0.02)


def test_the_departures_example_passes_its_own_checks():
    example = Path(__file__).parents[3] / "examples" / "departures.csv"
    model = hetgp.fit(example, target="departures", timezone="America/New_York")
    assert model.diagnostics()["status"] == "good"
