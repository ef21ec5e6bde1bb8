"""Loaded models, bounded in bytes, and a brief memory of which model each reference means."""

import io
import threading
import time
from dataclasses import dataclass

from cachetools import Cache, LRUCache

from app.store import models
from app.store.database import Database
from app.store.models import ModelRecord
from hetgp.model import Model, load

# Another process may add or delete a version, which must show here within a second.
_REFRESH_SECONDS = 0.5
_EXPIRE_SECONDS = 0.9
_MAX_REFERENCES = 10_000
_OVERHEAD_BYTES = 16_384  # a model's description, encoding and Python objects


@dataclass(frozen=True)
class ServedModel:
    record: ModelRecord
    model: Model
    nbytes: int


@dataclass
class _Lookup:
    model_id: str
    asked_at: float
    refreshing: bool = False


class ModelCache:
    def __init__(self, database: Database, max_bytes: int) -> None:
        self._database = database
        self._models = LRUCache[str, ServedModel](max_bytes, lambda served: served.nbytes)
        self._lookups = LRUCache[str, _Lookup](_MAX_REFERENCES)
        self._forgotten_at = 0.0
        self._lock = threading.Lock()
        self._loading = threading.Lock()

    @property
    def nbytes(self) -> int:
        return int(self._models.currsize)

    def peek(self, reference: str) -> ServedModel | None:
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
            return self._models.get(lookup.model_id)

    def get(self, reference: str) -> ServedModel:
        record = self.resolve(reference)
        return self._loaded(record.id) or self._load(reference, record.id)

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

    def _loaded(self, model_id: str) -> ServedModel | None:
        with self._lock:
            return self._models.get(model_id)

    def _load(self, reference: str, model_id: str) -> ServedModel:
        with self._loading:
            if served := self._loaded(model_id):
                return served
            with self._database.read() as connection:
                record, content = models.with_content(connection, reference)
            model = load(io.BytesIO(content))
            served = ServedModel(record, model, model.core.nbytes + _OVERHEAD_BYTES)
            if served.nbytes <= self._models.maxsize:
                with self._lock:
                    self._models[record.id] = served
            self._drop_deleted(record.lineage)
            return served

    def _drop_deleted(self, lineage: str) -> None:
        """Or a name that is updated all day would fill the cache with pruned versions."""
        with self._database.read() as connection:
            stored = models.ids_of(connection, lineage)
        with self._lock:
            # Through the base class, since reading an entry would count as using it.
            cached = [Cache.__getitem__(self._models, key).record for key in self._models]
            for record in cached:
                if record.lineage == lineage and record.id not in stored:
                    del self._models[record.id]
