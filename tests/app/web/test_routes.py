"""What the page is served, which takes no browser to check."""

import numpy as np
import pytest

from tests.app.harness import MOTORCYCLE, PLAIN, ended, fit, refusal, wave


def test_the_policy_allows_only_our_own_scripts(client):
    for path, may_be_framed in [("/", False), ("/embed", True)]:
        policy = client.get(path).headers["content-security-policy"]
        assert "default-src 'none'; script-src 'self';" in policy
        assert ("frame-ancestors 'none'" not in policy) == may_be_framed


def test_files_are_compressed_and_revalidated(client):
    reply = client.get("/static/plotly.min.js")
    assert "plotly.js v" in reply.text[:100]
    assert reply.num_bytes_downloaded < len(reply.content) / 2
    again = client.get("/static/plotly.min.js", headers={"If-None-Match": reply.headers["etag"]})
    assert again.status_code == 304
    plain = client.get("/static/main.js", headers={"Accept-Encoding": "identity"})
    assert "content-encoding" not in plain.headers
    assert plain.headers["content-type"] == "text/javascript; charset=utf-8"


def test_only_the_pages_files_are_served(client):
    for path in ("..%2Fassets.py", "%2E%2E/index.html", "lib"):
        refusal(client.get(f"/static/{path}"), 404)


def test_the_examples_are_those_of_the_checkout(client):
    for name in ("motorcycle.csv", "diamonds.csv", "departures.csv"):
        assert client.get(f"/static/{name}").content == MOTORCYCLE.with_name(name).read_bytes()


def test_a_refit_is_the_next_version_and_a_bad_one_is_refused(client):
    first = fit(client, json=wave(name="page-refit"))
    path = f"/page/refit/{first['id']}"
    assert "target_bounds" in refusal(client.post(path, json={"target_bounds": [0, None]}), 422)
    assert "only a series" in refusal(client.get(f"/page/forecast/{first['id']}"), 422)
    job = client.post(path, json=PLAIN | {"target_bounds": [-2, 2]}).json()
    second = client.get(f"/models/{ended(client, job['id'])['model_id']}").json()
    assert (second["version"], second["rows"], second["target_bounds"]) == (2, 30, [-2, 2])


def test_the_chart_is_the_feed_with_nested_bands_and_the_rows_in_view(client, crash):
    query = {"from": 10, "to": 20, "points": 5, "level": 0.8}
    chart = client.get(f"/page/chart/{crash['id']}", params=query).json()
    feed = client.get(f"/models/{crash['id']}/predict", params=query).json()
    outer, inner = chart["bands"]
    assert (outer["level"], inner["level"]) == (0.8, 0.5)
    assert outer["ends"][1] == pytest.approx([row["upper"] for row in feed])
    low, high = chart["noise"]["ends"]
    assert (np.diff([low, [row["noise_sd"] for row in feed], high], axis=0) > 0).all()
    times = np.loadtxt(MOTORCYCLE, delimiter=",", skiprows=1)[:, 0]
    in_view = np.flatnonzero((times >= 10) & (times <= 20))
    assert chart["rows"]["numbers"] == (in_view + 2).tolist()


def test_an_adjusted_row_is_as_many_noise_sds_from_the_mean_as_it_was(client):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(size=(2, 80))
    y = a + 10 * b + rng.normal(0, 0.02 + b)
    table = {"a": a.tolist(), "b": b.tolist(), "y": y.tolist()}
    model = fit(client, json=PLAIN | {"data": table, "noise": "varying"})["id"]

    def distances(values, inputs):
        body = {"model": model, "data": table | inputs, "format": "records"}
        rows = client.post("/predict", json=body).json()
        return [(v - row["mean"]) / row["noise_sd"] for v, row in zip(values, rows, strict=True)]

    adjusted = client.get(f"/page/chart/{model}?along=a&at.b=0.1").json()["rows"]["adjusted"]
    assert distances(adjusted, {"b": [0.1] * 80}) == pytest.approx(distances(y, {}), abs=1e-6)
