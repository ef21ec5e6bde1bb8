"""Run a monitor in this process, in place of a worker, on a clock that a test may set."""

import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from app.monitors import admission, changing, checking, exposition, refitting, registry
from app.settings import Settings
from app.store import monitors
from app.store.database import Database

RATE = "sum by (host) (rate(requests_total[5m]))"
_ROUND = 5


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def counter(times, rate, seed=0):
    """The running total of a rate that wavers by 1% from sample to sample."""
    wavering = 1 + 0.01 * np.random.default_rng(seed).standard_normal(len(times))
    return np.cumsum(rate * wavering * np.diff(times, prepend=times[0]))


class Driver:
    """Until `now` is set, the clock is the real one."""

    def __init__(self, site, monkeypatch):
        self.site, self.now, self.client, self.name = site, None, None, "m"
        clock = SimpleNamespace(time=lambda: self.now or time.time())
        for module in (admission, changing, checking, exposition, refitting, registry):
            monkeypatch.setattr(module, "time", clock)

    def put(self, query, **options):
        if self.client is None:
            self.client, self.settings = self.site.api(), Settings(**self.site.settings)
            self.database = Database(self.settings)
            self.site.callback(self.database.close)
        return self.client.put(f"/monitors/{self.name}", json={"query": query, **options})

    def start(self, query, **options):
        """Make or change the monitor, and do the work that is then due."""
        self.put(query, **options).raise_for_status()
        self.work()
        return self.described()

    def check(self):
        checking.check(self.database, self.settings, self.monitor())

    def work(self):
        if self.monitor().record.next_read_at <= (now := self.now or time.time()):
            self.check()
        if (record := self.monitor().record).next_refit_at <= now and record.read_until:
            refitter = refitting.Refitter(self.database, self.settings, self.monitor())
            refitter.refit(lambda task: task.run(lambda *_: None))

    def run_until(self, moment):
        """Gives `hetgp_anomaly` by host, after each piece of work."""
        flags = []
        while (due := max(self.monitor().record.next_read_at, self.now + _ROUND)) <= moment:
            self.now = due
            self.work()
            flags.append(self.gauge("anomaly"))
        self.now = moment
        return flags

    def monitor(self):
        with self.database.read() as connection:
            return registry.Monitor(monitors.get(connection, self.name))

    def state(self):
        with self.database.read() as connection:
            return self.monitor().load_state(connection)

    def described(self):
        return self.client.get(f"/monitors/{self.name}").raise_for_status().json()

    def gauge(self, name):
        families = text_string_to_metric_families(self.client.get("/metrics/monitors").text)
        samples = (sample for family in families for sample in family.samples)
        return {s.labels.get("host"): s.value for s in samples if s.name == f"hetgp_{name}"}
