"""A client of the service that takes and gives frames."""

import io
import json
import os
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
import numpy as np

from hetgp import atomic, frames
from hetgp.answers import flat
from hetgp.frames import Rows
from hetgp.model import Model, load
from hetgp.options import named_columns
from hetgp.progress import Report, reporter
from hetgp.tables import ReadOptions
from hetgp.tables.files.frames import stated_types
from hetgp.tables.names import find
from hetgp.validation import checked

_TRY_AGAIN = (429, 503)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0  # seconds
_POLL_SECONDS = 0.5
_PAGE = 1000


class ServiceError(RuntimeError):
    """The service refused, a job failed, or nothing answered. The message is the service's own."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """Rows and options are as in the library. A `model` is a name, `name@3` or an id.

    A request that meets a full queue or an outage is tried again for `patience` seconds.
    """

    def __init__(
        self, url: str = "http://127.0.0.1:8000", key: str | None = None, *, patience: float = 60
    ) -> None:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(600, connect=10)
        )
        self._patience = patience
        self._was_reached = (
            False  # until then, a refused connection is a wrong address, not an outage
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def fit(
        self,
        rows: Any,
        target: str | None = None,
        *,
        progress: bool | Report = True,
        **options: Any,
    ) -> dict[str, Any]:
        """Wait for the fit, and give the new model's description. It takes `name` too."""
        given = Rows(rows)
        options = {"target": target, "timezone": given.timezone(), **options}
        return self._run_job("/fit", given, options, named_columns(options), progress)

    def update(
        self, model: str, rows: Any, *, progress: bool | Report = True, **options: Any
    ) -> dict[str, Any]:
        """Add rows, wait, and give the description of the model's next version."""
        given, path = Rows(rows), _path(model, "/update")
        return self._run_job(path, given, options, self._wanted(model, given), progress)

    def predict(
        self, model: str, rows: Any, *, levels: float | Sequence[float] = 0.95, **options: Any
    ) -> Any:
        levels = [levels] if isinstance(levels, int | float) else levels
        return self._ask(
            "/predict", model, rows, {"model": model, "levels": levels} | options, "mean"
        )

    def score(self, model: str, rows: Any, **options: Any) -> Any:
        return self._ask(_path(model, "/score"), model, rows, options, "p_value")

    def forecast(
        self,
        model: str,
        horizon: int | str | None = None,
        *,
        level: float = 0.95,
        at: Mapping[str, Any] | None = None,
    ) -> Any:
        """A pandas frame if that is installed, else a Polars one, on the model's clock."""
        described = self.describe(model)
        query = {"horizon": horizon, "level": level} | {f"at.{n}": v for n, v in (at or {}).items()}
        reply = self._request("GET", _path(described["id"], "/forecast"), params=query)
        frames.warn(_warnings(reply))
        clock = frames.Clock(described["timezone"], naive=False)
        times = {
            entry["name"]: clock for entry in described["inputs"] if entry["type"] == "timestamp"
        }
        return frames.to_frame(_columns(reply), frames.default_library(), times=times)

    def describe(self, model: str) -> dict[str, Any]:
        return dict(self._request("GET", _path(model)).json())

    def models(self, name: str | None = None) -> list[dict[str, Any]]:
        """The description of every version, newest first."""
        return list(self._pages("/models", {} if name is None else {"name": name}))

    def download(self, model: str, file: str | os.PathLike[str] | None = None) -> Model:
        """The model, to use with no service. It is also written to `file`, if given."""
        content = self._request("GET", _path(model, "/export")).content
        if file is not None:
            with atomic.replacing(Path(file).expanduser()) as sink:
                sink.write(content)
        return load(io.BytesIO(content))

    def watch(self, name: str, query: str, **options: Any) -> dict[str, Any]:
        """Make a monitor of a PromQL query. It takes `step`, `history`, `level` and `timezone`."""
        return dict(self._request("PUT", _monitor(name), json={"query": query, **options}).json())

    def monitor(self, name: str) -> dict[str, Any]:
        """Its state, its last error and its recent anomalies."""
        return dict(self._request("GET", _monitor(name)).json())

    def monitors(self) -> list[dict[str, Any]]:
        return list(self._pages("/monitors", {}))

    def unwatch(self, name: str) -> None:
        """Delete a monitor, and its model."""
        self._request("DELETE", _monitor(name))

    def _pages(self, path: str, query: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        offset, total = 0, 1
        while offset < total:
            paging = {**query, "limit": _PAGE, "offset": offset}
            page = self._request("GET", path, params=paging).json()
            yield from page["items"]
            offset, total = offset + _PAGE, page["total"]

    def _wanted(self, model: str, given: Rows) -> list[str]:
        """The model's columns, where a pandas index might hold one."""
        if given.index is None or not any(given.index.names):
            return []
        described = self.describe(model)
        return [*described["features"], described["target"]]

    def _ask(self, path: str, model: str, rows: Any, options: dict[str, Any], first: str) -> Any:
        """`first` is the first column of the reply that is not one of the request's."""
        given, keep = Rows(rows), options.pop("keep", ())
        keep = [keep] if isinstance(keep, str) else list(keep)
        kept = given.kept(keep)
        keep = [name for name in keep if name not in kept]
        options |= {"format": "records", "keep": keep or None}
        reply = self._send(path, given, options, [*self._wanted(model, given), *keep])
        columns = _columns(reply)
        names = list(columns)
        outputs = {
            name: columns[name] if name == "anomaly" else np.array(columns[name], dtype=float)
            for name in names[names.index(first) :]
        }
        sent = names[: names.index(first)]
        for name in keep:
            label = f"input_{name}" if name in outputs else name
            kept[name] = columns[sent[find(label, sent, "In `keep`,")]]
        frames.warn(map(_labeller(given), _warnings(reply)))
        return given.frame(flat.beside(kept, outputs))

    def _run_job(
        self,
        path: str,
        given: Rows,
        options: dict[str, Any],
        wanted: list[str],
        progress: bool | Report,
    ) -> dict[str, Any]:
        # With a key, a request that is sent twice still makes one job.
        job = self._send(
            path, given, options, wanted, {"Idempotency-Key": secrets.token_hex(16)}
        ).json()
        with reporter(progress) as report:
            while job["status"] in ("queued", "running"):
                job = self._request(
                    "GET", f"/jobs/{job['id']}", params={"wait": _POLL_SECONDS}
                ).json()
                if report:
                    report(job["progress"]["fraction"], job["progress"]["stage"])
        if job["status"] != "succeeded":
            raise ServiceError(job["error"] or f"The job {job['id']} was {job['status']}.")
        frames.warn(map(_labeller(given), job["warnings"]))
        return self.describe(job["model_id"])

    def _send(
        self,
        path: str,
        given: Rows,
        options: dict[str, Any],
        wanted: list[str],
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        if given.path:
            content = given.path.expanduser().read_bytes()
        else:
            frame, buffer = given.polars(wanted), io.BytesIO()
            frame.write_parquet(buffer)
            types = checked(ReadOptions, {"types": options.get("types")}).types
            content, options = (
                buffer.getvalue(),
                options | {"types": stated_types(frame, types) or None},
            )
        form = {name: _as_field(value) for name, value in options.items() if value is not None}
        try:
            return self._request("POST", path, data=form, files={"file": content}, headers=headers)
        except ServiceError as error:
            raise ServiceError(_labeller(given)(str(error)), error.status) from None

    def _request(self, method: str, path: str, **request: Any) -> httpx.Response:
        """Every request of this client can be repeated without harm."""
        deadline, pause = time.monotonic() + self._patience, _FIRST_PAUSE
        while True:
            try:
                reply = self._http.request(method, path, **request)
            except httpx.TransportError as error:
                address = self._http.base_url.copy_with(userinfo=b"")
                failure = ServiceError(f"Nothing answered at {address}: {error}")
                if not self._was_reached and isinstance(
                    error, httpx.ConnectError | httpx.UnsupportedProtocol
                ):
                    raise failure from None
            else:
                self._was_reached = True
                if reply.is_success:
                    return reply
                failure = ServiceError(_detail(reply), reply.status_code)
                if reply.status_code not in _TRY_AGAIN:
                    raise failure
                if (asked := reply.headers.get("Retry-After", "")).isdigit():
                    pause = float(asked)
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)


def _path(model: str, rest: str = "") -> str:
    return f"/models/{quote(model, safe='@')}{rest}"


def _monitor(name: str) -> str:
    return f"/monitors/{quote(name, safe='')}"


def _columns(reply: httpx.Response) -> dict[str, list[Any]]:
    records = reply.json()
    return {name: [record[name] for record in records] for name in records[0]}


def _warnings(reply: httpx.Response) -> list[str]:
    return list(json.loads(reply.headers.get("X-Warnings", "[]")))


def _labeller(given: Rows) -> Callable[[str], str]:
    return lambda message: message if given.path else given.labelled(message, counted_from_one=True)


def _as_field(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, default=lambda other: np.asarray(other).tolist())


def _detail(reply: httpx.Response) -> str:
    try:
        return str(reply.json()["detail"])
    except (ValueError, KeyError, TypeError):  # from a proxy, not from the service
        return f"{reply.status_code} {reply.reason_phrase}"
