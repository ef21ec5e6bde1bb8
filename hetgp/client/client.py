"""The methods of the client."""

import datetime as dt
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import quote

import httpx

from hetgp import atomic, frames
from hetgp.answers import flat
from hetgp.client import jobs, wire
from hetgp.client.connection import Connection, ServiceError
from hetgp.frames import Rows
from hetgp.model import Model, load
from hetgp.options import named_columns
from hetgp.progress import Report
from hetgp.tables.names import find
from hetgp.validating.splits import BacktestOptions
from hetgp.validation import checked

Live = bool | Literal["if_no_worse"] | None

_SCORES = ("p_value", "log_density", "anomaly", "mean", "lower", "upper")


class Client:
    """Rows and options are as in the library. A `model` is a name, `name@3` or an id.

    A request that meets a full queue, a proxy's 502 or 504, or an outage is tried again for
    `patience` seconds. No job is run twice for that.
    """

    def __init__(
        self, url: str = "http://127.0.0.1:8000", key: str | None = None, *, patience: float = 60
    ) -> None:
        self._connection = Connection(url, key, patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.http.close()

    def fit(
        self,
        rows: Any,
        target: str | int | None = None,
        *,
        live: Live = None,
        progress: bool | Report = True,
        **options: Any,
    ) -> dict[str, Any]:
        """Wait for the fit, and give the new model's description. It takes `name` too.

        The name serves the new version, unless `live` is False, or is "if_no_worse" and it is
        worse. The description's `live` says which, and its `live_reason` why.
        """
        given = Rows(rows)
        options = {"target": target, "timezone": given.timezone(), "live": live, **options}
        described = self._new_version("/fit", given, options, named_columns(options), progress)
        if described.get("time") and options["timezone"] is None:
            frames.warn(given.clock_warnings())
        return described

    def update(
        self,
        model: str,
        rows: Any,
        *,
        live: Live = None,
        progress: bool | Report = True,
        **options: Any,
    ) -> dict[str, Any]:
        """Add rows, wait, and give the description of the model's next version."""
        given, path = Rows(rows), _path(model, "/update")
        options = {"live": live, **options}
        return self._new_version(path, given, options, self._wanted(model, given), progress)

    def predict(
        self, model: str, rows: Any, *, levels: float | Sequence[float] = 0.95, **options: Any
    ) -> Any:
        levels = [levels] if isinstance(levels, int | float) else levels
        options = {"model": model, "levels": levels} | options
        return self._ask("/predict", model, rows, options, "mean")

    def score(self, model: str, rows: Any, **options: Any) -> Any:
        """The frame's `attrs` hold `level`, `coverage` and `drift`."""
        given = Rows(rows)
        kept, asked, reply = self._keeping(_path(model, "/score"), model, given, options, "json")
        body = reply.json()
        wire.warn(given, body["warnings"])
        outputs = wire.numbers_from("p_value", {name: body[name] for name in _SCORES})
        frame = given.frame(flat.beside(kept | (body["keep"] if asked else {}), outputs))
        frame.attrs = {name: body[name] for name in ("level", "coverage", "drift")}
        return frame

    def explain(self, model: str, rows: Any, **options: Any) -> Any:
        """`base`, and a column for each input, which sum to the prediction's mean."""
        return self._ask(_path(model, "/explain"), model, rows, options, "base")

    def forecast(
        self,
        model: str,
        horizon: int | str | dt.timedelta | None = None,
        *,
        level: float = 0.95,
        at: Mapping[str, Any] | None = None,
        quantiles: Sequence[float] | None = None,
        future: Any = None,
        every: str | None = None,
        sum_by: str | Sequence[str] | None = None,
    ) -> Any:
        """A frame on the model's clock: of `future`'s kind, or pandas if that is installed."""
        described = self.describe(model)
        path = _path(described["id"], "/forecast")
        options = {"horizon": horizon, "level": level, "quantiles": quantiles, "every": every}
        query = wire.fields(options | {"sum_by": sum_by})
        query |= {f"at.{name}": str(value) for name, value in (at or {}).items()}
        if future is None:
            library = frames.default_library()
            reply = self._connection.request("GET", path, params=query)
            frames.warn(wire.warnings(reply))
        else:
            library = (plan := Rows(future)).library
            reply = self._send(path, plan, {}, described["features"], params=query)
            wire.warn(plan, wire.warnings(reply))
        return frames.to_frame(wire.columns(reply), library, times=wire.clocks(described))

    def compare(self, models: Mapping[str, str] | Sequence[str], rows: Any, **options: Any) -> Any:
        """As `hetgp.compare`, of models such as `["sales@3", "sales@4"]`."""
        given, listed = Rows(rows), [models] if isinstance(models, str) else models
        named = dict(listed) if isinstance(listed, Mapping) else {model: model for model in listed}
        wanted = [name for model in named.values() for name in self._wanted(model, given)]
        reply = self._send("/compare", given, {"models": named, **options}, wanted)
        wire.warn(given, wire.warnings(reply))
        columns = wire.columns(reply)
        return frames.to_frame(columns | wire.numbers_from("loss", columns), given.library)

    def backtest(self, model: str, *, progress: bool | Report = True, **options: Any) -> Any:
        """As `Model.backtest`, on the service's workers. The frame is as `forecast` gives it."""
        stated = {name: value for name, value in options.items() if value is not None}
        asked = checked(BacktestOptions, stated).model_dump(exclude_unset=True)
        described, connection = self.describe(model), self._connection
        path = _path(described["id"], "/backtest")
        job = connection.json("POST", path, json=asked, headers=jobs.only_once())
        job = jobs.succeeded(connection, job, progress)
        reply = connection.request("GET", f"/jobs/{job['id']}/result")
        frames.warn(wire.warnings(reply))
        columns, clocks = wire.columns(reply), wire.clocks(described)
        if clocks and isinstance(columns.get("cutoff", [0])[0], str):
            clocks["cutoff"] = next(iter(clocks.values()))
        columns |= wire.numbers_from("mean", columns) if columns else {}
        return frames.to_frame(columns, frames.default_library(), times=clocks)

    def describe(self, model: str) -> dict[str, Any]:
        return self._connection.json("GET", _path(model))

    def models(self, name: str | None = None) -> list[dict[str, Any]]:
        """The description of every version, newest first."""
        return list(self._connection.pages("/models", {} if name is None else {"name": name}))

    def set_live(self, name: str, version: int) -> dict[str, Any]:
        """Make the bare name serve this version, and give its description."""
        number = version.item() if hasattr(version, "item") else version
        return self._connection.json("PUT", _path(name, "/live"), json={"version": number})

    def delete(self, model: str, all_versions: bool = False) -> None:
        """Delete one version, which for a bare name is the live one; or every version."""
        # By its id: sent twice, a bare name would also delete the version that it fell back to.
        path = _path(self._id_to_delete(model, all_versions))
        query = {"all_versions": all_versions}
        self._connection.request("DELETE", path, params=query, if_repeated=[404])

    def download(self, model: str, file: str | os.PathLike[str] | None = None) -> Model:
        """The model, to use with no service. It is also written to `file`, if given."""
        content = self._connection.request("GET", _path(model, "/export")).content
        if file is not None:
            with atomic.replacing(Path(file).expanduser()) as sink:
                sink.write(content)
        return load(io.BytesIO(content))

    def watch(
        self, name: str, query: str, *, replace: bool = True, **options: Any
    ) -> dict[str, Any]:
        """Make a monitor of a PromQL query, with the options of PUT /monitors/{name}.

        With `replace=False`, a name that is taken is refused, and its monitor is left as it is.
        """
        reply = self._connection.request(
            "PUT",
            _monitor(name),
            json={"query": query, **options},
            headers={} if replace else {"If-None-Match": "*"},
            if_repeated=[412],
        )
        if reply.is_success:
            return dict(reply.json())
        if (monitor := self.monitor(name))["query"] != query:  # so not of our own lost try
            raise ServiceError(reply.json()["detail"], reply.status_code)
        return monitor

    def monitor(self, name: str) -> dict[str, Any]:
        """Its state, its last error, and its recent anomalies and incidents."""
        return self._connection.json("GET", _monitor(name))

    def monitors(self) -> list[dict[str, Any]]:
        return list(self._connection.pages("/monitors", {}))

    def unwatch(self, name: str) -> None:
        """Delete a monitor, and its model."""
        self._connection.request("DELETE", _monitor(name), if_repeated=[404])

    def _id_to_delete(self, model: str, all_versions: bool) -> str:
        try:
            return str(self.describe(model)["id"])
        except ServiceError as error:
            # A name whose versions are all held back serves none.
            if all_versions and error.status in (404, 409) and "@" not in model:
                for described in self.models(model):
                    return str(described["id"])
            raise

    def _wanted(self, model: str, given: Rows) -> list[str]:
        """The model's columns, where a pandas index might hold one."""
        if given.index is None or not any(given.index.names):
            return []
        described = self.describe(model)
        return [*described["features"], *named_columns(described)]

    def _ask(self, path: str, model: str, rows: Any, options: dict[str, Any], first: str) -> Any:
        """`first` is the first column of the reply that is not one of the request's."""
        given = Rows(rows)
        kept, asked, reply = self._keeping(path, model, given, options, "records")
        columns = wire.columns(reply)
        outputs = wire.numbers_from(first, columns)
        sent = [name for name in columns if name not in outputs]
        for name in asked:
            label = f"input_{name}" if name in outputs else name
            kept[name] = columns[sent[find(label, sent, "In `keep`,")]]
        wire.warn(given, wire.warnings(reply))
        return given.frame(flat.beside(kept, outputs))

    def _keeping(
        self, path: str, model: str, given: Rows, options: dict[str, Any], form: str
    ) -> tuple[dict[str, Any], list[str], httpx.Response]:
        """The columns of `keep` that the frame has, the names of the others, and the reply."""
        keep = options.get("keep", ())
        keep = [keep] if isinstance(keep, str) else list(keep)
        kept = given.kept(keep)
        asked = [name for name in keep if name not in kept]
        options = options | {"format": form, "keep": asked or None}
        return kept, asked, self._send(path, given, options, [*self._wanted(model, given), *asked])

    def _new_version(
        self,
        path: str,
        given: Rows,
        options: dict[str, Any],
        wanted: list[str],
        progress: bool | Report,
    ) -> dict[str, Any]:
        job = self._send(path, given, options, wanted, headers=jobs.only_once()).json()
        job = jobs.succeeded(self._connection, job, progress)
        wire.warn(given, job["warnings"])
        return self.describe(job["model_id"]) | {"live_reason": job.get("reason")}

    def _send(
        self, path: str, given: Rows, options: dict[str, Any], wanted: list[str], **request: Any
    ) -> httpx.Response:
        request |= wire.upload(given, options, wanted)
        try:
            return self._connection.request("POST", path, **request)
        except ServiceError as error:
            raise ServiceError(wire.labelled(given, str(error)), error.status) from None


def _path(model: str, rest: str = "") -> str:
    return f"/models/{quote(model, safe='@')}{rest}"


def _monitor(name: str) -> str:
    return f"/monitors/{quote(name, safe='')}"
