"""`hetgp.compare`."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import hetgp
from tests.library.validating.made_up import days, fit_days, fit_orders, orders

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def models():
    return {"full": fit_orders(orders()), "blind": fit_orders(orders(), features=["site"])}


def loss_by_row(model, rows, target):
    levels = [k / 20 for k in range(1, 20)]
    found = model.predict(rows, quantiles=levels)
    misses = [rows[target] - found[f"quantile_{p}"] for p in levels]
    return 2 * np.mean(
        [np.maximum(p * m, (p - 1) * m) for p, m in zip(levels, misses, strict=True)], 0
    )


def test_the_figures_are_those_of_predict(models):
    rows = orders(50, seed=1)
    table = hetgp.compare(models, rows).set_index("model")
    found, actual = models["blind"].predict(rows), rows["cost"]
    full, blind = (loss_by_row(model, rows, "cost") for model in models.values())
    low, high = stats.ttest_rel(blind, full).confidence_interval()
    assert table.loc["blind"].to_dict() == pytest.approx(
        {
            "loss": blind.mean(),
            "mae": (found["median"] - actual).abs().mean(),
            "bias": (found["mean"] - actual).mean(),
            "coverage": actual.between(found["lower"], found["upper"]).mean(),
            "loss_change": (blind - full).mean(),
            "loss_change_lower": low,
            "loss_change_upper": high,
        }
    )
    assert low > 0
    assert table.loc["full", "loss_change":].tolist() == [0, 0, 0]


def test_every_model_is_scored_on_the_same_rows(models):
    rows = orders(20, seed=1)
    holed = rows.copy()
    holed.loc[0, "size"], holed.loc[1, "cost"] = np.nan, np.nan
    with pytest.warns(UserWarning, match="Left out 2 rows"):
        table = hetgp.compare(list(models.values()), pl.DataFrame(holed.to_dict("list")))
    assert table["model"].to_list() == ["0", "1"]
    assert table["loss"].to_list() == pytest.approx(
        hetgp.compare(models, rows[2:])["loss"].tolist()
    )


def test_rows_that_a_model_was_fitted_to_are_pointed_out(models):
    with pytest.warns(UserWarning, match="Model 'full': It was fitted to 10 of the rows"):
        hetgp.compare(models, orders(90)[70:])


def test_a_lasting_error_of_a_series_widens_the_interval():
    rows = days(140)
    pair = [
        fit_days(rows[:84], seasons="7d"),
        fit_days(rows[:84].eval("units = units + 9"), seasons="7d"),
    ]
    later = rows[84:].assign(units=lambda r: r["units"] + 20 * np.sin(np.arange(56) / 9))
    change = np.subtract(*(loss_by_row(model, later, "units") for model in pair))
    table = hetgp.compare(pair, later.sample(frac=1, random_state=0))
    width = table["loss_change_upper"][1] - table["loss_change"][1]
    assert width > 2 * 2 * stats.sem(change)


def test_what_cannot_be_compared_is_named(models):
    other = hetgp.fit(orders(30), "size", features=["cost"], noise="constant", signal="constant")
    for given, rows, message in [
        ({}, orders(), "Give the models"),
        ({"a": "sales@1"}, orders(), "'a' is a str"),
        (models | {"other": other}, orders(), "'other' predicts 'size'"),
        (models, orders().drop(columns="cost"), "Send the observations as 'cost'"),
        (models, orders().drop(columns="size"), "Model 'full': .*'size'"),
    ]:
        with pytest.raises(hetgp.InputError, match=message):
            hetgp.compare(given, rows)
