"""One series of a model as the page draws it, and held-out errors."""

import numpy as np
import pytest

import hetgp
from hetgp.answers.held_out import held_out
from hetgp.answers.outlook import Outlook, find_series, outline
from hetgp_core import InputError

HOURS = np.arange(24 * 12)
START = np.datetime64("2024-03-04T00", "s")
SHOPS = {("north", "tea"): 50, ("south", "coffee"): 200, ("south", "tea"): 120}


def daily(hours):
    return 10 * np.sin(2 * np.pi * hours / 24)


@pytest.fixture(scope="module")
def shops():
    random, rows = np.random.default_rng(0), []
    for (shop, item), level in SHOPS.items():
        sold = level + daily(HOURS) + random.normal(0, 0.5, len(HOURS))
        sold[100] += 15 * (item == "coffee")
        times = (START + 3600 * HOURS).astype(str)
        rows += [
            {"at": t, "shop": shop, "item": item, "y": y} for t, y in zip(times, sold, strict=True)
        ]
    return hetgp.fit(rows[::-1], by=["shop", "item"], transform="none", progress=False)


def test_a_series_is_found_by_its_words_and_completed(shops):
    assert find_series(shops.core, shops.encoding, "TEA sou")["items"] == [("south", "tea")]
    assert find_series(shops.core, shops.encoding, "")["total"] == 3
    assert Outlook.of(shops.core, shops.encoding, {"item": "coffee"}).at["shop"] == "south"
    with pytest.raises(InputError, match="No series"):
        Outlook.of(shops.core, shops.encoding, {"shop": "north", "item": "coffee"})


def test_the_forecast_parts_and_anomalies_are_of_that_series(shops):
    at = {"shop": "south", "item": "coffee"}
    series = Outlook.of(shops.core, shops.encoding, at)
    drawn = series.forecast(series.future("6h"), 0.9)
    assert drawn["mean"] == pytest.approx(np.asarray(shops.forecast("6h", at=at)["mean"]))
    assert drawn["history"]["x"].tolist() == (START.astype(int) + 3600 * HOURS).tolist()

    parts = series.parts()
    season = next(each for each in parts["seasons"] if each["period"] == 86_400)
    assert parts["trend"]["y"] == pytest.approx(200, abs=1)
    assert season["y"] == pytest.approx(daily(np.arange(24)), abs=1)
    listed = series.anomalies()
    rarest = {name: listed[name][listed["p_value"].argmin()] for name in ("x", "expected")}
    assert rarest["x"] == START.astype(int) + 3600 * 100
    assert rarest["expected"] == pytest.approx(200 + daily(100), abs=1.5)


def test_a_regressor_is_drawn_against_its_own_values():
    random = np.random.default_rng(0)
    heat = random.uniform(0, 10, len(HOURS))
    y = 100 + daily(HOURS) + 3 * heat + random.normal(0, 0.5, len(HOURS))
    rows = {"at": (START + 3600 * HOURS).astype(str).tolist(), "heat": heat, "y": y}
    model = hetgp.fit(rows, time="at", transform="none", progress=False)
    (part,) = Outlook.of(model.core, model.encoding, {}).parts()["regressors"]
    assert np.polyfit(part["x"], part["effect"], 1)[0] == pytest.approx(3, rel=0.05)


def test_an_outline_keeps_every_spike_and_the_latest_rows():
    y = np.zeros(100_000)
    y[[17, 50_001]] = 9, -9
    drawn = outline(y)
    assert {17, 50_001, *range(99_000, 100_000)} <= set(drawn)
    assert len(drawn) <= 5000


def test_the_typical_error_is_that_of_the_noise():
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 400)
    plain = {"noise": "constant", "signal": "constant", "kernel": "squared_exponential"}
    model = hetgp.fit({"x": x, "y": 20 + 4 * x + random.normal(0, 2, 400)}, progress=False, **plain)
    found = held_out(model.core)
    assert found["error"] == pytest.approx(0.6745 * 2, rel=0.15)
    assert found["error_of_a_guess"] == pytest.approx(10, rel=0.15)
    assert found["outside"].mean() == pytest.approx(0.05, abs=0.025)
