"""Record what a release stores and answers: ``python -m tests.release.record FOLDER``.

Run it once, on the released commit. Run it again with HETGP_TEST_POSTGRES_URL set, for the
PostgreSQL dump. A release's folder is never made again.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hetgp
from tests.app.harness import POSTGRES_URL, Site, ended, fit, submit
from tests.app.prometheus import StandIn, monitor_when, serving
from tests.release.samples import answers, flights, meters, orders, stored_monitors
from tests.release.series_samples import SERIES as SERIES_MODELS
from tests.release.series_samples import series_answers
from tests.release.surface import surface
from tests.release.table_samples import TABLES, table_answers

SERIES = {"time": "day", "by": "line", "timezone": "Europe/Berlin", "holidays": "DE"}
MONITOR = {"query": "load", "step": "1m", "history": "1h"}


def record(site, folder):
    with serving(StandIn()) as port:
        server = site.serve(prometheus_url=f"http://127.0.0.1:{port}")
        client = server.client
        client.put("/monitors/watched", json=MONITOR).raise_for_status()
        monitor_when(client, "watched", lambda monitor: monitor["state"] == "ok")
        dataset = client.post("/datasets", json={"data": orders(150)}).raise_for_status().json()
        fits = {
            "table": {"dataset_id": dataset["id"]},
            "series": {"data": meters(0, 480)} | SERIES,
            "pair": {"data": flights(2100)},
        }
        files = {}
        for name, body in fits.items():
            fit(client, json=body | {"name": name, "target": "output"})
            files[name] = answers(client, name)
            if not POSTGRES_URL:
                exported = client.get(f"/models/{name}/export").content
                (folder / f"{name}.hetgp").write_bytes(exported)
        client.delete("/models/pair").raise_for_status()  # it is large, and its file is enough
        server.terminate()
    stored = {name: files[name] for name in ("table", "series")}
    expected = {"dataset": dataset, "stored": stored, "monitors": stored_monitors(site)}

    server = site.serve("--no-worker")
    waiting = {"target": "output", "name": "waiting"}
    queued = {
        "waiting@1": submit(server.client, fits["table"] | waiting),
        "table@2": submit(server.client, {"data": orders(4, 1)}, "/models/table/update"),
        "series@2": submit(server.client, {"data": meters(480, 484)}, "/models/series/update"),
    }
    server.terminate()
    name = _dump(site, folder)

    client = site.serve().client
    assert all(ended(client, job)["status"] == "succeeded" for job in queued.values())
    # A later release may fit them better, so their numbers are not kept.
    fitted = {model: {"model": answers(client, model)["model"]} for model in queued}
    expected |= {"files": files, "jobs": queued, "queued": fitted}
    (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


def record_models(folder, samples, answers_of):
    folder.mkdir()
    answered = {}
    for fit_one in samples:
        fit_one().save(file := folder / f"{fit_one.__name__}.hetgp")
        answered[file.stem] = answers_of(hetgp.load(file))
    (folder / "answers.json").write_text(json.dumps(answered) + "\n")


def _dump(site, folder):
    if POSTGRES_URL:
        url = site.database_url.set(drivername="postgresql").render_as_string(False)
        command = ["pg_dump", "--no-owner", "--no-privileges", "--inserts", url]
        name, file, content = "postgresql", "postgresql.sql.gz", subprocess.check_output(command)
    else:
        copy = site.folder / "copy"
        subprocess.check_call([sys.executable, "-c", _COPY, site.file, copy])
        name, file, content = "sqlite", "hetgp.sqlite3.gz", copy.read_bytes()
    (folder / file).write_bytes(gzip.compress(content, mtime=0))
    return name


_COPY = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute('VACUUM INTO ?', sys.argv[2:])"

if __name__ == "__main__":
    target, scratch = Path(sys.argv[1]), tempfile.mkdtemp()
    with Site(Path(scratch)) as site:
        record(site, target)
    shutil.rmtree(scratch)
    if not POSTGRES_URL:
        record_models(target / "series", SERIES_MODELS, series_answers)
        record_models(target / "tables", TABLES, table_answers)
    (target / "surface.txt").write_text("\n".join(sorted(surface())) + "\n")
