"""Prometheus metrics. Those on jobs come from the database, so workers need no port."""

from collections.abc import Iterator
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from starlette.types import Scope

from app.errors import Unavailable
from app.monitors.registry import Monitor, State
from app.service import Service
from app.store import coverage, health, monitors, room, tallies
from app.store.jobs import Status

ROUTE = "hetgp.route"  # in the scope of a request that FastAPI did not route: its path's template

_LATENCIES = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)
_METHODS = frozenset(("GET", "POST", "PUT", "DELETE", "OPTIONS"))
_OF_RECENT_ROWS = (
    ("hetgp_model_coverage", "Share of recent rows inside the 95% band.", "coverage"),
    ("hetgp_model_bias", "Mean of the predicted less the actual value in recent rows.", "bias"),
    ("hetgp_model_coverage_rows", "Recent rows that were scored or added.", "rows"),
)


def route_of(scope: Scope) -> str:
    return str(getattr(scope.get("route"), "path", None) or scope.get(ROUTE, "other"))


class Metrics:
    def __init__(self, service: Service) -> None:
        self.registry = CollectorRegistry()
        self._requests = Counter(
            "hetgp_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self._latency = Histogram(
            "hetgp_request_duration_seconds",
            "Time to answer a request.",
            ["method", "route"],
            buckets=_LATENCIES,
            registry=self.registry,
        )
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}
        self.registry.register(_State(service))
        ProcessCollector(registry=self.registry)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """`route` is the path's template: no label is ever a user's text."""
        key = (method if method in _METHODS else "other", route, status)
        if key not in self._series:
            self._series[key] = self._requests.labels(*key), self._latency.labels(*key[:2])
        requests, latency = self._series[key]
        requests.inc()
        latency.observe(seconds)


class _State(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        cached = self._service.models.nbytes
        yield GaugeMetricFamily("hetgp_model_cache_bytes", "Size of the loaded models.", cached)
        try:
            shared = self._from_the_database()
        except Unavailable:
            shared = []
        yield GaugeMetricFamily("hetgp_database_up", "1 if the database answers.", bool(shared))
        yield from shared

    def _from_the_database(self) -> list[Metric]:
        with self._service.database.read() as connection:
            counts = health.jobs_by_status(connection)
            depth = health.queue_depth(connection)
            times = tallies.fit_times(connection)
            states = [Monitor(record).state for record in monitors.everyone(connection)]
            recent = coverage.summaries(connection)
            size = room.database_bytes(connection)
            workers = health.live_workers(connection, self._service.settings.lease_seconds)
        jobs = GaugeMetricFamily("hetgp_jobs", "Jobs by status.", labels=["status"])
        for status in get_args(Status):
            jobs.add_metric([status], counts.get(status, 0))
        watched = GaugeMetricFamily("hetgp_monitors", "Monitors by state.", labels=["state"])
        for state in get_args(State):
            watched.add_metric([state], states.count(state))
        bounds = [*map(str, tallies.FIT_SECONDS), "+Inf"]
        buckets = list(zip(bounds, [*times.at_most, times.count], strict=True))
        return [
            jobs,
            watched,
            *(_of_each_name(*gauge, recent) for gauge in _OF_RECENT_ROWS),
            GaugeMetricFamily("hetgp_database_bytes", "Size of the database on disk.", size),
            GaugeMetricFamily("hetgp_queue_depth", "Jobs and child jobs waiting.", depth),
            GaugeMetricFamily("hetgp_workers", "Workers heard from within a lease.", len(workers)),
            HistogramMetricFamily(
                "hetgp_fit_duration_seconds", "Time of each successful fit.", buckets, times.seconds
            ),
            CounterMetricFamily(
                "hetgp_fit_fallbacks", "Fits where a simpler model stood in.", times.fallbacks
            ),
        ]


def _of_each_name(metric: str, text: str, field: str, recent: dict[str, dict[str, Any]]) -> Metric:
    gauge = GaugeMetricFamily(metric, text, labels=["model"])
    for name, summary in recent.items():
        gauge.add_metric([name], summary[field])
    return gauge
