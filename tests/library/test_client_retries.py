"""What `hetgp.Client` sends again, and what it makes of the answers."""

import base64

import httpx
import pytest

import hetgp

LOST = httpx.ReadError("reset")
ROWS = {"x": [1, 2, 3], "y": [2, 4, 7]}
MODEL = {"id": "model_2", "live": True}
JOB = {"id": "job_1", "error": None, "warnings": [], "progress": {"fraction": 0, "stage": ""}}
RUNNING, DONE = JOB | {"status": "running"}, JOB | {"status": "succeeded", "model_id": "model_2"}


@pytest.fixture
def scripted(monkeypatch):
    """Gives a client whose requests get these answers in turn, and the list of its requests."""
    clock = [1.0]
    monkeypatch.setattr("hetgp.client.connection.time", Clock(clock))

    def make(*answers, url="http://service.invalid", key=None, slow=0):
        left, seen = list(answers), []

        def answer(request):
            seen.append(request)
            clock[0] += slow
            given = left.pop(0) if len(left) > 1 else left[0]
            if isinstance(given, Exception):
                raise given
            if isinstance(given, int):
                return httpx.Response(given, text="<html>nginx</html>")
            return httpx.Response(given[0], json=given[1])

        client = hetgp.Client(url, key)
        http = client._connection.http
        http._transport, http._mounts = httpx.MockTransport(answer), {}
        return client, seen

    return make


class Clock:
    def __init__(self, now):
        self.now = now

    def monotonic(self):
        return self.now[0]

    def sleep(self, seconds):
        self.now[0] += seconds


def test_a_fit_outlasts_a_restart_behind_a_proxy_as_one_job(scripted):
    client, seen = scripted(502, LOST, 504, (202, RUNNING), 502, (200, DONE), 502, (200, MODEL))
    assert client.fit(ROWS, live="if_no_worse") == MODEL | {"live_reason": None}
    posts = [request for request in seen if request.method == "POST"]
    assert len(posts) == 4
    assert len({request.headers["Idempotency-Key"] for request in posts}) == 1
    assert b"if_no_worse" in posts[-1].read()


def test_patience_starts_at_the_first_failure_and_ends(scripted):
    assert scripted(504, (200, MODEL), slow=310)[0].describe("sales") == MODEL
    client, seen = scripted((202, RUNNING), 502)
    with pytest.raises(hetgp.ServiceError, match=r"job job_1, which may still finish\. 502 Bad"):
        client.fit(ROWS)
    assert 5 < len(seen) < 20


def test_a_repeated_delete_removes_one_version(scripted):
    gone = 404, {"detail": "There is no model."}
    client, seen = scripted((200, MODEL), 502, gone)
    client.delete("sales")
    assert [r.url.path for r in seen if r.method == "DELETE"] == ["/models/model_2"] * 2
    with pytest.raises(hetgp.ServiceError, match="no model"):
        scripted((200, MODEL), 503, gone)[0].delete("sales")


def test_a_create_only_watch_knows_its_own_lost_try(scripted):
    taken, own = (412, {"detail": "The name is taken."}), {"query": "up"}
    client, seen = scripted(LOST, taken, (200, own))
    assert client.watch("api", "up", replace=False) == own
    assert seen[0].headers["If-None-Match"] == "*"
    for answers in [(taken, (200, own)), (LOST, taken, (200, {"query": "down"}))]:
        with pytest.raises(hetgp.ServiceError, match="taken"):
            scripted(*answers)[0].watch("api", "up", replace=False)


def test_the_key_goes_beside_a_proxys_password(scripted):
    url = "http://ann:s%40fe@service.invalid/gp"
    client, seen = scripted((200, MODEL), LOST, url=url, key="secret")
    client.describe("sales")
    assert seen[0].url.path == "/gp/models/sales"
    assert seen[0].headers["X-API-Key"] == "secret"
    assert seen[0].headers["Authorization"] == f"Basic {base64.b64encode(b'ann:s@fe').decode()}"
    with pytest.raises(hetgp.ServiceError, match=r"at http://service\.invalid/gp"):
        client.describe("sales")
