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
from hetgp.watching.points import Floats, Integers
from hetgp_core.caching import cached_property

FEWER_SERIES = "Add series up, as in `sum by (job) (...)`, or pick fewer by their labels."

_STEPS_A_QUERY = 11_000  # Prometheus refuses more
_POINTS_A_QUERY = 100_000  # so that neither side stalls on one reply
_MAX_REPLY_BYTES = 32 * MEGABYTE
_MAX_REASON_LENGTH, _MAX_WARNINGS = 500, 5
_BAD_QUERY, _NO_ACCESS = (400, 422), (401, 403)
_SHORTEST_SECRET = 4  # a shorter header, such as 1, would be blanked out of every message
# Thanos's and VictoriaMetrics's ways to ask for an error in place of a partial reply.
_WHOLE = {"partial_response": "false", "deny_partial_response": "1"}
# The engine's remarks on a query. Any other warning is of data that could not be fetched.
_REMARKS = ("PromQL warning", "PromQL info")


class PrometheusAway(Unavailable):
    retry_after = 10


@dataclass(frozen=True)
class Reading:
    series: dict[str, tuple[Integers, Floats]]  # steps and values, which may be NaN or infinite
    warnings: list[str]
    partial: list[str]  # why the server gave only a part of some reply

    @cached_property
    def points(self) -> Points:
        return Points.of(self.series)

    def require_whole(self) -> None:
        if self.partial:
            raise PrometheusAway(f"Prometheus gave only a part of the data: {self.partial[0]}")


class Prometheus:
    """Raises `Invalid` for a query that cannot be used, and `PrometheusAway` for all else."""

    def __init__(self, settings: Settings) -> None:
        if settings.prometheus_url is None:
            raise Conflict("Monitors read from Prometheus. Set HETGP_PROMETHEUS_URL, and restart.")
        url = httpx.URL(settings.prometheus_url.get_secret_value())
        token = settings.prometheus_token.get_secret_value() if settings.prometheus_token else ""
        further = {
            name: own.get_secret_value() for name, own in settings.prometheus_headers.items()
        }
        words = (word for value in further.values() for word in (value, *value.split()[-1:]))
        self._secrets = [word for word in words if len(word) >= _SHORTEST_SECRET]
        self._secrets += filter(None, (token, url.password))
        headers = httpx.Headers(further)
        if token:
            headers["Authorization"] = f"Bearer {token}"
        self._timeout = settings.prometheus_timeout_seconds
        path = f"{url.path.rstrip('/')}/api/v1/query_range"
        self._url = url.copy_with(userinfo=b"", path=path)
        self._access: dict[str, Any] = {
            "auth": (url.username, url.password) if url.userinfo and not token else None,
            "headers": headers,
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
        takes_partial: bool = False,
    ) -> Reading:
        """The points at these steps, in parts sized for about this many `series`.

        It reads backwards, and stops early once it has `most_points` of the series in `only`.
        A part of which the server had only some of the data is a gap, unless it `takes_partial`.
        """
        parts: dict[str, list[Any]] = defaultdict(list)
        warnings: list[str] = []
        partial: list[str] = []
        count, first, stop = 0, steps.start, steps.stop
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
                partial += matrix.partial
                if matrix.partial and not takes_partial:
                    continue
                for name, pairs in matrix.series.items():
                    if only is None or name in only:
                        parts[name].append(pairs)
                        count += len(pairs)
        joined = {}
        for name in sorted(parts):
            seconds, values = np.concatenate(parts.pop(name)[::-1]).T
            own = np.rint(seconds / step_seconds).astype(np.int64)
            is_asked = (own >= first) & (own < stop)  # a caching server may widen the range
            joined[name] = own[is_asked], values[is_asked]
        return Reading(joined, list(dict.fromkeys(warnings))[:_MAX_WARNINGS], partial)

    def _ask(self, client: httpx.Client, form: dict[str, Any]) -> "_Matrix":
        response, body = self._post(client, form | _WHOLE)
        status = response.status_code
        try:
            reply = orjson.loads(body)
            if reply["status"] == "success":
                return self._matrix(reply)
            reason = self._said(reply["error"])
        except (ValueError, LookupError, TypeError, AttributeError):
            is_page = "html" in response.headers.get("content-type", "") or body[:1] == b"<"
            reason = "" if is_page else self._said(body.decode(errors="replace"))
            if not (reason and response.is_error) or status == httpx.codes.NOT_FOUND:
                raise PrometheusAway(_unexpected(status)) from None
        if status in _BAD_QUERY:
            raise Invalid(f"Prometheus refused the query: {reason}")
        if status in _NO_ACCESS:
            raise PrometheusAway(f"{_unexpected(status)} It says: {reason}")
        raise PrometheusAway(f"Prometheus could not answer: {reason}")

    def _post(self, client: httpx.Client, form: dict[str, Any]) -> tuple[httpx.Response, bytearray]:
        deadline, body = time.monotonic() + self._timeout, bytearray()
        try:
            with client.stream("POST", self._url, data=form, follow_redirects=False) as reply:
                for chunk in reply.iter_bytes():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise Invalid(f"The query gives far too many series. {FEWER_SERIES}")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
                return reply, body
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
        notes = [self._said(note) for note in reply.get("warnings") or ()]
        partial = [note for note in notes if not note.startswith(_REMARKS)]
        if reply.get("isPartial"):
            partial.append("some of its storage did not answer.")
        remarks = [note for note in notes if note not in partial]
        remarks += map(self._said, reply.get("infos") or ())
        warnings, series = [f"Prometheus warns: {remark}" for remark in remarks], {}
        for result in reply["data"]["result"] or ():
            if "histograms" in result:
                warnings.append("Native histograms are left out. Use histogram_quantile().")
            # Values come as text, since JSON has no NaN or infinity.
            pairs = [(moment, float(value)) for moment, value in result.get("values") or ()]
            series[name_of(result["metric"])] = np.array(pairs, dtype=float).reshape(-1, 2)
        return _Matrix(series, warnings, partial)

    def _said(self, words: object) -> str:
        text = str(words).replace("\0", "")
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text.strip()[:_MAX_REASON_LENGTH]


@dataclass(frozen=True)
class _Matrix:
    series: dict[str, Any]  # by name, rows of a time in seconds and a value
    warnings: list[str]
    partial: list[str]


@cache
def _trusting(authority: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=authority)
    if authority:
        # Python 3.13 began to refuse an authority with no key usage, as `openssl req -x509` makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _unexpected(status: int) -> str:
    if status in _NO_ACCESS:
        return (
            f"Prometheus refused our credentials ({status}). Check HETGP_PROMETHEUS_TOKEN, "
            "HETGP_PROMETHEUS_HEADERS, or the user and password in HETGP_PROMETHEUS_URL."
        )
    if httpx.codes.is_redirect(status):
        return "Prometheus redirects, which is never followed. Correct HETGP_PROMETHEUS_URL."
    return f"The server in HETGP_PROMETHEUS_URL answered {status}, and not as Prometheus does."
