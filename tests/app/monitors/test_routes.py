"""The routes, with no worker, and with a stand-in for the ways in which a server can go wrong."""

import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.monitors.checking import check
from app.monitors.labels import labels_of, name_of
from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import monitors
from app.store.database import Database
from tests.app.harness import metrics, refusal
from tests.app.prometheus import REMARK

BODY = {"query": "load", "step": "1m", "history": "1h"}
AWKWARD = {"monitor": "theirs", "exported_monitor": "x", "a.b": "é", "path": 'C:\\"x"}\nup 1'}


def read_now(site):
    database = Database(settings := Settings(**site.settings))
    with database.read() as connection:
        monitor = Monitor(monitors.get(connection, "m"))
    check(database, settings, monitor)
    database.close()


def test_with_no_prometheus_the_setting_is_named(site):
    client = site.api()
    assert "HETGP_PROMETHEUS_URL" in refusal(client.put("/monitors/m", json=BODY), 409)
    assert client.get("/monitors").json()["items"] == []
    assert metrics(client, "/metrics/monitors") == {}


def test_put_replace_and_delete(site, stand_in, crash_file):
    client = site.api()
    made = client.put("/monitors/m", json={"query": "load"})
    defaults = {"step": "5m", "history": "28d", "level": 0.99, "state": "starting"}
    assert (made.status_code, made.json() | defaults) == (201, made.json())
    assert "JSON" in refusal(client.put("/monitors/m", content="query=load"), 422)
    again = client.put("/monitors/m", content='{"query": "load"}')
    assert (again.status_code, again.json()) == (200, made.json())
    assert client.put("/monitors/m", json=BODY).json()["step"] == "1m"
    assert [item["history"] for item in client.get("/monitors").json()["items"]] == ["1h"]
    assert client.get("/page/monitors/m").json()["items"] == []
    assert metrics(client)["hetgp_monitors", "starting"] == 1
    read_now(site)
    assert client.delete("/monitors/m").status_code == 204
    refusal(client.get("/monitors/m"), 404)
    assert site.sql("SELECT count(*) FROM blobs") == [(0,)]

    client.post("/models/import?name=m", content=crash_file)
    assert "already" in refusal(client.put("/monitors/m", json=BODY), 409)
    for bad in ({"step": "5"}, {"step": "0s"}, {"level": 1}, {"timezone": "../x"}, {"url": "x"}):
        assert next(iter(bad)) in refusal(client.put("/monitors/n", json=BODY | bad), 422)


def test_a_request_can_ask_to_create_only(site, stand_in):
    client, only = site.api(), {"If-None-Match": "*"}
    assert client.put("/monitors/m", json=BODY, headers=only).status_code == 201
    for body in (BODY, {"query": "other"}):
        assert "already" in refusal(client.put("/monitors/m", json=body, headers=only), 412)
    assert client.get("/monitors/m").json()["query"] == "load"


def test_labels_stay_text_and_never_clash(site, stand_in):
    stand_in.series = [AWKWARD | {"__name__": name} for name in ("first", "second")]
    client = site.api()
    client.put("/monitors/m", json=BODY).raise_for_status()
    read_now(site)
    families = text_string_to_metric_families(client.get("/metrics/monitors").text)
    observed = [s.labels for f in families for s in f.samples if s.name == "hetgp_observed"]
    renamed = {"exported_exported_monitor": "theirs", "exported_monitor": "x", "a_b": "é"}
    own = {"monitor": "m", "path": AWKWARD["path"], **renamed}
    assert observed == [own | {"metric": "first"}, own | {"metric": "second"}]
    assert labels_of(name_of(AWKWARD)) == AWKWARD
    assert client.get("/monitors/m").json()["warnings"] == [f"Prometheus warns: {REMARK}"]


def slow(_request):
    time.sleep(1.5)
    return 200, {}, b""


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (slow, "within 1 s"),
        (lambda _: (307, {"Location": "/elsewhere"}, b""), "redirects"),
        (lambda _: (200, {}, b"<html>"), "not as Prometheus does"),
        (lambda _: (503, {}, b'{"status": "error", "error": "hunter2 timed out"}'), "timed out"),
    ],
)
def test_a_server_that_goes_wrong_is_named_without_its_password(
    site, stand_in, capsys, fault, said
):
    site.settings["prometheus_timeout_seconds"] = 1
    client = site.api()
    client.put("/monitors/m", json=BODY).raise_for_status()
    stand_in.fault, stand_in.requests = fault, 0
    detail = refusal(client.put("/monitors/n", json=BODY), 503)
    assert stand_in.requests == 1
    read_now(site)
    monitor = client.get("/monitors/m").json()
    assert (monitor["state"], monitor["last_error"]) == ("stale", detail)
    assert said in detail
    assert "hunter2" not in detail + capsys.readouterr().err
    stand_in.fault = None
    read_now(site)
    assert client.get("/monitors/m").json()["last_error"] is None
