"""Through `hetgp.Client`, the options of fits and forecasts do what they do in the library."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import hetgp
from tests.library.validating.made_up import days

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def client(server):
    with hetgp.Client(server.url) as made:
        yield made


def shops():
    parts = [days(56, seed).assign(**{"region, kind": name}) for seed, name in enumerate("ab")]
    rows = pd.concat(parts, ignore_index=True)
    rows["offer"] = np.random.default_rng(0).random(len(rows)).round()
    return rows.assign(
        units=rows["units"] + 50 * rows["offer"], day=rows["day"].dt.tz_localize("Asia/Tokyo")
    )


def policies():
    age, years, noise = np.random.default_rng(0).random((3, 40))
    rows = {"age": age, "years": 1 + years, "claims": (4 * noise * (1 + years)).round()}
    return pd.DataFrame(rows | {"broker": list("abcde") * 8}).set_index(["broker", "years"])


def pivot():
    long = shops().assign(month=[*pd.period_range("2020-01", periods=56, freq="M")] * 2)
    return long.pivot_table("units", "region, kind", "month")


FITS = {
    "a pivot table": (pivot(), {"layout": "wide"}),
    "periods on the frame's clock": (
        shops().set_index("day")[["units"]],
        {"target": "units", "step": "1w"},
    ),
    "roles in the index": (
        policies(),
        {"target": "claims", "exposure": "years", "groups": "broker"},
    ),
    "a yes or no": (
        policies().eval("claims = claims > 2"),
        {"target": "claims", "positive": False},
    ),
    "numbers as labels": (pd.DataFrame(policies().to_numpy()), {"target": 1, "features": [0]}),
}


@pytest.mark.parametrize("case", FITS)
def test_a_fit_is_the_librarys(client, case):
    rows, options = FITS[case]
    remote, local = client.download(client.fit(rows, **options)["id"]), hetgp.fit(rows, **options)
    assert remote.encoding.describe() == local.encoding.describe()
    np.testing.assert_array_equal(remote.core.x, local.core.x)
    np.testing.assert_array_equal(remote.core.y, local.core.y)


def test_a_prediction_finds_the_exposure_in_the_index(client):
    rows, options = FITS["roles in the index"]
    model = client.fit(rows, **options)["id"]
    local = client.download(model).predict(rows, above=2)
    pd.testing.assert_frame_equal(client.predict(model, rows, above=2), local)


@pytest.fixture(scope="module")
def catalogue(client):
    return client.fit(shops(), "units", by=["region, kind"])["id"]


PLAN = shops().groupby("region, kind").tail(3).drop(columns="units").assign(offer=1.0)
PLAN["day"] += pd.Timedelta("3D")
FORECASTS = {
    "quantiles": {"horizon": dt.timedelta(days=2), "quantiles": [0.1, 0.9]},
    "a plan": {"horizon": 3, "future": PLAN.set_index(["day", "region, kind"]), "quantiles": 0.9},
    "one series": {"horizon": 3, "future": PLAN, "at": {"region, kind": "b"}},
    "periods": {"horizon": "2w", "every": "1w", "sum_by": ["region, kind"]},
    "a total": {"horizon": 3, "sum_by": "all", "future": PLAN},
}


@pytest.mark.parametrize("case", FORECASTS)
def test_a_forecast_is_the_librarys(client, catalogue, case):
    local = client.download(catalogue).forecast(**FORECASTS[case])
    pd.testing.assert_frame_equal(client.forecast(catalogue, **FORECASTS[case]), local)
