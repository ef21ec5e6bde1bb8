"""What a child process is given for a monitor, and what it sends back.

A large model is fitted and updated a few shards at a time, so that no process holds all of it.
"""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

from app.store import packing
from app.store.packing import Entry, Index, Packed
from hetgp.model import Model, load
from hetgp.progress import Report
from hetgp.tables import Encoding, Limits
from hetgp.watching import Batch, Forecast, Points, refit
from hetgp.watching.refitting import forecast, names_by_shard, plan_full_fit
from hetgp_core.forecast import SeriesModel, split_fit


@dataclass(frozen=True)
class Options:
    level: float
    timezone: str | None
    limits: Limits


@dataclass(frozen=True)
class RefitResult:
    forecast: Forecast
    version: Packed | None  # None if there was nothing new to learn


@dataclass(frozen=True)
class Shards:
    forecast: Forecast
    entries: list[Entry]
    files: dict[str, bytes]  # of the entries that have changed
    metadata: dict[str, Any]  # of the whole model, with any series that these shards gained


@dataclass(frozen=True)
class RefitWhole:
    batch: Batch
    options: Options
    base: bytes | None  # the model file to update

    def run(self, progress: Report) -> RefitResult:
        base = None if self.base is None else load(io.BytesIO(self.base))
        model, bands = refit(self.batch, base, **vars(self.options), progress=progress)
        return RefitResult(bands, None if model is base else packing.pack(model))


@dataclass(frozen=True)
class FitShards:
    batch: Batch  # of some of the series
    options: Options
    sample: Points  # of them all, so that every part finds the same encoding

    def run(self, progress: Report) -> Shards:
        return _packed(self._fitted(progress))

    def _fitted(self, progress: Report) -> Iterator["_Part"]:
        plan = plan_full_fit(self.batch, self.options.limits, self.options.timezone, self.sample)
        arguments = {name: value for name, value in plan.arguments.items() if name != "method"}
        shards = split_fit(plan.x, plan.y, **arguments)
        encoding = Encoding.from_json(plan.metadata["encoding"])
        routed = names_by_shard(self.batch.names, encoding, [shard.keys for shard in shards])
        for shard, names in zip(shards, routed, strict=True):
            core = shard.fit(progress)
            model = Model(core.with_metadata(core.metadata | plan.metadata), encoding=encoding)
            yield _Part(model, forecast(model, self.batch.only(names), self.options.level))


@dataclass(frozen=True)
class UpdateShards:
    batches: Sequence[Batch]  # one for each shard
    options: Options
    index: Index  # of these shards alone
    files: Sequence[bytes]

    def run(self, progress: Report) -> Shards:
        return _packed(self._updated(progress))

    def _updated(self, progress: Report) -> Iterator["_Part"]:
        index = self.index
        for batch, entry, file in zip(self.batches, index.entries, self.files, strict=True):
            core = packing.open_shard(file).with_metadata(index.metadata)
            base = Model(core, encoding=index.encoding)
            model, bands = refit(batch, base, **vars(self.options), progress=progress)
            yield _Part(model, bands, entry if model is base else None)


@dataclass(frozen=True)
class _Part:
    model: Model
    forecast: Forecast
    unchanged: Entry | None = None


def _packed(parts: Iterable[_Part]) -> Shards:
    entries, forecasts = [], []
    files: dict[str, bytes] = {}
    for part in parts:
        core = cast(SeriesModel, part.model.core)
        forecasts.append(part.forecast)
        if part.unchanged:
            entries.append(part.unchanged)
        else:
            own_entries, own_files = packing.pack_shards([core], core.metadata, part.model.encoding)
            entries += own_entries
            files |= own_files
    return Shards(Forecast.joined(forecasts), entries, files, core.metadata)
