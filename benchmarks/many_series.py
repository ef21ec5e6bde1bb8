"""What it costs one `hetgp serve`, at its defaults, to keep a monitor of many series current.

    python -m benchmarks.many_series FOLDER [--series 1000] [--days 28] [--hours 1] [--every 1]
    python -m benchmarks.many_series FOLDER --first-seconds 60  # of the full fit, for its memory

A real Prometheus in FOLDER holds each host's counter, and is filled on the first run. The service
makes one monitor of their rates, and is scraped every 15 seconds throughout. So as not to wait for
the clock, the monitor is then put through some `hours` at once: its `delay` is shortened by a step
twelve times, each of which brings a reading, and then its update is made due.

Costs are the processor time of the service and its children, and memory is the sum of their
proportional set sizes. A day is one full fit, 24 such hours, and the idle service.
"""

import argparse
import json
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from tests.app.harness import Site, connect
from tests.app.prometheus import Prometheus

DAY, STEP, STEPS_AN_HOUR = 86_400, 300, 12
SCRAPE_SECONDS = 15


def counters(series, days):
    """They run on for some hours, so that the folder can be used again."""
    random, now = np.random.default_rng(0), int(time.time()) // STEP * STEP
    times = np.arange(now - (days + 1) * DAY, now + 3 * 3600, STEP) + 7
    for host in range(series):
        cycle = 1 + 0.4 * np.sin(2 * np.pi * (times / DAY + random.uniform()))
        weekend = 1 - random.uniform(0, 0.3) * ((times // DAY + 3) % 7 >= 5)
        noise = 1 + random.uniform(0.01, 0.1) * random.standard_normal(len(times))
        totals = np.cumsum(10 ** random.uniform(3, 6) * cycle * weekend * noise).astype(int)
        yield f'requests_total{{host="{host}"}}', (times.tolist(), totals.tolist())


class Meter:
    def __init__(self, server):
        self.process, self.peak, self.costs = psutil.Process(server.pid), 0, {}
        self.client, self.slowest_scrape = connect(server.url), 0.0
        for watch in (self._watch_memory, self._scrape):
            threading.Thread(target=watch, daemon=True).start()

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def seconds(self):
        while True:
            with suppress(psutil.NoSuchProcess):
                return sum(sum(process.cpu_times()[:4]) for process in self.family())

    @contextmanager
    def measuring(self, name):
        before, started, self.peak = self.seconds(), time.perf_counter(), 0
        yield
        wall, cost = time.perf_counter() - started, self.seconds() - before
        self.costs[name] = cost, wall
        print(f"{name}: {cost:.1f} processor s in {wall:.1f} s, {self.peak >> 20:,} MB", flush=True)

    def _watch_memory(self):
        while self.process.is_running():
            with suppress(psutil.Error):
                self.peak = max(self.peak, sum(own.memory_full_info().pss for own in self.family()))
            time.sleep(0.2)

    def _scrape(self):
        with suppress(Exception):  # which ends it, once the service has stopped
            while True:
                reply = self.client.get("/metrics/monitors")
                self.slowest_scrape = max(self.slowest_scrape, reply.elapsed.total_seconds())
                time.sleep(SCRAPE_SECONDS)


def wait_for(site, column):
    """Until the monitor's reading or refit is no longer due."""
    while site.sql(f"SELECT {column} FROM monitors")[0][0] < time.time():
        time.sleep(0.1)
    assert site.sql("SELECT read_error, lesson_error FROM monitors") == [(None, None)]


def measure(site, server, definition, hours):
    meter, behind = Meter(server), hours * STEPS_AN_HOUR

    def delayed(steps):
        return definition | {"delay": f"{steps * STEP}s"}

    with meter.measuring("full fit"):
        server.client.put("/monitors/requests", json=delayed(behind)).raise_for_status()
        wait_for(site, "next_lesson_at")
    with meter.measuring("hours"):
        for steps in reversed(range(behind)):
            stated = json.dumps(delayed(steps))
            site.sql(f"UPDATE monitors SET next_read_at = 0, definition = '{stated}'")
            wait_for(site, "next_read_at")
            if steps % STEPS_AN_HOUR == 0:
                site.sql("UPDATE monitors SET next_lesson_at = 0")
                wait_for(site, "next_lesson_at")
    with meter.measuring("idle"):
        time.sleep(SCRAPE_SECONDS)
    model, cost = server.client.get("/models/requests").json(), meter.costs
    share = cost["idle"][0] / cost["idle"][1]
    share += (cost["full fit"][0] + 24 * cost["hours"][0] / hours) / DAY
    print(f"{model['series']:,} series, {model['rows']:,} rows, version {model['version']}")
    print(f"the slowest scrape: {meter.slowest_scrape:.2f} s; the database: ", end="")
    print(f"{site.file.stat().st_size >> 20:,} MB; over a day: {share:.1%} of a core")


def measure_start(site, server, definition, seconds):
    with Meter(server).measuring("the start of a full fit"):
        server.client.put("/monitors/requests", json=definition).raise_for_status()
        time.sleep(seconds)
    print(f"{site.sql('SELECT count(*) FROM shard_uses')[0][0]} shards are stored")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--hours", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="watch only every n-th series")
    parser.add_argument("--first-seconds", type=int)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    is_filled = (arguments.folder / "tsdb").exists()
    past = None if is_filled else dict(counters(arguments.series, arguments.days))
    hosts = "|".join(map(str, range(0, arguments.series, arguments.every)))
    query = f'sum by (host) (rate(requests_total{{host=~"{hosts}"}}[10m]))'
    definition = {"query": query, "history": f"{arguments.days}d"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Prometheus(arguments.folder, past) as prometheus,
        Site(Path(folder), postgres=None) as site,
    ):
        server = site.serve(prometheus_url=prometheus.start().url)
        if arguments.first_seconds:
            measure_start(site, server, definition, arguments.first_seconds)
        else:
            measure(site, server, definition, arguments.hours)
        server.terminate()
        server.lines.clear()  # or the harness would print them


if __name__ == "__main__":
    main()
