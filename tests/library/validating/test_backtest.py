"""`Model.backtest`: it is what refitting by hand gives, and sees nothing that it should not."""

import datetime as dt
import io
import json

import numpy as np
import pandas as pd
import pytest

import hetgp
from hetgp.tables import Limits
from hetgp.validating import backtests
from tests.library.validating.made_up import days, fit_days, fit_orders, orders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OUTPUTS = ["mean", "lower", "upper", "median"]


@pytest.fixture(scope="module")
def daily():
    return fit_days(days(70))


@pytest.fixture(scope="module")
def costs():
    return fit_orders(orders(), on_unseen="use")


def test_a_cutoff_gives_what_a_fit_of_the_earlier_rows_forecasts():
    rows = days(84)
    rows.loc[56:, "units"] *= np.geomspace(1, 300, 28)  # calls for another transform, afterwards
    found = fit_days(rows).backtest(cutoffs=[dt.date(2024, 2, 25)], horizon="1w")
    by_hand = fit_days(rows[:56]).predict(rows[56:63])
    assert list(found)[:3] == ["cutoff", "day", "units"]
    assert set(found["cutoff"]) == {pd.Timestamp("2024-02-25")}
    assert found["day"].tolist() == rows["day"][56:63].tolist()
    np.testing.assert_allclose(found[["units", *by_hand]], rows[56:63].join(by_hand).iloc[:, 1:])


def test_the_stated_options_hold_after_an_update_and_in_a_file():
    rows, file = days(63), io.BytesIO()
    fit_days(rows[:56], seasons="none").update(rows[56:], optimize=False).save(file)
    found = hetgp.load(io.BytesIO(file.getvalue())).backtest(cutoffs=1, horizon=7)
    by_hand = fit_days(rows[:56], seasons="none").predict(rows[56:])
    np.testing.assert_allclose(found[OUTPUTS], by_hand[OUTPUTS])


def test_a_regressor_is_withheld_unless_it_is_known():
    rows = days(63).assign(offer=np.random.default_rng(1).random(63).round())
    rows["units"] += 80 * rows["offer"]
    model, earlier = fit_days(rows, seasons="7d"), fit_days(rows[:56], seasons="7d")
    with pytest.warns(UserWarning, match="values of 'offer' after a cutoff were withheld"):
        blind = model.backtest(cutoffs=1, horizon=7)
    told = model.backtest(cutoffs=1, horizon=7, known="offer")
    assert blind["offer"].tolist() == rows["offer"][56:].tolist()
    np.testing.assert_allclose(blind[OUTPUTS], earlier.predict(rows[56:][["day"]])[OUTPUTS])
    np.testing.assert_allclose(told[OUTPUTS], earlier.predict(rows[56:])[OUTPUTS])


@pytest.mark.slow
def test_many_series_keep_their_keys_and_their_clock():
    rows = pd.concat([days(42, seed).assign(shop=shop) for seed, shop in enumerate("ab")])
    rows["day"] = rows["day"].dt.tz_localize("Asia/Tokyo")
    found = fit_days(rows, by="shop").backtest(cutoffs=["2024-01-28", "2024-02-04"])
    assert found.groupby(["cutoff", "shop"]).size().tolist() == [7] * 4
    assert found["cutoff"][0] == pd.Timestamp("2024-01-28", tz="Asia/Tokyo")
    assert len(found.merge(rows, on=["day", "shop", "units"])) == 28


def test_a_group_is_held_out_whole(costs):
    rows, found = orders(), costs.backtest(groups="site", folds=3, quantiles=[0.9])
    assert sorted(found["row"]) == list(range(80))
    assert found.groupby("site")["fold"].nunique().max() == 1
    assert np.ptp(found["fold"].value_counts()) < 12
    held = found[found["fold"] == 2]
    refit = fit_orders(rows.drop(held["row"]), on_unseen="use")
    by_hand = refit.predict(rows.loc[held["row"]], quantiles=[0.9])
    np.testing.assert_allclose(held[list(by_hand)], by_hand, rtol=1e-6)


def test_a_category_that_a_refit_refuses_gets_no_prediction():
    rows = orders(30).assign(site=["rare"] + ["a", "b"] * 14 + ["a"])
    with pytest.warns(UserWarning, match="No prediction for 1 row of fold"):
        found = fit_orders(rows).backtest(folds=2)
    assert found.loc[found["mean"].isna(), "site"].tolist() == ["rare"]


def test_a_table_is_cut_along_its_time():
    rows = orders(40).assign(sold=pd.date_range("2024-01-01", periods=20).repeat(2))
    model = fit_orders(rows, features=["size", "sold"])
    assert model.backtest(cutoffs=2, horizon="3d").groupby("cutoff").size().tolist() == [6, 6]
    found = model.backtest(cutoffs=[8], time="size")
    assert sorted(found["row"]) == rows.index[rows["size"] > 8].tolist()


def test_splits_are_json_and_run_in_any_order(costs):
    asked = backtests.BacktestOptions(folds=2)
    splits = json.loads(json.dumps(backtests.plan_backtest(costs.core, asked)))
    parts = [backtests.run_split(costs.core, split, Limits()) for split in splits[::-1]]
    joined = pd.DataFrame(backtests.gather(parts[::-1]).columns)
    pd.testing.assert_frame_equal(joined, costs.backtest(folds=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": ["2031-01-01"]}, "rows run from 2024-01-01T00:00:00Z to 2024-03-10"),
        ({"cutoffs": ["soon"]}, "Bad 'cutoffs'.*'soon'"),
        ({"cutoffs": []}, "Bad 'cutoffs'"),
        ({"cutoffs": 20, "horizon": 7}, "70 times are too few for 20 cutoffs"),
        ({"horizon": "a while"}, "not a span of time"),
        ({"horizon": 0}, "Bad 'horizon'"),
        ({"folds": 3}, "`folds` goes with `groups`"),
        ({"groups": "day", "cutoffs": 2}, "not both"),
        ({"groups": "shop"}, "no column 'shop'"),
        ({"known": "price"}, "no input 'price'"),
        ({"cutoff": 2}, "Did you mean 'cutoffs'"),
    ],
)
def test_bad_options_are_refused_before_any_fit(daily, options, message):
    with pytest.raises(hetgp.InputError, match=message):
        daily.backtest(**options)
