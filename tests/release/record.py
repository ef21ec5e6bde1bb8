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

import numpy as np

from tests.app.harness import POSTGRES_URL, Site, ended, fit, submit
from tests.release.surface import surface

PACKAGES = ("hetgp_core", "hetgp_core.sklearn")
ROWS = [
    {"day": "2024-03-04T00:00:00Z", "line": "a", "load": 2.5},
    {"day": "2024-03-20T12:00:00Z", "line": "c", "load": 8},
    {"day": "2024-04-02T06:00:00Z", "line": "b", "load": None},
]
KINDS = {
    "default": {},
    "joint": {"features": ["load"], "noise": "varying", "signal": "varying", "kernel": "matern52"},
    "sampled": {
        "features": ["load"],
        "noise": "varying",
        "signal": "constant",
        "inference": "ep_mc",
    },
}


def plant(rows, first=0, lines="abc"):
    random, step = np.random.default_rng(first), np.arange(first, first + rows)
    load = random.uniform(1, 10, rows).round(2)
    output = np.exp(0.3 * load + 0.2 * (step % 3) + 0.2 * random.standard_normal(rows))
    return {
        "day": [str(np.datetime64("2024-03-01") + day) for day in step],
        "line": [lines[day % len(lines)] for day in step],
        "load": load.tolist(),
        "output": output.round(3).tolist(),
    }


def answers(client, model):
    """Replies by route, which hold nothing that differs from run to run."""
    observed = [row | {"output": 6} for row in ROWS]
    requests = {
        "/predict": {"model": model, "data": observed, "quantiles": [0.1], "gradient": True},
        f"/models/{model}/score": {"data": observed},
    }
    found = {
        path.rpartition("/")[2]: client.post(path, json=body).raise_for_status().json()
        for path, body in requests.items()
    }
    for reply in found.values():
        del reply["model_id"]
    feed = client.get(f"/models/{model}/predict", params={"points": 3})
    return found | {"feed": feed.raise_for_status().json()}


def record(site, folder):
    server = site.serve()
    client = server.client
    dataset = client.post("/datasets", json={"data": plant(40)}).raise_for_status().json()
    source = {"dataset_id": dataset["id"], "target": "output"}
    for name, options in KINDS.items():
        fit(client, json=source | options | {"name": name})
    expected = {"dataset": dataset, "stored": {name: answers(client, name) for name in KINDS}}
    if not POSTGRES_URL:
        for name in KINDS:
            (folder / f"{name}.hetgp").write_bytes(client.get(f"/models/{name}/export").content)
    server.terminate()

    server = site.serve("--no-worker")
    queued = {
        "waiting@1": submit(server.client, source | {"name": "waiting"}),
        "default@2": submit(server.client, {"data": plant(4, 40, "ad")}, "/models/default/update"),
        "joint@2": submit(server.client, {"data": plant(4, 40)}, "/models/joint/update"),
    }
    server.terminate()
    name = _dump(site, folder)

    client = site.serve().client
    assert all(ended(client, job)["status"] == "succeeded" for job in queued.values())
    expected |= {"jobs": queued, "queued": {model: answers(client, model) for model in queued}}
    (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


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
    (target / "surface.txt").write_text("\n".join(sorted(surface(PACKAGES))) + "\n")
