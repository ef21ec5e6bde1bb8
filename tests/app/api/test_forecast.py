"""Series over HTTP, in the library and on the command line."""

import io
import json
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetgp
import hetgp_core
from tests.app.harness import HETGP, fit, refusal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAYS = 42


def usual(times):
    return np.asarray(
        100 + 40 * np.sin(2 * np.pi * (times.hour - 8) / 24) - 25 * (times.day_of_week > 4)
    )


def load(end="2024-02-12", zone="UTC"):
    times = pd.date_range(end=pd.Timestamp(end, tz=zone), periods=24 * DAYS + 1, freq="h")[:-1]
    sd = 3.5 + 2.5 * np.cos(2 * np.pi * (times.hour - 14) / 24)
    noise = np.asarray(sd) * np.random.default_rng(0).standard_normal(len(times))
    return pd.DataFrame({"time": times, "load": usual(times) + noise})


def as_csv(frame):
    return frame.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def model(client):
    return fit(client, params={"target": "load", "name": "load"}, content=as_csv(load()))


def forecast(client, model, **query):
    return client.get(f"/models/{model['id']}/forecast", params=query)


def test_tomorrow_follows_the_day_and_so_does_its_band(client, model):
    assert (model["kind"], model["time"], model["seasons"]) == ("series", "time", ["1d", "7d"])
    rows = pd.DataFrame(forecast(client, model, horizon=24).raise_for_status().json())
    times = pd.DatetimeIndex(rows["time"])
    assert list(times) == list(pd.date_range("2024-02-12", periods=24, freq="h", tz="UTC"))
    assert np.abs(rows["mean"] - usual(times)).mean() < 2
    width = rows["upper"] - rows["lower"]
    assert width[14] > 2.5 * width[2]


def test_seasons_follow_a_clock_that_changes(client):
    history = load("2024-03-31", "Europe/Berlin")
    history["time"] = history["time"].dt.tz_localize(None)
    query = {"target": "load", "timezone": "Europe/Berlin", "holidays": "DE"}
    model = fit(client, params=query, content=as_csv(history))
    assert (model["timezone"], model["holidays"]) == ("Europe/Berlin", "DE")
    rows = pd.DataFrame(forecast(client, model, horizon="24h").json())
    times = pd.DatetimeIndex(rows["time"]).tz_convert("Europe/Berlin")
    assert list(times.hour[:4]) == [0, 1, 3, 4]
    assert np.abs(rows["mean"] - usual(times)).mean() < 2.5


def test_the_forecast_the_feed_and_predict_agree(client, model):
    reply = forecast(client, model, horizon="3h", level=0.8)
    rows = reply.json()
    query = {"from": rows[0]["time"], "to": rows[-1]["time"], "points": 3, "level": 0.8}
    assert client.get("/models/load/predict", params=query).json() == [
        pytest.approx(r) for r in rows
    ]
    asked = {"model": "load", "x": ["2024-01-10T14:00:00Z", rows[0]["time"]]}
    past, future = client.post("/predict", json=asked).json()["mean"]
    assert (past, future) == (pytest.approx(140, abs=5), pytest.approx(rows[0]["mean"]))
    again = client.get(reply.url, headers={"If-None-Match": reply.headers["etag"]})
    assert again.status_code == 304
    assert forecast(client, model, format="csv").text.startswith("time,mean,lower,upper,")


def test_what_a_model_with_a_time_could_do_it_still_can(client, model):
    path, times = f"/models/{model['id']}", [f"2024-02-12T{hour:02}:00:00Z" for hour in (8, 14)]
    scores = client.post(f"{path}/score", json={"x": times, "y": [100, 100]}).json()
    assert scores["anomaly"] == [False, True]
    asked = {"model": model["id"], "x": times, "covariance": True, "gradient": True}
    found = client.post("/predict", json=asked).raise_for_status().json()
    assert np.diag(found["covariance"]) == pytest.approx(found["latent_variance"], rel=1e-3)
    assert found["gradient"]["time"][0] > 0
    draws = client.post(f"{path}/sample", json={"x": times, "draws": 400}).json()["samples"]
    assert np.mean(draws, axis=0) == pytest.approx(found["mean"], abs=1)
    (best,) = client.post(f"{path}/suggest", json={"goal": "maximize"}).json()["suggestions"]
    assert best["mean"] > 135
    checks = client.get(f"{path}/diagnostics").raise_for_status().json()
    assert checks["backtest"]
    assert client.get(f"/page/chart/{model['id']}").raise_for_status().json()["along"] == "time"
    updated = fit(client, f"{path}/update", json={"x": times, "y": [100, 140]})
    assert forecast(client, updated, horizon=1).json()[0]["time"] == "2024-02-12T15:00:00Z"


def test_one_file_forecasts_alike_everywhere(server, client, model, tmp_path):
    served = pd.DataFrame(forecast(client, model, horizon="2d").json())
    with hetgp.Client(server.url) as service:
        local = service.download(model["id"], file := tmp_path / "load.hetgp")
        assert service.forecast(model["id"], "2d")["mean"].tolist() == served["mean"].tolist()
    assert local.forecast("48h")["mean"].tolist() == pytest.approx(served["mean"].tolist())
    printed = subprocess.check_output([*HETGP, "forecast", file, "--horizon=48", "--json"])
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(printed)), served)
    core = hetgp_core.load(io.BytesIO(file.read_bytes()))
    seconds = pd.Timestamp(served["time"][0]).timestamp()
    assert core.predict([seconds]).mean[0] == pytest.approx(served["mean"][0])
    imported = client.post("/models/import", content=file.read_bytes()).raise_for_status().json()
    assert imported["seasons"] == model["seasons"]


@pytest.mark.parametrize(
    ("horizon", "cause"),
    [
        ("1000000000", "100,000 steps"),
        ("99999y", "100,000"),
        ("0", "from 1"),
        ("soon", "not a span"),
    ],
)
def test_a_bad_horizon_is_refused(client, model, horizon, cause):
    assert cause in refusal(forecast(client, model, horizon=horizon), 422)


def test_a_regression_says_why_it_has_no_forecast(client, crash):
    assert "only a series has a forecast" in refusal(forecast(client, crash), 422)
    reply = client.post("/fit?target=load&timezone=Mars/Olympus", content=as_csv(load()[:9]))
    assert "'Mars/Olympus' is not a time zone" in refusal(reply, 422)


def test_many_series_are_one_model_and_a_short_one_fails_no_other(client):
    days = pd.date_range("2024-01-01", periods=70)
    week = np.tile([0, 1, 2, 3, 4, 9, 9], 10) + 0.1 * np.random.default_rng(0).standard_normal(70)
    shops = [pd.DataFrame({"day": days, "shop": shop, "y": 10 * shop + week}) for shop in (1, 2)]
    table = pd.concat([*shops, pd.DataFrame({"day": days[-1:], "shop": 3, "y": 5.0})])
    model = fit(client, params={"by": "shop"}, content=as_csv(table))
    assert (model["by"], model["series"]) == (["shop"], 3)
    assert any("3" in warning for warning in model["warnings"])
    rows = pd.DataFrame(forecast(client, model, horizon=7).json())
    assert rows.groupby("shop").size().to_dict() == {"1": 7, "2": 7, "3": 7}
    one = pd.DataFrame(forecast(client, model, horizon=7, **{"at.shop": 2}).json())
    assert one["mean"].tolist() == pytest.approx([20, 21, 22, 23, 24, 29, 29], abs=0.3)


def test_a_forecast_says_what_it_assumed_of_a_regressor():
    random = np.random.default_rng(0)
    months = pd.period_range("2015-01", periods=96, freq="M", name="month")
    price = random.uniform(1, 3, 96)
    units = (
        100 - 20 * price + 10 * np.sin(2 * np.pi * months.month / 12) + random.standard_normal(96)
    )
    model = hetgp.fit(pd.DataFrame({"price": price, "units": np.asarray(units)}, months), "units")
    with pytest.warns(UserWarning, match="price"):
        assumed = model.forecast("3M")
    assert list(assumed["month"]) == list(pd.date_range("2023-01-01", periods=3, freq="MS"))
    held = model.forecast(3, at={"price": 1})
    assert held["mean"].tolist() == pytest.approx([85, 88.7, 90], abs=2)
    assert (held["upper"] - held["lower"] < 0.5 * (assumed["upper"] - assumed["lower"])).all()
    assert "seasons of 1y" in repr(model)
    assert max(model.plot().data[0].x) > "2023-06"


def test_a_frame_s_zone_is_the_clock_and_comes_back():
    frame = load("2024-03-31", "Europe/Berlin")[-100:]
    times = pl.Series(frame["time"].dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
    polars = pl.DataFrame(
        {"time": times.dt.convert_time_zone("Europe/Berlin"), "load": frame["load"].to_numpy()}
    )
    for rows in (frame, polars):
        found = hetgp.fit(rows, "load").forecast(3)
        assert type(found) is type(rows)
        assert [time.hour for time in found["time"]] == [0, 1, 3]
