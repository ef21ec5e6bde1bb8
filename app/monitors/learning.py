"""Give a batch to child processes: whole, or a few shards at a time if the model is large."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from app.monitors.refit_task import (
    FitShards,
    Options,
    RefitResult,
    RefitWhole,
    Shards,
    UpdateShards,
)
from app.monitors.registry import Monitor
from app.store import blobs, models, packing, shards
from app.store.database import Database
from app.store.models import ModelRecord
from app.store.packing import Index
from hetgp.progress import Report
from hetgp.watching import Batch, Forecast
from hetgp.watching.refitting import names_by_shard, sample_of

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

# Each is about 30 MB of a model.
_POINTS_A_PROCESS, _SHARDS_A_PROCESS = 500_000, 8


class RefitFailed(Exception):
    """Its message is for the user."""


class Task(Protocol[T_co]):
    def run(self, progress: Report) -> T_co: ...


class Run(Protocol):
    def __call__(self, task: Task[T], /) -> T:
        """Does the work in another process. Raises RefitFailed."""


@dataclass(frozen=True)
class Learner:
    database: Database
    monitor: Monitor
    options: Options
    run: Run

    def learn(self, batch: Batch, base: ModelRecord | None) -> RefitResult:
        """A full fit, or an update of `base`. The caller stores the version that it gives."""
        if base is None and len(batch.retuned) > _POINTS_A_PROCESS:
            return self._joined(self._fits(batch))
        if base is None:
            return self.run(RefitWhole(batch, self.options, None))
        if base.shards:
            return self._joined(self._updates(batch, base))
        with self.database.read() as connection:
            file = models.blob(connection, base.id)
        return self.run(RefitWhole(batch, self.options, file))

    def _fits(self, batch: Batch) -> Iterator[FitShards]:
        points, sample = batch.retuned, sample_of(batch.retuned)
        counts = points.counts()
        groups = ((np.cumsum(counts) - counts) // _POINTS_A_PROCESS)[counts > 0]
        names = np.array(points.present(), dtype=object)
        for group in np.unique(groups):
            yield FitShards(batch.only(list(names[groups == group])), self.options, sample)

    def _updates(self, batch: Batch, base: ModelRecord) -> Iterator[UpdateShards]:
        with self.database.read() as connection:
            index = models.index(connection, base.id)
        routed = names_by_shard(batch.names, index.encoding, [own.keys for own in index.entries])
        for first in range(0, len(routed), _SHARDS_A_PROCESS):
            these = slice(first, first + _SHARDS_A_PROCESS)
            part = Index(index.metadata, index.entries[these])
            with self.database.read() as connection:
                files = [models.blob(connection, base.id, entry.id) for entry in part.entries]
            yield UpdateShards(list(map(batch.only, routed[these])), self.options, part, files)

    def _joined(self, tasks: Iterable[Task[Shards]]) -> RefitResult:
        """Shards are stored as they come. The monitor holds them until a version does."""
        entries, forecasts, has_learned = [], [], False
        with self.database.write() as connection:
            shards.drop(connection, self.monitor.record.id)  # of a refit that never ended
        for made in map(self.run, tasks):
            with self.database.write() as connection:
                self.monitor.locked(connection)
                for shard_id, file in made.files.items():
                    blobs.put(connection, shard_id, file)
                shards.use(connection, self.monitor.record.id, made.files)
            entries += made.entries
            forecasts.append(made.forecast)
            has_learned |= bool(made.files)
        # New series join the last shard, so its metadata names them all.
        version = packing.pack_index(Index(made.metadata, entries)) if has_learned else None
        return RefitResult(Forecast.joined(forecasts), version)
