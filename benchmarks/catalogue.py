"""Many daily series through the service: the fit by shards, an update, and a cold forecast.

    python -m benchmarks.catalogue [--series 1000,10000] [--rows 1000] [--workers 2]
    python -m benchmarks.catalogue --series 400 --workers 1,2    # with HETGP_TEST_POSTGRES_URL
    python -m benchmarks.catalogue --autoets 100                 # needs statsforecast

The series are stores times products, each with a weekly and a yearly season, a random walk and
Poisson noise. A run is one API process and so many workers of one slot. `--parts` cancels the fit
once that many shards are done, and projects its time from theirs. Imports are in the functions,
so that `--autoets` runs where only statsforecast is installed.
"""

import argparse
import io
import os
import re
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

PRODUCTS, START = 100, np.datetime64("2021-01-01")


def units(series, rows):
    """(series, rows)"""
    random, day = np.random.default_rng(0), np.arange(rows)
    level = random.normal(3.5, 0.7, (series, 1))
    week = random.uniform(0.1, 0.4, (series, 1)) * np.sin(2 * np.pi * day / 7)
    year = random.uniform(0, 0.3, (series, 1)) * np.sin(2 * np.pi * day / 365.25)
    walk = random.normal(0, 0.01, (series, rows)).cumsum(axis=1)
    return random.poisson(np.exp(level + week + year + walk))


def csv_of(series, rows):
    import polars as pl

    number = pl.int_range(series * rows, eager=True) // rows
    table = {
        "day": np.tile(START + np.arange(rows), series),
        "store": "store " + (number // PRODUCTS).cast(pl.String),
        "product": "product " + (number % PRODUCTS).cast(pl.String),
        "units": units(series, rows).ravel(),
    }
    return pl.DataFrame(table).write_csv().encode()


def autoets(series, rows):
    from statsforecast.models import AutoETS

    sample = units(series, rows).astype(float)
    AutoETS(season_length=7).fit(sample[0, :100])  # so that no compilation is timed
    start = time.perf_counter()
    for y in sample:
        AutoETS(season_length=7).fit(y)
    print(f"AutoETS: {(time.perf_counter() - start) / series:.3f} s a series, on one core")


class Peak(threading.Thread):
    """The most memory that any one process of the service has held."""

    def __init__(self):
        super().__init__(daemon=True)
        self.bytes, self.done = 0, threading.Event()
        self.start()

    def run(self):
        import psutil

        while not self.done.wait(0.25):
            for process in psutil.Process().children(recursive=True):
                with suppress(OSError, TypeError):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    self.bytes = max(
                        self.bytes, 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
                    )


def fit(client, file, parts):
    """The seconds of reading the table, of the shared parts and of the shards; and if it ended."""
    options = {"name": "catalogue", "target": "units", "time": "day", "by": "store,product"}
    start = time.perf_counter()
    job = client.post("/fit", params=options, content=file).raise_for_status().json()
    queued, split = time.perf_counter(), None
    while job["status"] in ("queued", "running"):
        job = client.get(f"/jobs/{job['id']}", params={"wait": 0.25}).json()
        if counts := re.match(r"(\d+) of (\d+)", job["progress"]["stage"]):
            split, (done, count) = split or time.perf_counter(), map(int, counts.groups())
            if parts and done >= parts:
                shards = (time.perf_counter() - split) * count / done
                client.delete(f"/jobs/{job['id']}")
                return queued - start, split - queued, shards, False
    assert job["status"] == "succeeded", job
    split = split or queued
    return queued - start, split - queued, time.perf_counter() - split, True


def stored_bytes(site):
    (blobs,) = site.sql("SELECT sum(length(content)) FROM blobs")[0]
    texts = "length(CAST(description AS text)) + length(CAST(encoding AS text))"
    return int(blobs) + int(site.sql(f"SELECT sum({texts}) FROM models")[0][0])


def after_the_fit(site, client, rows):
    import hetgp
    from tests.app import harness

    def timed(work, *arguments, **options):
        start = time.perf_counter()
        work(*arguments, **options)
        return time.perf_counter() - start

    one, whole = {"store": "store 0", "product": "product 3"}, stored_bytes(site)
    row = one | {"day": str(START + rows), "units": 30}
    update = timed(harness.fit, client, "/models/catalogue/update", json={"data": [row]})
    print(f"  An update of one series took {update:.1f} s", end=", ")
    print(f"and stored {stored_bytes(site) / whole - 1:.2%} of {whole / 2**20:.0f} MB.")
    at = {f"at.{name}": value for name, value in one.items()}
    cold = timed(lambda: client.get("/models/catalogue/forecast", params=at).raise_for_status())
    file = client.get("/models/catalogue/export").raise_for_status().content
    everything = timed(hetgp.load, io.BytesIO(file))
    print(f"  A cold forecast of one series took {cold:.2f} s, and loading all {everything:.2f} s.")


def run(series, rows, workers, parts):
    from tests.app import harness

    file, peak = csv_of(series, rows), Peak()
    with tempfile.TemporaryDirectory() as folder, harness.Site(Path(folder)) as site:
        site._end = harness.Process.kill_all  # without its print of the logs
        client = site.serve("--no-worker").client
        for seed, _ in enumerate([site.worker() for _ in range(workers)]):
            harness.fit(client, json=harness.wave(seed=seed))  # waits until one is warm
        reading, shared, shards, has_ended = fit(client, file, parts)
        total = reading + shared + shards
        print(
            f"{series:,} series, {workers} worker(s): {total:.1f} s"
            f"{'' if has_ended else ', projected'} (reading {reading:.1f}, shared parts "
            f"{shared:.1f}, shards {shards:.1f}), {1e6 * total / series / rows:.1f} µs a row."
        )
        if has_ended:
            after_the_fit(site, client, rows)
        time.sleep(0.3)
        peak.done.set()
    print(f"  The largest process held {peak.bytes / 2**30:.2f} GB.", flush=True)


def main():
    def numbers(text):
        return [int(number) for number in text.split(",")]

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=numbers, default=[1000, 10_000])
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--workers", type=numbers, default=[os.cpu_count()])
    parser.add_argument("--parts", type=int)
    parser.add_argument("--autoets", type=int, metavar="SERIES")
    asked = parser.parse_args()
    if asked.autoets:
        return autoets(asked.autoets, asked.rows)
    for series in asked.series:
        for workers in asked.workers:
            run(series, asked.rows, workers, asked.parts)
    return None


if __name__ == "__main__":
    main()
