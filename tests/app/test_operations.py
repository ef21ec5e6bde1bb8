"""Probes, metrics, /docs, migrations, and the manual's list of settings."""

import re

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app import startup
from app.errors import DiskFull, StartupError
from app.settings import Settings
from app.store import blobs, health, schema
from app.store.database import Database
from tests.app.harness import ROOT, ended, metrics, refusal, submit, wave


def test_probes(client):
    assert client.get("/health").json()["status"] == "ok"
    assert (client.head("/health").status_code, client.head("/health").content) == (200, b"")
    assert client.get("/ready").json() == {"status": "ready", "workers": 1}


def test_metrics_count_requests_by_route_and_show_the_queue(site):
    client = site.api()
    for name in ("a", "b", "c"):
        submit(client, wave())
        client.get(f"/models/{name}")
    site.sql(
        "UPDATE jobs SET status = 'succeeded', started_at = 10, finished_at = 12, fell_back = true "
        "WHERE id = (SELECT min(id) FROM jobs)"
    )
    client.post("/predict")
    found = metrics(client)
    assert found["hetgp_requests_total", "/predict", "422", "POST"] == 1
    assert found["hetgp_requests_total", "/models/{model}", "404", "GET"] == 3
    assert found["hetgp_request_duration_seconds_count", "/fit", "POST"] == 3
    assert (found["hetgp_queue_depth",], found["hetgp_workers",]) == (2, 0)
    buckets = [found["hetgp_fit_duration_seconds_bucket", bound] for bound in ("1.0", "3.0")]
    assert (buckets, found["hetgp_fit_duration_seconds_sum",]) == ([0, 1], 2)
    assert found["hetgp_fit_fallbacks_total",] == 1


def test_unknown_routes_and_crashes_are_problem_documents_too(site, monkeypatch):
    client = site.api()
    assert "/docs" in refusal(client.get("/nowhere"), 404)
    assert "PUT" in refusal(client.put("/fit"), 405)
    monkeypatch.setattr("app.store.jobs.page", lambda *_, **__: 1 / 0)
    reply = client.get("/jobs")
    assert "division" not in refusal(reply, 500)
    assert reply.json()["request_id"] == reply.headers["x-request-id"]


def test_docs_load_nothing_from_elsewhere(client):
    page = client.get("/docs").text
    assert "//" not in page
    for link in re.findall(r'(?:src|href)="([^"]+)"', page):
        assert client.get(link).status_code == 200


def test_every_route_is_described_and_every_example_works(client):
    paths = client.get("/openapi.json").json()["paths"]
    tried = set()
    for path in sorted(paths, key=lambda path: path != "/fit"):
        for method, operation in paths[path].items():
            assert operation["summary"], path
            assert operation["description"], path
            body = operation.get("requestBody", {}).get("content", {}).get("application/json")
            if body is None:
                continue
            examples = [example["value"] for example in body.get("examples", {}).values()]
            assert examples, f"{path} has no example"
            named = [p for p in operation.get("parameters", []) if p["in"] == "path"]
            url = path.format(**{p["name"]: p["schema"]["examples"][0] for p in named})
            for example in examples:
                reply = client.request(method, url, json=example)
                if path.startswith("/monitors"):  # valid, but this service has no Prometheus
                    assert "HETGP_PROMETHEUS_URL" in refusal(reply, 409)
                    continue
                if path.endswith("/forecast"):  # valid, but `demo` is no series
                    assert "only a series has a forecast" in refusal(reply, 422)
                    continue
                if "cutoffs" in example:  # likewise
                    assert "no one time" in refusal(reply, 422)
                    continue
                assert reply.is_success, (path, reply.text)
                if reply.status_code == 202:
                    assert ended(client, reply.json()["id"])["status"] == "succeeded"
            tried.add(path)
    assert tried >= {"/fit", "/predict", "/datasets", "/models/{model}/update"}


def test_the_migrations_build_the_schema_that_the_code_uses(site):
    settings = Settings(**site.settings)
    startup.prepare(settings)
    database = Database(settings)
    with database.read() as connection:
        ours = {"include_name": lambda name, kind, _: kind != "table" or name in schema.metadata}
        context = MigrationContext.configure(connection, opts=ours)
        assert compare_metadata(context, schema.metadata) == []
    database.close()

    site.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StartupError, match="newer hetgp"):
        startup.prepare(settings)


def test_after_a_full_disk_it_is_not_ready_until_a_large_write_fits(tmp_path):
    settings = Settings(data_dir=tmp_path)
    startup.prepare(settings)
    database = Database(settings)

    def allow_pages(count):
        with database.read() as connection:  # the pool's only one
            connection.exec_driver_sql(f"PRAGMA max_page_count = {count}")

    allow_pages(200)
    health.check(database)
    with pytest.raises(DiskFull), database.write() as connection:
        blobs.put(connection, "large", bytes(2**20))
    with pytest.raises(DiskFull):
        health.check(database)
    allow_pages(10**6)
    health.check(database)
    database.close()


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs" / "deployment.md").read_text()
    listed = set(re.findall(r"^\| `HETGP_(\w+)`", manual, re.MULTILINE))
    assert listed == {name.upper() for name in Settings.model_fields}
