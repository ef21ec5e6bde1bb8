"""Which version a name serves, and the record of how its bands hold."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hetgp
from app.settings import Settings
from app.store import monitors
from app.store.database import Database
from tests.app.harness import ROOT, ended, fit, metrics, refusal, submit, until, wave
from tests.app.neighbours import program
from tests.app.panels import DAYS, ITEMS, OPTIONS, body, sales
from tests.app.steering import SteeredSite, held
from tests.release.test_releases import FIXTURES, restore

NEW_ROW = {"x": [0.5], "y": [0.1]}


def rows_of(body, scale=1):
    return {"x": body["x"], "y": [scale * y for y in body["y"]]}


def file_of(body):
    options = {name: value for name, value in body.items() if name not in ("x", "y")}
    hetgp.fit(rows_of(body), **options).save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def file():
    return file_of(wave())


def publish(client, file, name="m", **options):
    reply = client.post("/models/import", params={"name": name, **options}, content=file)
    return reply.raise_for_status().json()


def set_live(client, version, name="m"):
    return client.put(f"/models/{name}/live", json={"version": version})


def serving(client, name="m"):
    model_id = client.post("/predict", json={"model": name, "x": [0.5]}).json()["model_id"]
    return client.get(f"/models/{model_id}").json()["version"]


def live_versions(client, name="m"):
    listed = client.get("/models", params={"name": name}).json()["items"]
    return [model["version"] for model in listed if model["live"]]


def test_a_name_serves_its_live_version_and_falls_back_to_the_one_before(site, file):
    client, other = site.api(), site.api()
    shown = [publish(client, file, live=live)["live"] for live in (True, True, False, True)]
    assert (shown, serving(other)) == ([True, True, False, True], 4)
    assert set_live(client, 1).json()["live"]
    assert (serving(client), live_versions(client)) == (1, [1])
    until(lambda: serving(other) == 1)
    for fallback in (4, 2):  # never 3, which was never live
        client.delete("/models/m").raise_for_status()
        assert serving(client) == fallback
    client.delete("/models/m").raise_for_status()
    assert "no live version" in refusal(client.get("/models/m"), 404)
    assert serving(client, "m@3") == 3
    client.delete("/models/m?all_versions=true").raise_for_status()
    assert client.get("/models").json()["total"] == 0


def test_retention_spares_the_live_version_and_bad_requests_change_nothing(site, file):
    client = site.api(keep_versions=1, api_keys="write", read_keys="read")
    client.headers["X-API-Key"] = "write"
    first = publish(client, file)
    for _ in range(2):
        publish(client, file, live="false")
    assert [model["version"] for model in client.get("/models").json()["items"]] == [3, 1]
    refusal(set_live(client, 2), 404)
    refusal(set_live(client, 3, "other"), 404)
    for version, name in [(0, "m"), (True, "m"), (2**40, "m"), (3, "m@3"), (3, first["id"])]:
        refusal(set_live(client, version, name), 422)
    assert "live" in refusal(client.post("/fit", json=wave(name="m", live="maybe")), 422)
    assert "name" in refusal(client.post("/fit", json=wave(live="if_no_worse")), 422)
    client.headers["X-API-Key"] = "read"
    refusal(set_live(client, 3), 403)
    assert live_versions(client) == [1]


def test_versions_that_were_held_back_do_not_push_out_the_one_to_go_back_to(site, file):
    client = site.api(keep_versions=2)
    for live in ("true", "true", "false", "false", "true"):
        publish(client, file, live=live)
    assert [model["version"] for model in client.get("/models").json()["items"]] == [5, 4, 2]
    client.delete("/models/m").raise_for_status()
    assert live_versions(client) == [2]


@pytest.mark.slow
def test_changes_at_once_leave_exactly_one_live_version(site, file):
    clients = [site.api() for _ in range(2)]
    for _ in range(6):
        publish(clients[0], file)

    def change(number):
        client = clients[number % 2]
        if number % 8 == 7:
            publish(client, file)
        else:
            set_live(client, 1 + number % 6).raise_for_status()
        return len(live_versions(client))

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(change, range(64))) == {1}
    (live,) = live_versions(clients[0])
    until(lambda: {serving(client) for client in clients} == {live})


CRASH = """
import os, signal
from app.settings import Settings
from app.store import models
from app.store.database import Database
with Database(Settings()).write() as connection:
    models.set_live(connection, "m", 1)
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.slow
def test_a_crash_during_a_change_leaves_the_old_version_live(site, file):
    client = site.api()
    publish(client, file), publish(client, file)
    assert site.start([sys.executable, "-c", CRASH]).exit_code() == -9
    assert live_versions(client) == [2]
    assert set_live(client, 1).json()["live"]


@pytest.mark.slow
def test_an_old_database_has_each_names_newest_version_live(site):
    restore(site, FIXTURES / "release3")
    site.sql(
        "INSERT INTO models SELECT 'model_' || substr(id, 8) || '0', series, version + 1, NULL, "
        "parent_id, description, encoding, created_at FROM models WHERE series = 'table'"
    )
    listed = site.api().get("/models").json()["items"]
    newest = {model["name"]: model for model in sorted(listed, key=lambda m: m["version"])}
    assert len(listed) > len(newest)
    assert all(m["live"] == (m["name"] is not None and m is newest[m["name"]]) for m in listed)


@pytest.mark.slow
def test_an_update_of_a_name_builds_on_the_live_version(client):
    first = fit(client, json=wave(name="base"))
    job = ended(client, submit(client, wave(rows=40, name="base", live=False)))
    assert (job["live"], serving(client, "base")) == (False, 1)
    assert "live=false" in job["reason"]
    third = fit(client, "/models/base/update", json=NEW_ROW)
    assert (third["parent_id"], third["rows"], third["live"]) == (first["id"], 31, True)
    fourth = fit(client, "/models/base@2/update", json=NEW_ROW | {"live": "false"})
    assert (fourth["rows"], fourth["live"]) == (41, False)


@pytest.mark.slow
def test_a_version_that_is_clearly_worse_is_held_back(client):
    def retrain(path, request):
        return ended(client, submit(client, request | {"live": "if_no_worse"}, path))

    assert retrain("/fit", wave(rows=60, name="weekly"))["live"]
    more = wave(rows=20, seed=1)
    assert retrain("/models/weekly/update", rows_of(more))["live"]
    job = retrain("/fit", wave(name="weekly") | rows_of(wave(rows=60), 12))
    assert (job["status"], job["live"], serving(client, "weekly")) == ("succeeded", False, 2)
    assert job["reason"] in job["warnings"]
    wrong = file_of(wave() | rows_of(wave(rows=60), 12))
    imported = publish(client, wrong, "weekly", live="if_no_worse")
    assert (imported["live"], imported["warnings"][-1]) == (False, job["reason"])
    same = client.get("/models/weekly/export").content
    assert publish(client, same, "weekly", live="if_no_worse")["live"]


@pytest.mark.slow
def test_going_back_during_an_update_moves_it_to_that_version(tmp_path):
    with SteeredSite(tmp_path) as site:
        client = site.serve().client
        first = fit(client, json=wave(name="m"))
        fit(client, json=wave(rows=40, name="m"))
        with site.told_to("hold", "update"):
            held(client, job_id := submit(client, NEW_ROW, "/models/m/update"))
            set_live(client, 1).raise_for_status()
        assert ended(client, job_id)["live"]
        assert client.get("/models/m").json()["parent_id"] == first["id"]


@pytest.mark.slow
def test_scored_and_added_rows_are_judged_as_they_were_predicted_before(client):
    name = 'a "quoted" name'
    path = f"/models/{name}"
    assert fit(client, json=wave(rows=60, name=name))["recent"] is None
    client.post(f"{path}/score", json=rows_of(wave(rows=60)))  # which the model has seen
    assert client.get(path).json()["recent"] is None
    usual, shifted = rows_of(wave(rows=40, seed=1)), rows_of(wave(rows=10, seed=2))
    shifted["y"] = [y + 5 for y in shifted["y"]]
    scores = client.post(f"{path}/score", json=usual).json()
    both = {key: usual[key] + shifted[key] for key in usual}
    before = client.post("/predict", json={"model": name, "x": both["x"]}).json()
    recent = fit(client, f"{path}/update", json=both)["recent"]  # 40 of them for the second time
    assert recent == {
        "rows": 50,
        "coverage": pytest.approx(0.8 * scores["coverage"]),
        "bias": pytest.approx(np.mean(before["mean"]) - np.mean(both["y"]), rel=1e-5),
    }
    client.post(f"{path}@1/score", json=rows_of(wave(seed=3)))  # no longer the live version
    gauges = metrics(client)
    assert gauges["hetgp_model_coverage", name] == recent["coverage"]
    assert gauges["hetgp_model_coverage_rows", name] == 50
    client.post(f"{path}/score", json=rows_of(wave(rows=3000, seed=4)))
    assert client.get(path).json()["recent"]["rows"] == 1000
    client.delete(f"{path}?all_versions=true")
    assert ("hetgp_model_coverage", name) not in metrics(client)


@pytest.mark.slow
def test_an_update_of_some_shards_is_judged_too(client):
    fit(client, json=body(sales(), name="shop", **OPTIONS))
    update = body(sales([0, ITEMS - 1], [DAYS]))
    assert fit(client, "/models/shop/update", json=update)["recent"]["rows"] == 2
    update = body(sales([7], [DAYS]), live="if_no_worse")
    job = ended(client, submit(client, update, "/models/shop/update"))
    assert "its loss differs from the live one's" in job["reason"]
    checked = client.get(f"/models/{job['model_id']}").json()
    assert (checked["recent"]["rows"], checked["live"]) == (3, job["live"])


@pytest.mark.slow
def test_the_example_alert_rule():
    command = [program("promtool"), "test", "rules", "model-alerts.test.yml"]
    subprocess.run(command, cwd=ROOT / "examples", check=True)


def test_a_monitors_model_cannot_be_deleted_from_under_it(site, file):
    client = site.api()
    old, current = (publish(client, file)["id"] for _ in range(2))
    record = monitors.MonitorRecord(name="m", definition={}, warnings={}, model_ids=[old, current])
    database = Database(Settings(**site.settings))
    with database.write() as connection:
        monitors.add(connection, record)
    database.close()
    for path in ("/models/m", "/models/m@1?all_versions=true"):
        assert "The monitor 'm' uses this model" in refusal(client.delete(path), 409)
    assert client.delete("/models/m@1").status_code == 204
