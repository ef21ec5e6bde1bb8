"""Loaded models, bounded in bytes, and a brief memory of which model each reference means."""

import io
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from cachetools import Cache, LRUCache

from app.store import models, packing
from app.store.database import Database
from app.store.models import ModelRecord
from app.store.served import Loaders, ShardedModel
from app.store.served import ServedModel as ServedModel
from hetgp.model import load
from hetgp_core.forecast import SeriesModel

# Another process may add or delete a version, which must show here within a second.
_REFRESH_SECONDS = 0.5
_EXPIRE_SECONDS = 0.9
_MAX_REFERENCES = 10_000
_OVERHEAD_BYTES = 16_384  # a model's own Python objects
_ENCODING_COPIES = 3  # in the record, as an `Encoding`, and in that one's tables for look-up
_WHOLE = "whole"

_Key = tuple[str, str | int | None]  # a model's id, and nothing, a shard's number or _WHOLE


@dataclass(frozen=True)
class _Entry:
    record: ModelRecord
    value: Any
    nbytes: int


@dataclass
class _Lookup:
    model_id: str
    asked_at: float
    refreshing: bool = False


class ModelCache:
    def __init__(self, database: Database, max_bytes: int) -> None:
        self._database = database
        self._entries = LRUCache[_Key, _Entry](max_bytes, lambda entry: entry.nbytes)
        self._lookups = LRUCache[str, _Lookup](_MAX_REFERENCES)
        self._forgotten_at = 0.0
        self._lock = threading.Lock()
        self._loading = WeakValueDictionary[_Key, threading.Lock]()

    @property
    def nbytes(self) -> int:
        return int(self._entries.currsize)

    def peek(self, reference: str, *, whole: bool = True) -> ServedModel | None:
        """The model, if that needs no database. On None the caller goes on to `get`."""
        with self._lock:
            lookup = self._lookups.get(reference)
            if lookup is None or lookup.asked_at <= self._forgotten_at:
                return None
            age = time.monotonic() - lookup.asked_at
            # One caller refreshes early, so that the rest of a busy stream never waits.
            if age > (_EXPIRE_SECONDS if lookup.refreshing else _REFRESH_SECONDS):
                lookup.refreshing = True
                return None
        served: ServedModel | None = self._cached((lookup.model_id, None))
        if whole and isinstance(served, ShardedModel):
            served = self._cached((lookup.model_id, _WHOLE))
        return served

    def get(self, reference: str, *, whole: bool = True) -> ServedModel:
        """Without `whole`, a sharded model loads its shards only as they are asked for."""
        served: ServedModel = self._once(
            (self.resolve(reference).id, None), lambda: self._open(reference)
        )
        return served.whole() if whole and isinstance(served, ShardedModel) else served

    def resolve(self, reference: str) -> ModelRecord:
        """Ask the database. `peek` then never gives an older answer than this one."""
        asked_at = time.monotonic()
        with self._database.read() as connection:
            record = models.resolve(connection, reference)
        with self._lock:
            known = self._lookups.get(reference)
            if known is None or known.asked_at < asked_at:
                self._lookups[reference] = _Lookup(record.id, asked_at)
        return record

    def forget_references(self) -> None:
        """Call before telling a client of a change, so that its next request sees the change."""
        self._forgotten_at = time.monotonic()

    def _cached(self, key: _Key) -> Any:
        with self._lock:
            entry = self._entries.get(key)
        return entry.value if entry else None

    def _once(self, key: _Key, load: Callable[[], _Entry]) -> Any:
        """Requests that need the same thing at the same time wait for one of them to load it."""
        if (value := self._cached(key)) is not None:
            return value
        with self._lock:
            loading = self._loading.setdefault(key, threading.Lock())
        with loading:
            if (value := self._cached(key)) is not None:
                return value
            entry = load()
            if entry.nbytes <= self._entries.maxsize:
                with self._lock:
                    self._entries[entry.record.id, key[1]] = entry
            return entry.value

    def _open(self, reference: str) -> _Entry:
        with self._database.read() as connection:
            record, content = models.resolve_and_read(connection, reference, models.blob)
            self._keep_only(record.lineage, set(models.ids_of(connection, record.lineage)))
        if record.shards:
            index = packing.Index.from_bytes(content)
            sharded = ShardedModel(record, index, Loaders(self._whole, self._shard))
            return _Entry(record, sharded, sharded.nbytes + _bytes_beside(record))
        model = load(io.BytesIO(content))
        served = ServedModel(record, model, model.core.nbytes + _bytes_beside(record))
        return _Entry(record, served, served.nbytes)

    def _whole(self, sharded: ShardedModel) -> ServedModel:
        def merge() -> _Entry:
            files = (self._file(sharded, shard) for shard in range(len(sharded.shard_ids)))
            record, model = sharded.record, packing.merge(sharded.metadata, sharded.notes, files)
            served = ServedModel(record, model, model.core.nbytes + _bytes_beside(record))
            return _Entry(record, served, served.nbytes)

        whole: ServedModel = self._once((sharded.record.id, _WHOLE), merge)
        return whole

    def _shard(self, sharded: ShardedModel, shard: int) -> SeriesModel:
        def read() -> _Entry:
            core = packing.open_shard(self._file(sharded, shard)).as_of(sharded.latest)
            named = core.with_metadata(packing.briefly(sharded.metadata))
            return _Entry(sharded.record, named, core.nbytes + _OVERHEAD_BYTES)

        part: SeriesModel = self._once((sharded.record.id, shard), read)
        return part

    def _file(self, sharded: ShardedModel, shard: int) -> bytes:
        with self._database.read() as connection:
            return models.blob(connection, sharded.record.id, sharded.shard_ids[shard])

    def _keep_only(self, lineage: str, model_ids: set[str]) -> None:
        """Or a name that is updated all day would fill the cache with pruned versions."""
        with self._lock:
            for key in list(self._entries):
                # Through the base class, since reading an entry would count as using it.
                record = Cache.__getitem__(self._entries, key).record
                if record.lineage == lineage and record.id not in model_ids:
                    del self._entries[key]


def _bytes_beside(record: ModelRecord) -> int:
    """With tens of thousands of categories, these outweigh the arrays of short series."""
    encoding = _ENCODING_COPIES * _json_bytes(record.encoding)
    return _OVERHEAD_BYTES + encoding + _json_bytes(record.description)


def _json_bytes(value: object) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return sys.getsizeof(value) + sum(map(_json_bytes, inner))
