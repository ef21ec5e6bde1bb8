"""A stored model as the routes use it. Of a sharded one, a request loads only what it needs."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app import workload
from app.store import packing
from app.store.models import ModelRecord
from hetgp.answers.sweep import held_values
from hetgp.model import Model
from hetgp.sharding.directory import UNSEEN, Directory
from hetgp.tables import Encoding
from hetgp.tables.values.cells import Floats
from hetgp_core.forecast import SeriesModel


class ServedModel:
    """A model that is all in memory. Its methods may read the database only in a subclass."""

    def __init__(self, record: ModelRecord, model: Model, nbytes: int) -> None:
        self.record, self._model, self.nbytes = record, model, nbytes

    @property
    def model(self) -> Model:
        return self._model

    @property
    def encoding(self) -> Encoding:
        return self._model.encoding

    @property
    def directory(self) -> Directory:
        """Of a model with `by`."""
        core = self._model.core
        assert isinstance(core, SeriesModel)
        return Directory(packing.by_columns(self.encoding), [core.keys])

    def shards_for(self, x: Floats) -> tuple[int, ...] | None:
        """Which shards `for_rows` would load, or None if the model is all in memory."""
        return None

    def for_rows(self, x: Floats) -> Model:
        """A model of at least the series that these encoded rows belong to."""
        return self._model

    def picked(self, at: Mapping[str, str]) -> Model:
        """A model of at least the series that these held inputs pick."""
        return self._model

    def parts(self, at: Mapping[str, str] | None = None) -> Iterator[Model]:
        """Models that between them hold each picked series once, loaded one at a time."""
        yield self._model


@dataclass(frozen=True)
class Loaders:
    whole: Callable[["ShardedModel"], ServedModel]
    shard: Callable[["ShardedModel", int], SeriesModel]


class ShardedModel(ServedModel):
    def __init__(self, record: ModelRecord, index: packing.Index, loaders: Loaders) -> None:
        self.record, self.notes, self._loaders = record, index.notes, loaders
        self.metadata = index.metadata | {"encoding": record.encoding}  # one copy, not two
        self.shard_ids, self.latest = [entry.id for entry in index.entries], index.latest
        self._encoding, self._directory = index.encoding, index.directory
        self.nbytes = self._directory.nbytes

    @property
    def model(self) -> Model:
        return self.whole().model

    @property
    def encoding(self) -> Encoding:
        return self._encoding

    @property
    def directory(self) -> Directory:
        return self._directory

    def whole(self) -> ServedModel:
        workload.hand_over_if(len(self.shard_ids) > workload.MANY_SHARDS)
        return self._loaders.whole(self)

    def shards_for(self, x: Floats) -> tuple[int, ...]:
        shards = np.unique(self._directory.locate(x)).tolist()
        # What a series that was never seen gets depends on all the others.
        return tuple(range(len(self.shard_ids)) if UNSEEN in shards else shards or [0])

    def for_rows(self, x: Floats) -> Model:
        return self._of(self.shards_for(x))

    def picked(self, at: Mapping[str, str]) -> Model:
        return self._of(self._matching(at))

    def parts(self, at: Mapping[str, str] | None = None) -> Iterator[Model]:
        if not (shards := self._matching(at or {})):
            yield self.model
        for shard in shards:
            yield self._joined([shard])

    def _matching(self, at: Mapping[str, str]) -> list[int]:
        held = held_values(self._encoding, at, time.time()).items()
        codes = {self._encoding.feature(name).columns[0]: float(value[0]) for name, value in held}
        return self._directory.matching(codes)

    def _of(self, shards: Sequence[int]) -> Model:
        """The whole model stays in the cache, whereas shards are joined for each request."""
        return self._joined(shards) if 0 < 2 * len(shards) <= len(self.shard_ids) else self.model

    def _joined(self, shards: Sequence[int]) -> Model:
        workload.hand_over_if(len(shards) > workload.MANY_SHARDS)
        parts = [self._loaders.shard(self, shard) for shard in shards]
        core = parts[0] if len(parts) == 1 else SeriesModel.merged(parts).as_of(self.latest)
        return Model(core, encoding=self._encoding)
