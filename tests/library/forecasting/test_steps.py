"""A forecast's rows: their dates, their quantiles and a plan."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetgp
from hetgp.forecasting import forecast
from tests.library.forecasting.shops import LEVELS, OPTIONS, plan, said, sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIRST = {"region": "east", "shop": "a"}


def dates_by_series(rows):
    return {key: tuple(own["day"]) for key, own in rows.groupby(["region", "shop"])}


def test_quantiles_are_those_of_predict(shops):
    rows = shops.forecast(3, quantiles=np.array([0.1, 0.9]), at={"promotion": 1})
    same = shops.predict(rows[["day", "region", "shop"]].assign(promotion=1), quantiles=[0.1, 0.9])
    assert list(rows)[-2:] == ["quantile_0.1", "quantile_0.9"]
    for name in ("mean", "quantile_0.1", "quantile_0.9"):
        assert rows[name].tolist() == same[name].tolist()


def test_a_plan_without_keys_is_for_all_series_and_sets_the_horizon(shops):
    rows, notes = said(shops.forecast, future=plan([1, 0, 1]))
    wanted = [level + 60 * flag for level in LEVELS.values() for flag in (1, 0, 1)]
    assert rows["mean"].tolist() == pytest.approx(wanted, rel=0.05)
    assert notes == []


def test_a_plan_comes_before_what_is_held_and_the_closer_plan_first(shops):
    own = pd.concat([plan([1, 1], region="east"), plan([0], region="east", shop="b")])
    rows = shops.forecast(3, future=pl.DataFrame(own.to_dict("list"), strict=False)[:2], at=FIRST)
    assert isinstance(rows, pl.DataFrame)
    rows = shops.forecast(3, future=own, at={"promotion": 0})
    added = rows["mean"] - np.repeat(list(LEVELS.values()), 3)
    assert (added > 30).astype(int).tolist() == [1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0]


def test_what_a_plan_leaves_open_or_misplaces_is_said(shops):
    _, notes = said(shops.forecast, 3, future=plan([1]), at=FIRST)
    assert [note[:39] for note in notes] == ["2 of 3 rows lack a value of promotion. "]
    for start in ("2024-03-11 12:00", "2023-03-11"):
        _, notes = said(shops.forecast, 3, future=plan([1, 1], start), at=FIRST)
        assert "no step at the time of 2 rows of the plan (rows 0, 1)" in notes[0]
    _, notes = said(shops.forecast, future=plan([1]).rename(columns={"promotion": "deal"}))
    assert notes[0] == "The plan changes nothing: it has no value of 'promotion'."
    with pytest.raises(hetgp.InputError, match="'promotion', row 1"):
        shops.forecast(future=plan([1, "soon"]))
    with pytest.raises(hetgp.InputError, match="lacks the model's input 'day'"):
        shops.forecast(future={"promotion": [1]})


@pytest.mark.parametrize("keys", [{"shop": "z"}, {"region": "west", "shop": "b"}])
def test_a_plan_for_a_series_that_the_model_lacks_is_named(shops, keys):
    rows = pd.concat([plan([1], **keys), plan([1], region="east")], ignore_index=True)
    _, notes = said(shops.forecast, future=rows, at={"promotion": 0})
    assert notes == [
        "The model does not have the series of 1 row of the plan (row 0). Such rows were not used."
    ]
    assert said(shops.forecast, future=rows, at=FIRST)[1] == []


def test_batches_change_neither_rows_nor_warnings(shops, monkeypatch):
    whole, notes = said(shops.forecast, 5)
    monkeypatch.setattr(forecast, "_BATCH_ROWS", 5)
    rows, same = said(shops.forecast, 5)
    pd.testing.assert_frame_equal(rows, whole)
    assert same == notes
    assert notes[0].startswith("20 of 20 rows lack")


def test_series_that_are_late_or_have_stopped_get_the_dates_of_the_others():
    table = sales(days=60).drop(columns="promotion")
    last = table["shop"].map({"a": "2024-03-10", "b": "2024-03-08", "c": "2024-02-05"})
    model = hetgp.fit(table[table["day"] <= pd.to_datetime(last)], **OPTIONS)
    week = tuple(pd.date_range("2024-03-11", periods=7))
    for horizon in (7, "1w"):
        rows, notes = said(model.forecast, horizon)
        assert dates_by_series(rows) == dict.fromkeys(LEVELS, week)
        assert notes[0].startswith("Series 'west/c' stopped reporting long before the others.")
    assert tuple(model.forecast(7, at={"shop": "c"})["day"]) == week
    assert said(model.forecast, 7, at={"shop": "b"})[1] == []


def test_a_shop_keeps_its_opening_days_within_the_same_dates():
    table = sales(days=42).drop(columns="promotion")
    closed = (table["shop"] == "b") & (table["day"].dt.day_of_week == 6)
    dates = dates_by_series(hetgp.fit(table[~closed], **OPTIONS).forecast(14))
    assert dates["east", "a"] == tuple(pd.date_range("2024-03-11", periods=14))
    assert dates["east", "b"] == tuple(day for day in dates["east", "a"] if day.day_of_week < 6)


@pytest.mark.parametrize("step", ["MS", "B"])
def test_a_young_series_is_due_when_the_others_are(step):
    times = pd.date_range("2021-01-01", periods=45, freq=step)
    y = np.random.default_rng(0).normal(50, 1, 41)
    table = pd.DataFrame({"t": [*times[:40], times[39]], "item": [*"a" * 40, "b"], "y": y})
    rows = hetgp.fit(table, "y", by="item").forecast(5)
    assert list(rows["t"]) == 2 * list(times[40:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantiles": [1.5]}, "Bad 'quantiles'"),
        ({"horizon": 2.5}, "not a span"),
        ({"every": "1h"}, "shorter than the series' step of 1d"),
        ({"every": "often"}, "Bad 'every'"),
        ({"sum_by": ["promotion"]}, "Give some of 'region', 'shop', or all"),
        ({"horizon": 60_000, "sum_by": "region"}, "120,000 totals, and the limit is 100,000"),
    ],
)
def test_a_bad_option_is_named(shops, options, cause):
    with pytest.raises(hetgp.InputError, match=cause):
        shops.forecast(**options)


def test_a_forecast_of_too_many_rows_is_refused():
    days, noise = pd.date_range("2024-01-01", periods=20), np.random.default_rng(0).normal
    shops = [pd.DataFrame({"day": days, "shop": name, "y": noise(50, 1, 20)}) for name in "abcde"]
    with pytest.raises(hetgp.InputError, match="12,500,000 rows of 5 series"):
        hetgp.fit(pd.concat(shops), by="shop").forecast(2_500_000)
