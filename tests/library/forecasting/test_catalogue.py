"""What series learn from each other, and what is said of each of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import hetgp
from tests.library.forecasting.shops import LEVELS, plan, said

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

DAYS = pd.date_range("2024-01-01", periods=238)
LAST = DAYS[209]
PRODUCTS = {"rare": 0.2, "slow": 3.0, "usual": 25.0, "best": 211.0}


def grid(**levels):
    return pd.MultiIndex.from_product([*levels.values(), DAYS], names=[*levels, "day"]).to_frame(
        index=False
    )


def past(table):
    return table[table["day"] <= LAST]


def test_a_young_item_has_its_siblings_promotion():
    table, random = grid(item=[*"abcde", "young"]), np.random.default_rng(0)
    is_young = table["item"] == "young"
    table["promotion"] = (random.random(len(table)) < 0.2) & ~is_young
    mean = np.where(is_young, 106, 274) * np.where(table["promotion"], 513 / 274, 1)
    table["y"] = random.poisson(mean)
    model = hetgp.fit(past(table[~is_young | (table["day"] > DAYS[174])]), by="item")
    means = [
        model.forecast(7, at={"item": "young", "promotion": on})["mean"] for on in (False, True)
    ]
    assert np.mean(means, axis=1) == pytest.approx([106, 106 * 513 / 274], rel=0.15)


def test_a_new_store_has_each_products_level_with_a_wide_band():
    table = grid(store=list("abcd"), product=list(PRODUCTS))
    size = table["store"].map({"a": 0.7, "b": 0.9, "c": 1.1, "d": 1.3})
    table["y"] = np.random.default_rng(0).poisson(table["product"].map(PRODUCTS) * size)
    model = hetgp.fit(past(table), by=["store", "product"])
    rows = pd.DataFrame({"day": DAYS[210], "product": list(PRODUCTS)})
    (new, notes), old = (
        said(model.predict, rows.assign(store="new")),
        model.predict(rows.assign(store="c")),
    )
    assert new["median"].tolist() == pytest.approx(list(PRODUCTS.values()), rel=0.35, abs=0.2)
    assert new["mean"].tolist() == pytest.approx(list(PRODUCTS.values()), rel=0.35)
    assert (new["upper"] - new["lower"])[3] > 2 * (old["upper"] - old["lower"])[3]
    assert any("never saw" in note for note in notes)


def test_stock_for_sparse_counts_gives_the_service_asked_for():
    table, random = grid(item=[f"i{n:02}" for n in range(40)]), np.random.default_rng(0)
    rates = np.exp(random.uniform(-2.5, 0.5, 40))
    table["y"] = random.poisson(np.repeat(rates, len(DAYS)))
    model = hetgp.fit(past(table), by="item")
    assert model.describe()["likelihood"] == "count"
    month = model.forecast("1M", every="1M", quantiles=[0.9, 0.95]).query("day >= '2024-08-01'")
    for level in (0.9, 0.95):
        stock = month[f"quantile_{level}"].to_numpy()
        # Whole units make the service a little better than was asked for.
        assert level - 0.01 < poisson.cdf(stock, 31 * rates).mean() < level + 0.05


def test_counts_can_be_asked_for_and_have_a_chance_of_being_exceeded():
    table = pd.DataFrame({"day": DAYS, "y": np.random.default_rng(0).poisson(40, len(DAYS))})
    model, row = hetgp.fit(table, likelihood="count"), {"day": ["2024-08-30"]}
    assert [model.describe()[name] for name in ("kind", "likelihood")] == ["series", "count"]
    assert model.predict(row, quantiles=[0.9])["quantile_0.9"][0] in (47, 48, 49)
    assert model.predict(row, above=45)["chance_above"][0] == pytest.approx(
        poisson.sf(45, 40), abs=0.05
    )
    for every in (None, "1w"):
        rows = model.forecast(9, every=every, quantiles=[0.9])
        assert (rows[["median", "lower", "upper", "quantile_0.9"]] % 1 == 0).all(axis=None)
    with pytest.raises(hetgp.InputError, match="whole number"):
        hetgp.fit(table.assign(y=table["y"] + 0.5), likelihood="count")


def test_the_band_of_a_total_allows_for_shocks_that_series_share():
    table, random = grid(item=list(range(12))), np.random.default_rng(0)
    common = np.tile(0.1 * random.normal(size=len(DAYS)), 12)
    table["y"] = 100 * (1 + common + 0.05 * random.normal(size=len(table)))
    model, sd = hetgp.fit(past(table), by="item"), 1200 * np.hypot(0.1, 0.05 / 12**0.5)
    totals = model.forecast(7, sum_by="all", level=0.9)
    assert (totals["upper"] - totals["lower"]).mean() == pytest.approx(3.29 * sd, rel=0.15)
    draws = model.sample(model.forecast(1)[["day", "item"]], 2000, of="observation")
    assert draws.sum().std() == pytest.approx(sd, rel=0.15)


def test_unrelated_series_lose_nothing():
    table, random = grid(item=list("abcdef")), np.random.default_rng(0)
    weeks = 100 + 20 * random.normal(size=(6, 7))
    table["mean"] = np.tile(weeks, len(DAYS) // 7).ravel()
    table["y"] = table["mean"] + 5 * random.normal(size=len(table))
    seen, truth = past(table).drop(columns="mean"), table["mean"][table["day"] > LAST].to_numpy()
    alone = [hetgp.fit(own[["day", "y"]]).forecast(28) for _, own in seen.groupby("item")]
    errors = [
        np.abs(rows["mean"].to_numpy() - truth).mean()
        for rows in (hetgp.fit(seen, by="item").forecast(28), pd.concat(alone))
    ]
    assert errors[0] < 1.1 * errors[1]


def test_the_checks_name_the_worst_series_first(shops):
    listed = shops.diagnostics()["series"]
    assert listed[0]["key"] == {"region": "east", "shop": "a"}  # all have the same noise
    assert {tuple(one["key"].values()) for one in listed} == set(LEVELS)
    for one in listed:
        assert one["error"] == pytest.approx(4 * 0.8, rel=0.4)
        assert abs(one["bias"]) < one["error"]


def test_a_forecast_is_explained_by_its_parts(shops):
    rows = plan([0, 1], region="west", shop="c")
    parts = shops.explain(rows)
    assert list(parts) == ["base", "trend", "seasons", "special_days", "promotion"]
    assert parts.sum(axis=1).tolist() == pytest.approx(shops.predict(rows)["mean"].tolist())
    assert parts["promotion"].diff()[1] == pytest.approx(60, rel=0.1)
