"""Totals over periods and series."""

import numpy as np
import pandas as pd
import pytest

import hetgp
from hetgp.forecasting import forecast
from tests.library.forecasting.shops import OPTIONS, plan, sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OUTPUTS = ["mean", "median", "lower", "upper"]
PLAIN = {"promotion": 0}


def alone(times, **options):
    y = np.random.default_rng(0).normal(10, 0.01, len(times))
    return hetgp.fit(pd.DataFrame({"t": times, "y": y}), "y", **options)


@pytest.mark.parametrize("kept", [None, ["region"], ["shop", "region"], "all"])
def test_a_month_is_what_was_seen_and_what_is_forecast(shops, kept):
    rows = shops.forecast("1M", every="1M", sum_by=kept, quantiles=[0.9], at=PLAIN)
    keys = ["region", "shop"] if kept is None else [] if kept == "all" else kept
    assert list(rows) == ["day", *keys, *OUTPUTS, "quantile_0.9"]
    seen = sales().query("day >= '2024-03-01'").rename(columns={"units": "mean"})
    parts = pd.concat([seen, shops.forecast(21 + 30, at=PLAIN)])
    parts["day"] = parts["day"].dt.to_period("M").dt.start_time
    sums = parts.groupby([*keys, "day"], as_index=False)["mean"].sum()
    assert rows[[*keys, "day"]].to_numpy().tolist() == sums[[*keys, "day"]].to_numpy().tolist()
    assert rows["mean"].tolist() == pytest.approx(sums["mean"].tolist(), rel=1e-12)
    ordered = rows[["lower", "median", "quantile_0.9", "upper"]].to_numpy()
    assert (np.diff(ordered) > 0).all()
    assert rows["median"].tolist() == pytest.approx(rows["mean"].tolist(), rel=0.01)


def test_the_band_is_that_of_summed_samples(shops):
    steps = shops.forecast(7, at=PLAIN)[["day", "region", "shop"]].assign(**PLAIN)
    sums = shops.sample(steps, 4000, of="observation", seed=5).to_numpy().sum(axis=0)
    (row,) = shops.forecast(7, every="1w", sum_by="all", level=0.8, at=PLAIN).itertuples()
    wanted = np.quantile(sums, [0.1, 0.9])
    assert [row.lower, row.upper] == pytest.approx(wanted, abs=0.1 * np.ptp(wanted))


def test_totals_are_repeatable_however_the_series_are_batched(shops, monkeypatch):
    whole = shops.forecast(5, sum_by="all", at=PLAIN)
    assert whole["mean"].tolist() == pytest.approx([1000] * 5, rel=0.02)
    monkeypatch.setattr(forecast, "_BATCH_ROWS", 1)
    pd.testing.assert_frame_equal(shops.forecast(5, sum_by="all", at=PLAIN), whole, rtol=1e-6)


def test_a_plan_counts_in_a_total(shops):
    options = {"every": "1w", "sum_by": "all", "at": PLAIN}
    planned = shops.forecast(future=plan([1, 1], shop="a"), **options)
    added = planned["mean"] - shops.forecast(7, **options)["mean"]
    assert added.tolist() == pytest.approx([2 * 2 * 60], rel=0.1)


def test_days_that_a_late_series_has_yet_to_report_are_filled_in():
    table = sales(days=40).drop(columns="promotion").assign(units=lambda t: 50 + t["units"] % 3)
    late = (table["shop"] == "b") & (table["day"] > "2024-03-07")
    rows = hetgp.fit(table[~late], **OPTIONS).forecast(1, every="1M")
    assert rows["mean"].tolist() == pytest.approx([31 * 51] * 4, rel=0.02)


@pytest.mark.parametrize(
    ("end", "step", "horizon", "every", "steps"),
    [
        ("2022-12-31", "D", "3M", "1M", {"2023-01-01": 31, "2023-02-01": 28, "2023-03-01": 31}),
        ("2023-01-15", "D", "1M", "1M", {"2023-01-01": 31, "2023-02-01": 28}),
        ("2023-05-31", "D", 1, "3M", {"2023-04-01": 91}),
        ("2024-01-10", "D", 5, "1w", {"2024-01-08": 7, "2024-01-15": 7}),
        ("2024-05-31", "B", "1M", "1M", {"2024-06-01": 20}),
        ("2023-10-01", "MS", "3M", "1y", {"2023-01-01": 12, "2024-01-01": 12}),
        ("2023-12-31", "ME", "3M", "3M", {"2024-01-01": 3}),
    ],
)
def test_a_row_is_a_whole_period(end, step, horizon, every, steps):
    rows = alone(pd.date_range(end=end, periods=70, freq=step)).forecast(horizon, every=every)
    assert dict(zip(rows["t"].astype(str), (rows["mean"] / 10).round(), strict=True)) == steps


def test_a_day_is_on_the_series_own_clock():
    times = pd.date_range(end="2024-03-30 11:00", periods=60, freq="h", tz="Europe/Berlin")
    rows = alone(times).forecast("2d", every="1d")
    assert [(time.day, time.hour) for time in rows["t"]] == [(30, 0), (31, 0), (1, 0)]
    assert (rows["mean"] / 10).round().tolist() == [24, 23, 24]


def test_plain_numbers_have_no_calendar():
    with pytest.raises(hetgp.InputError, match="`every` needs dates"):
        alone(np.arange(20), time="t").forecast(every="1M")
