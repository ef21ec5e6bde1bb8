"""The monitors' bands and flags for this moment, in Prometheus's text format."""

import math
import time
from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa
from prometheus_client import Metric, generate_latest
from prometheus_client.registry import CollectorRegistry

from app.monitors.labels import METRIC, exposed, labels_of
from app.monitors.registry import Monitor
from app.store import monitors

_GAUGES = {
    "hetgp_expected": "The value that the model expects now.",
    "hetgp_lower": "The lower edge of the band now.",
    "hetgp_upper": "The upper edge of the band now.",
    "hetgp_observed": "The newest point, while it is fresh.",
    "hetgp_anomaly": "1 if that point lay above its band, -1 if below, and otherwise 0.",
}


class _Gauges(CollectorRegistry):
    def __init__(self) -> None:
        super().__init__()
        self.families = [Metric(name, meaning, "gauge") for name, meaning in _GAUGES.items()]

    def collect(self) -> Iterator[Metric]:
        yield from self.families


def exposition(connection: sa.Connection) -> bytes:
    gauges = _Gauges()
    for monitor in map(Monitor, monitors.everyone(connection)):
        state = monitor.load_state(connection)
        bands = state.bands_at(time.time() / state.schedule.step_seconds)
        observed, flags = state.latest(monitor.fresh_step)
        if monitor.record.read_error:
            flags = np.zeros_like(flags)
        series = list(map(labels_of, state.names))
        several = len({labels.get(METRIC) for labels in series}) > 1
        for labels, *values in zip(series, *bands, observed, flags, strict=True):
            shown = exposed(monitor.record.name, labels, with_metric=several)
            for family, value in zip(gauges.families, values, strict=True):
                if not math.isnan(value):
                    family.add_sample(family.name, shown, float(value))
    return generate_latest(gauges)
