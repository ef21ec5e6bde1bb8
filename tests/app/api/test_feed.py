"""GET /models/{model}/predict, and the Grafana dashboard that reads it."""

import csv
import io
import json
import re
import time
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from hetgp.answers import relative_time
from tests.app.harness import PLAIN, ROOT, fit, refusal, wave

OUTPUTS = [
    "mean",
    "lower",
    "upper",
    "latent_lower",
    "latent_upper",
    "noise_sd",
    "signal_sd",
    "median",
]
SHIFTS = ["=1+1", "day", "night"]


@pytest.fixture(scope="module")
def plant(client):
    """Several inputs of every type, from a table with decimal commas."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "shift": rng.choice(SHIFTS, 60, p=[0.2, 0.2, 0.6]),
            "load": rng.exponential(2, 60).round(2),
            "time": pd.date_range("2024-03-01", periods=60, freq="6h"),
            "@line": rng.choice(["a", "b"], 60, p=[0.8, 0.2]),
            "wet": rng.random(60) < 0.7,
        }
    )
    effects = [table.load, table["shift"] == "night", table["@line"] == "b", table.wet]
    table["y"] = sum(effects) + np.sin(np.arange(60) / 9) + 0.1 * rng.normal(size=60)
    body = table.to_csv(sep=";", decimal=",", index=False)
    fit(client, params=PLAIN | {"name": "feed-plant", "target": "y"}, content=body)
    return table


def feed(client, model, query=""):
    reply = client.get(f"/models/{model}/predict?{query}")
    assert reply.status_code == 200, reply.text
    return reply.json()


def assert_as_posted(client, model, rows, held, **options):
    """POST /predict, for the same inputs, gives the same numbers."""
    axis = next(iter(rows[0]))
    data = [held | {axis: row[axis]} for row in rows]
    body = {"model": model, "data": data, "format": "records", **options}
    posted = client.post("/predict", json=body).raise_for_status().json()
    for name in OUTPUTS:
        assert [row[name] for row in rows] == pytest.approx([row[name] for row in posted], rel=1e-6)


def test_with_no_options_it_spans_the_training_range(client, crash):
    rows = feed(client, crash["name"])
    assert list(rows[0]) == ["times", *OUTPUTS]
    assert [row["times"] for row in rows] == pytest.approx(np.linspace(2.4, 57.6, 200))
    assert_as_posted(client, crash["id"], rows, {})
    assert feed(client, crash["name"], "from=&to=&level=&at.times=") == rows


def test_options_and_csv(client, crash):
    query = "from=0&to=90&points=4&level=0.5&known_noise_sd=3"
    rows = feed(client, crash["id"], query)
    assert [row["times"] for row in rows] == [0, 30, 60, 90]
    assert_as_posted(client, crash["id"], rows, {}, levels=[0.5], known_noise_sd=3)
    reply = client.get(f"/models/{crash['id']}/predict?{query}&format=csv")
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert "Extrapolation" in json.loads(reply.headers["x-warnings"])[0]
    read = csv.DictReader(io.StringIO(reply.text))
    assert [{name: float(cell) for name, cell in row.items()} for row in read] == rows
    assert len(feed(client, crash["id"], "from=5&to=5")) == 1


def test_the_etag_holds_until_the_rows_would_differ(client):
    fit(client, json=wave(name="feed-tags"))
    url = "/models/feed-tags/predict"
    tag = client.get(url).headers["etag"]
    assert client.head(url).headers["etag"] == tag
    for sent in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        reply = client.get(url, headers={"If-None-Match": sent})
        assert (reply.status_code, reply.content, reply.headers["etag"]) == (304, b"", tag)
    for query in ("format=csv", "level=0.9", "points=9", "from=0.1", "known_noise_sd=1"):
        assert client.get(f"{url}?{query}", headers={"If-None-Match": tag}).status_code == 200
    fit(client, json=wave(seed=1, name="feed-tags"))
    assert client.get(url, headers={"If-None-Match": tag}).status_code == 200
    pinned = client.get("/models/feed-tags@1/predict", headers={"If-None-Match": tag})
    assert pinned.status_code == 304


def test_other_inputs_are_held_at_their_medians_and_modes(client, plant):
    usual = {"shift": "night", "load": plant.load.median(), "@line": "a", "wet": True}
    rows = feed(client, "feed-plant", "points=5")
    assert (rows[0]["time"], rows[-1]["time"]) == ("2024-03-01T00:00:00Z", "2024-03-15T18:00:00Z")
    assert_as_posted(client, "feed-plant", rows, usual)

    query = "along=LOAD&from=1.234&to=3&at.shift=day&at.wet=false&at.@line=b&at.time=1709640000000"
    rows = feed(client, "feed-plant", query)
    assert rows[0]["load"] == 1.234
    held = {"shift": "day", "wet": False, "@line": "b", "time": "2024-03-05T12:00:00Z"}
    assert_as_posted(client, "feed-plant", rows, held)
    assert "load" in feed(client, "feed-plant", "at.time=now")[0]


@pytest.mark.parametrize(
    ("axis", "values"), [("shift", SHIFTS), ("@line", ["a", "b"]), ("wet", [False, True])]
)
def test_a_category_has_a_row_for_each_value(client, plant, axis, values):
    rows = feed(client, "feed-plant", f"along={axis}&at.load=1&at.time=2024-03-05")
    assert [row[axis] for row in rows] == values
    held = {"shift": "night", "load": 1, "@line": "a", "wet": True, "time": "2024-03-05"}
    assert_as_posted(client, "feed-plant", rows, held)


def test_no_text_in_csv_is_a_formula(client, plant):
    url = "/models/feed-plant/predict?format=csv&along="
    assert client.get(url + "shift").text.splitlines()[1].startswith("'=1+1,")
    assert client.get(url + "@line").text.startswith("'@line,mean,")


def test_an_input_called_mean_is_not_overwritten(client):
    table = {"mean": [1, 2, 3, 4], "y": [10, 21, 29, 41]}
    model = fit(client, json=PLAIN | {"data": table})
    assert [row["input_mean"] for row in feed(client, model["id"], "points=4")] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "written",
    ["2024-03-05T12:00:00Z", "2024-03-05T14:00:00%2B02:00", "2024-03-05T14:00:00+02:00",
     "2024-03-05+12:00", "2024-03-05T12:00", "1709640000000"],
)  # fmt: skip
def test_ways_to_write_a_time(client, plant, written):
    assert feed(client, "feed-plant", f"from={written}&points=1")[0]["time"] == (
        "2024-03-05T12:00:00Z"
    )


def test_times_in_one_reply_share_a_format(client, plant):
    rows = feed(client, "feed-plant", "from=2024-03-02&to=2024-03-03&points=8")
    times = [row["time"] for row in rows]
    assert times[:2] == ["2024-03-02T00:00:00.000Z", "2024-03-02T03:25:42.857Z"]
    assert pd.to_datetime(times).is_monotonic_increasing


def test_now_moves_on_and_so_does_its_etag(client, plant):
    url = "/models/feed-plant/predict?from=now-7d&to=now+1h&points=2"
    before, reply = int(time.time()), client.get(url)
    first, last = (datetime.fromisoformat(row["time"]).timestamp() for row in reply.json())
    assert before <= first + 7 * 86400 == last - 3600 <= time.time()
    time.sleep(1)
    assert client.get(url, headers={"If-None-Match": reply.headers["etag"]}).status_code == 200


@pytest.mark.parametrize(
    ("text", "is_end", "expected"),
    [
        ("now-90m", False, "2024-03-31T09:00:15"),
        ("now-1M", False, "2024-02-29T10:30:15"),
        ("now+1y-2w", False, "2025-03-17T10:30:15"),
        ("now-1d/d", False, "2024-03-30T00:00:00"),
        ("now-1d/d", True, "2024-03-30T23:59:59"),
        ("now/w", False, "2024-03-25T00:00:00"),
        ("now-1M/M", True, "2024-02-29T23:59:59"),
        ("now/y", False, "2024-01-01T00:00:00"),
    ],
)
def test_relative_times(text, is_end, expected):
    now = datetime(2024, 3, 31, 10, 30, 15, 500, UTC).timestamp()
    found = relative_time.resolve(text, now, is_end=is_end)
    assert found == datetime.fromisoformat(expected + "Z").timestamp()


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("form=1", "Did you mean"),
        ("start=1", "Unknown option 'start'"),
        ("points=0", "'points'"),
        ("points=100001", "at most 100,000"),
        ("level=95", "'level'"),
        ("format=xml", "'format'"),
        ("points=2&points=3", "twice"),
        ("along=speed", "Its inputs are"),
        ("at.speed=1", "Its inputs are"),
        ("at.load=1&at.LOAD=2", "held twice"),
        ("at.load=heavy", "'at.load'"),
        ("at.load=inf", "'at.load'"),
        ("at.shift=noon", "'night'"),
        ("along=load&at.load=1", "is the axis"),
        ("along=shift&from=1", "takes no 'from'"),
        ("along=load&from=3&to=1", "Swap"),
        ("along=load&from=nan", "'from'"),
        ("along=load&from=now", "not a number"),
        ("along=load&from=-1.7e308&to=1.7e308", "too far apart"),
        ("from=now-7d", "give both"),
        ("from=now-7", "not a relative time"),
        ("from=now-99999y", "outside the years"),
        ("to=yesterday", "'to'"),
        ("to=1e30", "not a time"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(client, plant, query, cause):
    assert cause in refusal(client.get(f"/models/feed-plant/predict?{query}"), 422)


def test_a_read_key_may_be_in_the_url(site, crash_file):
    client = site.api(api_keys="writer", read_keys="reader")
    client.post("/models/import?name=m", content=crash_file, headers={"X-API-Key": "writer"})
    assert len(feed(client, "m", "points=3&key=reader")) == 3
    refusal(client.get("/models/m/predict"), 401)
    refusal(client.get("/models/other/predict?key=reader"), 404)


def test_the_grafana_dashboard_asks_for_what_the_service_has(server, crash, plant):
    history = plant[["time", "y"]].to_csv(index=False)
    fit(server.client, params={"name": "feed-series"}, content=history)
    text = (ROOT / "examples" / "grafana-dashboard.json").read_text()
    variables = json.loads(text)["templating"]["list"]
    chosen = {"service": server.url, "model": crash["name"], "time_model": "feed-series"}
    values = {v["name"]: chosen.get(v["name"], v["query"]) for v in variables}
    values |= {"__timeFrom": "1709337600123", "__timeTo": "1710720000123"}
    panels = json.loads(re.sub(r"\$\{(\w+)\}", lambda found: values[found[1]], text))["panels"]
    assert [panel["type"] for panel in panels] == ["trend", "timeseries"]
    for panel in panels:
        (query,) = panel["targets"]
        options = {pair["key"]: pair["value"] for pair in query["url_options"]["params"]}
        rows = server.client.get(query["url"], params=options).raise_for_status().json()
        fields = {c["text"]: [row[c["selector"]] for row in rows] for c in query["columns"]}
        axis = fields[panel["options"].get("xField", "time")]
        assert axis == sorted(set(axis))
        ((top, bottom),) = (
            (override["matcher"]["options"], setting["value"])
            for override in panel["fieldConfig"]["overrides"]
            for setting in override["properties"]
            if setting["id"] == "custom.fillBelowTo"
        )
        assert (np.diff([fields[bottom], fields["mean"], fields[top]], axis=0) > 0).all()
    assert (axis[0], axis[-1]) == ("2024-03-02T00:00:00.123Z", "2024-03-18T00:00:00.123Z")
    seen = [value for value in fields["observed"] if value is not None]
    assert seen == pytest.approx(plant.y[4:].tolist())
    assert set(fields["observed"][-60:]) == {None}  # the last two days are a forecast
