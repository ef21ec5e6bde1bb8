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
from hetgp.watching import MonitorState
from hetgp.watching.points import Floats

_GAUGES = {
    "hetgp_expected": "The value that the model expects now.",
    "hetgp_lower": "The lower edge of the band now.",
    "hetgp_upper": "The upper edge of the band now.",
    "hetgp_observed": "The newest point, while it is fresh.",
    "hetgp_anomaly": "1 if that point lay above its band, -1 if below, and otherwise 0.",
    "hetgp_missing": "1 if the series should have reported and has not, and otherwise 0.",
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
        series = list(map(labels_of, state.names))
        several = len({labels.get(METRIC) for labels in series}) > 1
        for labels, *values in zip(series, *_values(monitor, state), strict=True):
            shown = exposed(monitor.record.name, labels, with_metric=several)
            for family, value in zip(gauges.families, values, strict=True):
                if not math.isnan(value):
                    family.add_sample(family.name, shown, float(value))
    return generate_latest(gauges)


def _values(monitor: Monitor, state: MonitorState) -> list[Floats]:
    """For each gauge, a value for each series. NaN where it is unknown."""
    seconds = state.schedule.step_seconds
    # The bands run ahead of the settled points, and a very long delay may use all of that up.
    behind = max(state.settling.delay / seconds - state.schedule.ahead / 2, 0)
    bands = state.bands_at(time.time() / seconds - behind)
    observed, flags = state.latest(monitor.fresh_step(state))
    is_unknown = np.isnan(observed) | bool(monitor.record.read_error)
    # A 0 would say that an incident is over.
    in_incident = {run.series for run in state.incidents if run.is_open}
    unknown = [np.nan if name in in_incident else 0.0 for name in state.names]
    missing = np.array([name in state.missing for name in state.names], dtype=float)
    return [*bands, observed, np.where(is_unknown, unknown, flags), missing]
