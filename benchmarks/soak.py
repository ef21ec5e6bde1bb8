"""Thousands of updates with predictions beside them, and three versions kept. Does anything grow?

    python -m benchmarks.soak [--updates 5000] [--minutes 60] [--postgres URL]

With --postgres, which names a server on which a database may be made, SQLite and PostgreSQL run
side by side. Two clients each update a model of their own, adding a row to a rolling window of 50.
Ended jobs are kept for 20 seconds. Memory is that of the service and its fork server.
"""

import argparse
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from tests.app.harness import Site, fit, metrics, wave

WINDOW, REPORTS, NAMES = 50, 20, ("a", "b")
HEADING = (
    "database   updates memory MB  files  database MB  update ms  predict ms  failed  yardstick ms"
)
SLOTS = {"fit_slots": len(NAMES), "small_fit_values": 0}
KEEPING = {"keep_versions": 3, "keep_jobs_days": 20 / 86_400}


def yardstick():
    """The milliseconds of a fixed piece of work, which show a change in the machine's own speed."""
    started = time.thread_time()
    sum(range(10**6))
    return 1000 * (time.thread_time() - started)


def soak(site, updates, deadline):
    server, random = site.serve(**KEEPING, **SLOTS), np.random.default_rng(0)
    client, process = server.client, psutil.Process(server.pid)
    for name in NAMES:
        fit(client, json=wave(WINDOW, name=name))
    failures, latencies, done = Counter(), [], threading.Event()

    def predict():
        while not done.wait(0.3):
            reply = client.post("/predict", json={"model": "a", "x": [random.uniform()]})
            latencies.append(reply.elapsed.total_seconds())
            failures.update([] if reply.is_success else [reply.text])

    def update(name):
        x = random.uniform()
        rows = {"x": [x], "y": [np.sin(6 * x) + 0.1 * random.normal()]}
        options = {"keep_last": WINDOW, "optimize": False, "wait": 60}
        reply = client.post(f"/models/{name}/update", json=rows | options)
        failures.update([] if reply.json()["status"] == "succeeded" else [reply.text])
        return reply.elapsed.total_seconds()

    def keep_updating(name):
        count = updates // REPORTS // len(NAMES)
        return [update(name) for _ in range(count) if time.perf_counter() < deadline]

    database, total = site.database_url.get_backend_name(), 0
    with ThreadPoolExecutor(1) as beside, ThreadPoolExecutor(len(NAMES)) as pool:
        predicting = beside.submit(predict)
        try:
            for _ in range(REPORTS):
                seconds = np.concatenate(list(pool.map(keep_updating, NAMES)))
                total += len(seconds)
                if not (len(seconds) and latencies):
                    continue
                memory = sum(own.memory_info().rss for own in (process, *process.children()))
                print(
                    f"{database:10} {total:7} {memory / 2**20:9.1f} {process.num_fds():6}"
                    f" {metrics(client)['hetgp_database_bytes',] / 2**20:12.1f}"
                    f" {1000 * np.median(seconds):10.0f} {1000 * np.median(latencies):11.1f}"
                    f" {failures.total():7} {yardstick():13.1f}",
                    flush=True,
                )
                latencies.clear()
        finally:
            done.set()
        predicting.result()
    print(f"{database}: {client.get('/models').json()['total']} versions left", *failures, sep="\n")
    server.terminate()
    server.lines.clear()  # or the harness would print them


def run(postgres, updates, deadline):
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), postgres=postgres) as site:
        soak(site, updates, deadline)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=5000)
    parser.add_argument("--minutes", type=float, default=60, help="stop early after this long")
    parser.add_argument("--postgres")
    arguments, started = parser.parse_args(), time.perf_counter()
    databases, deadline = {None, arguments.postgres}, started + 60 * arguments.minutes
    print(HEADING)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda postgres: run(postgres, arguments.updates, deadline), databases))
    print(f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
