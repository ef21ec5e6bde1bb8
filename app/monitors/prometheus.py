"""Range queries to the one server in HETGP_PROMETHEUS_URL. No error names it or its credentials."""

import ssl
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import orjson

from app.errors import Conflict, Invalid, Unavailable
from app.monitors.labels import name_of
from app.settings import MEGABYTE, Settings
from hetgp.watching import Points

FEWER_SERIES = "Add series up, as in `sum by (job) (...)`, or pick fewer by their labels."

_STEPS_A_QUERY = 11_000  # Prometheus refuses more
_POINTS_A_QUERY = 100_000  # so that neither side stalls on one reply
_MAX_REPLY_BYTES = 32 * MEGABYTE
_MAX_REASON_LENGTH, _MAX_WARNINGS = 500, 5
_BAD_QUERY = (400, 422)


class PrometheusAway(Unavailable):
    retry_after = 10


@dataclass(frozen=True)
class Reading:
    points: Points
    warnings: list[str]


class Prometheus:
    """Raises `Invalid` for a query that cannot be used, and `PrometheusAway` for all else."""

    def __init__(self, settings: Settings) -> None:
        if settings.prometheus_url is None:
            raise Conflict("Monitors read from Prometheus. Set HETGP_PROMETHEUS_URL, and restart.")
        url = httpx.URL(settings.prometheus_url.get_secret_value())
        token = settings.prometheus_token.get_secret_value() if settings.prometheus_token else ""
        self._secrets = list(filter(None, (token, url.password)))
        self._timeout = settings.prometheus_timeout_seconds
        path = f"{url.path.rstrip('/')}/api/v1/query_range"
        self._url = url.copy_with(userinfo=b"", path=path)
        self._access: dict[str, Any] = {
            "auth": (url.username, url.password) if url.userinfo and not token else None,
            "headers": {"Authorization": f"Bearer {token}"} if token else {},
            "verify": _trusting(settings.prometheus_ca_file),
        }

    def read(
        self,
        query: str,
        step_seconds: int,
        steps: range,
        *,
        series: int = 1,
        only: Collection[str] | None = None,
        most_points: float = np.inf,
    ) -> Reading:
        """The points at these steps, in parts sized for about this many `series`.

        It reads backwards, and stops early once it has `most_points` of the series in `only`.
        """
        parts: dict[str, list[Any]] = defaultdict(list)
        warnings: list[str] = []
        count = 0
        # Nothing from the environment, since a proxy would be another server.
        with httpx.Client(timeout=self._timeout, trust_env=False, **self._access) as client:
            while steps and count < most_points:
                size = min(max(_POINTS_A_QUERY // max(series, 1), 1), _STEPS_A_QUERY)
                steps, part = steps[:-size], steps[-size:]
                times = {"start": part[0], "end": part[-1], "step": part.step}
                asked = {name: value * step_seconds for name, value in times.items()}
                matrix = self._ask(client, {"query": query, "timeout": self._timeout, **asked})
                series = max(series, len(matrix.series))
                warnings += matrix.warnings
                for name, pairs in matrix.series.items():
                    if only is None or name in only:
                        parts[name].append(pairs)
                        count += len(pairs)
        joined = {name: np.concatenate(parts[name][::-1]).T for name in sorted(parts)}
        points = {
            name: (np.rint(seconds / step_seconds).astype(np.int64), values)
            for name, (seconds, values) in joined.items()
        }
        return Reading(Points.of(points), list(dict.fromkeys(warnings))[:_MAX_WARNINGS])

    def _ask(self, client: httpx.Client, form: dict[str, Any]) -> "_Matrix":
        status, body = self._post(client, form)
        try:
            reply = orjson.loads(body)
            if reply["status"] == "success":
                return self._matrix(reply)
            reason = self._said(reply["error"])
        except (ValueError, LookupError, TypeError, AttributeError):
            raise PrometheusAway(_unexpected(status)) from None
        if status in _BAD_QUERY:
            raise Invalid(f"Prometheus refused the query: {reason}")
        raise PrometheusAway(f"Prometheus could not answer: {reason}")

    def _post(self, client: httpx.Client, form: dict[str, Any]) -> tuple[int, bytearray]:
        deadline, body = time.monotonic() + self._timeout, bytearray()
        try:
            with client.stream("POST", self._url, data=form, follow_redirects=False) as reply:
                for chunk in reply.iter_bytes():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise Invalid(f"The query gives far too many series. {FEWER_SERIES}")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
                return reply.status_code, body
        except httpx.TimeoutException:
            raise PrometheusAway(
                f"Prometheus did not answer within {self._timeout:g} s "
                "(HETGP_PROMETHEUS_TIMEOUT_SECONDS)."
            ) from None
        except httpx.HTTPError as error:
            setting = "CA_FILE" if "CERTIFICATE_VERIFY_FAILED" in str(error) else "URL"
            raise PrometheusAway(
                f"Prometheus cannot be reached: {self._said(error)}. "
                f"If this lasts, check HETGP_PROMETHEUS_{setting}."
            ) from None

    def _matrix(self, reply: dict[str, Any]) -> "_Matrix":
        notes = [*reply.get("warnings", ()), *reply.get("infos", ())]
        warnings, series = [f"Prometheus warns: {self._said(note)}" for note in notes], {}
        for result in reply["data"]["result"]:
            if "histograms" in result:
                warnings.append("Native histograms are left out. Use histogram_quantile().")
            # Values come as text, since JSON has no NaN or infinity.
            pairs = [(moment, float(value)) for moment, value in result.get("values", ())]
            series[name_of(result["metric"])] = np.array(pairs, dtype=float).reshape(-1, 2)
        return _Matrix(series, warnings)

    def _said(self, words: object) -> str:
        text = str(words).replace("\0", "")
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text[:_MAX_REASON_LENGTH]


@dataclass(frozen=True)
class _Matrix:
    series: dict[str, Any]  # by name, rows of a time in seconds and a value
    warnings: list[str]


@cache
def _trusting(authority: Path | None) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=authority)


def _unexpected(status: int) -> str:
    if status in (401, 403):
        return (
            f"Prometheus refused our credentials ({status}). Check HETGP_PROMETHEUS_TOKEN, or the "
            "user and password in HETGP_PROMETHEUS_URL."
        )
    if httpx.codes.is_redirect(status):
        return "Prometheus redirects, which is never followed. Correct HETGP_PROMETHEUS_URL."
    return f"The server in HETGP_PROMETHEUS_URL answered {status}, and not as Prometheus does."
