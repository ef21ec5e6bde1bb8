"""What it costs one `hetgp serve` to keep many series at a five-minute step current.

    python -m benchmarks.many_series [--series 1000] [--days 3] [--monitors 2]

A real Prometheus holds the history. So as not to wait for the clock, the monitor's next reading and
refit are marked as due. The refit has an hour of points, which a first fit leaves out.
A day's cost is one full fit, 24 refits, 288 readings, a scrape each 15 seconds and the idle
service, all as processor time of the service and its children.
"""

import argparse
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from tests.app.harness import Site
from tests.app.prometheus import Prometheus

DAY, STEP = 86_400, 300
TIMES_A_DAY = {"full fit": 1, "lesson": 24, "reading": 288, "scrape": DAY / 15}


def history(series, days, monitors):
    random = np.random.default_rng(0)
    times = np.arange(int(time.time() - days * DAY), time.time(), STEP, dtype=int)
    for host in range(series):
        cycle = 1 + 0.4 * np.sin(2 * np.pi * (times / DAY + random.uniform()))
        noise = 1 + random.uniform(0.01, 0.1) * random.standard_normal(len(times))
        yield (
            f'load{{host="{host}",part="{host % monitors}"}}',
            (times, (10 ** random.uniform(1, 4) * cycle * noise)),
        )


class Meter:
    def __init__(self, pid):
        self.process, self.peak, self.costs = psutil.Process(pid), 0, {}
        threading.Thread(target=self._watch_memory, daemon=True).start()

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def seconds(self):
        return sum(sum(process.cpu_times()[:4]) for process in self.family())

    @contextmanager
    def measuring(self, name, repeats=1):
        before, started = self.seconds(), time.perf_counter()
        yield
        wall = time.perf_counter() - started
        idle = wall * self.costs.get("idle second", 0)
        self.costs[name] = (self.seconds() - before - idle) / repeats
        print(f"{name}: {self.costs[name]:.3f} processor s, {wall / repeats:.3f} s", flush=True)

    def _watch_memory(self):
        while self.process.is_running():
            with suppress(psutil.Error):
                self.peak = max(self.peak, sum(own.memory_info().rss for own in self.family()))
            time.sleep(0.1)


def wait_for(site, column):
    """Until no monitor's reading or refit is due."""
    while not site.sql(f"SELECT min({column}) FROM monitors")[0][0]:
        time.sleep(0.1)
    assert set(site.sql("SELECT read_error, lesson_error FROM monitors")) == {(None, None)}


def measure(site, server, days, monitors):
    client, meter = server.client, Meter(server.pid)
    with meter.measuring("full fit"):
        for part in range(monitors):
            body = {"query": f'load{{part="{part}"}}', "history": f"{days}d"}
            client.put(f"/monitors/load{part}", json=body).raise_for_status()
        wait_for(site, "next_lesson_at")
    with meter.measuring("idle second", 10):
        time.sleep(10)
    for name, column in (("reading", "next_read_at"), ("lesson", "next_lesson_at")):
        with meter.measuring(name):
            site.sql(f"UPDATE monitors SET {column} = 0")
            wait_for(site, column)
    with meter.measuring("scrape", 10):
        lines = [client.get("/metrics/monitors").text.count("\nhetgp_") for _ in range(10)]
    model, cost = client.get("/models/load0").json(), meter.costs
    share = cost["idle second"] + sum(n * cost[name] for name, n in TIMES_A_DAY.items()) / DAY
    print(f"{lines[0]:,} samples a scrape; {model['rows']:,} rows in the first model")
    print(f"over a day: {share:.1%} of a core; at most {meter.peak / 2**20:,.0f} MB resident")
    server.terminate()
    server.lines.clear()  # or the harness would print them


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--monitors", type=int, default=2, help="that share the series")
    arguments = parser.parse_args()
    past = dict(history(arguments.series, arguments.days, arguments.monitors))
    with (
        tempfile.TemporaryDirectory() as folder,
        Prometheus(Path(folder), past) as prometheus,
        Site(Path(folder), postgres=None) as site,
    ):
        points = arguments.series * (arguments.days + 1) * DAY // STEP
        server = site.serve(prometheus_url=prometheus.start().url, max_rows=max(points, 10**6))
        measure(site, server, arguments.days, arguments.monitors)


if __name__ == "__main__":
    main()
