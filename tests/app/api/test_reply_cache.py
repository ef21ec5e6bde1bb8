"""A repeated feed or forecast is answered from memory, and never for another version or time."""

import time

import pytest

from app.api import batching
from app.api.routes import feed
from tests.app.harness import metrics, refusal

FEED = "/models/m/predict?points=3"


@pytest.fixture
def computed(monkeypatch):
    calls, answer = [], feed._answer
    monkeypatch.setattr(feed, "_answer", lambda *given: calls.append(1) or answer(*given))
    return calls


def publish(client, file):
    return client.post("/models/import?name=m", content=file).raise_for_status().json()["id"]


def own(reply):
    return {k: v for k, v in reply.headers.items() if k not in ("date", "x-request-id")}


@pytest.mark.parametrize(("size", "runs"), [(32, 1), (0, 4)])
def test_a_repeat_is_the_same_reply(site, crash_file, computed, size, runs):
    publish(client := site.api(reply_cache_mb=size), crash_file)
    first, second, head = client.get(FEED), client.get(FEED), client.head(FEED)
    assert (second.content, own(second), own(head)) == (first.content, own(first), own(first))
    assert second.headers["x-request-id"] != first.headers["x-request-id"]
    fresh = client.get(FEED, headers={"If-None-Match": first.headers["etag"]})
    assert (fresh.status_code, fresh.headers["etag"]) == (304, first.headers["etag"])
    assert len(computed) == runs
    assert metrics(client)["hetgp_requests_total", "/models/{model}/predict", "200", "GET"] == 3


def test_a_reply_follows_the_name_and_needs_its_key(site, crash_file):
    client = site.api(api_keys=["secret"])
    client.headers["X-API-Key"] = "secret"
    for _ in range(2):
        model_id = publish(client, crash_file)
        assert [client.get(FEED).headers["x-model-id"] for _ in range(2)] == [model_id] * 2
    refusal(client.get(FEED, headers={"X-API-Key": "wrong"}), 401)
    client.delete("/models/m?all_versions=true")
    refusal(client.get(FEED), 404)


def test_a_small_prediction_is_kept_by_its_version_rows_and_levels(site, crash_file, monkeypatch):
    client, calls, replies = site.api(), [], batching._replies
    monkeypatch.setattr(batching, "_replies", lambda *given: calls.append(1) or replies(*given))

    def ask(**body):
        return client.post("/predict", json={"model": "m", "x": [20]} | body).raise_for_status()

    for _ in range(2):
        model_id = publish(client, crash_file)
        first, *others = ask(), ask(x=[21]), ask(levels=[0.5])
        assert len({reply.content for reply in (first, *others)}) == 3
        assert (ask().content, own(ask())) == (first.content, own(first))
        assert first.json()["model_id"] == model_id
    assert len(calls) == 6


@pytest.mark.slow
def test_a_relative_time_moves_on(client):
    days = [f"2024-01-{day:02}" for day in range(1, 20)]
    body = {"data": {"day": days, "y": [day % 4 for day in range(19)]}, "name": "days", "wait": 60}
    client.post("/fit", json=body).raise_for_status()
    path = "/models/days/predict?from=n%6Fw-1h&to=n%6Fw&points=2"
    first = client.get(path).raise_for_status().json()
    time.sleep(1)
    assert client.get(path).json()[0]["day"] > first[0]["day"]
