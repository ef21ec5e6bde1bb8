"""Thousands of updates with predictions beside them, and three versions kept. Does anything grow?

    python -m benchmarks.soak [--updates 5000] [--postgres URL]

With --postgres, which names a server on which a database may be made, SQLite and PostgreSQL run
side by side. Each update adds a row to a rolling window of 50. Ended jobs are kept for 20 seconds.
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

WINDOW, REPORTS, IN_FLIGHT = 50, 10, 2
KEEPING = {"keep_versions": 3, "keep_jobs_days": 20 / 86_400}


def soak(site, updates):
    server, random = site.serve(**KEEPING), np.random.default_rng(0)
    client, process = server.client, psutil.Process(server.pid)
    fit(client, json=wave(WINDOW, name="m"))
    failures, latencies, done = Counter(), [], threading.Event()

    def predict():
        while not done.wait(0.2):
            reply = client.post("/predict", json={"model": "m", "x": [random.uniform()]})
            latencies.append(reply.elapsed.total_seconds())
            failures.update([] if reply.is_success else [reply.text])

    def update(x):
        rows = {"x": [x], "y": [np.sin(6 * x) + 0.1 * random.normal()]}
        options = {"keep_last": WINDOW, "optimize": False, "wait": 60}
        reply = client.post("/models/m/update", json=rows | options)
        failures.update([] if reply.json()["status"] == "succeeded" else [reply.text])
        return reply.elapsed.total_seconds()

    name = site.database_url.get_backend_name()
    with ThreadPoolExecutor(1) as beside, ThreadPoolExecutor(IN_FLIGHT) as pool:
        predicting = beside.submit(predict)
        try:
            for part in range(1, REPORTS + 1):
                seconds = list(pool.map(update, random.uniform(size=updates // REPORTS).tolist()))
                memory = sum(own.memory_info().rss for own in (process, *process.children()))
                print(
                    f"{name:10} {part * len(seconds):7} {memory / 2**20:9.1f} {process.num_fds():6}"
                    f" {metrics(client)['hetgp_database_bytes',] / 2**20:12.1f}"
                    f" {1000 * np.median(seconds):10.0f} {1000 * np.median(latencies):11.1f}"
                    f" {failures.total():7}",
                    flush=True,
                )
                latencies.clear()
        finally:
            done.set()
        predicting.result()
    server.lines.clear()
    print(f"{name}: {client.get('/models').json()['total']} versions left", *failures, sep="\n")


def run(postgres, updates):
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), postgres=postgres) as site:
        soak(site, updates)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=5000)
    parser.add_argument("--postgres")
    arguments, started = parser.parse_args(), time.perf_counter()
    databases = {None, arguments.postgres}
    print("database   updates memory MB  files  database MB  update ms  predict ms  failed")
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda postgres: run(postgres, arguments.updates), databases))
    print(f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
