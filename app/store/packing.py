"""A model as it is stored: one file, or an index and a file for each shard.

The index holds what the shards would otherwise repeat, and enough of each to describe the model
and to find a series. Later releases must go on reading it.
"""

import io
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson

import hetgp_core
from app.store.ids import new_id
from hetgp.model import Model, load
from hetgp.sharding import descriptions
from hetgp.sharding.directory import Directory
from hetgp.tables import Encoding
from hetgp_core.caching import cached_property
from hetgp_core.forecast import SeriesModel, read

_INDEX_VERSION = 1


@dataclass(frozen=True)
class Entry:
    """What the index says of one shard."""

    id: str
    keys: list[list[int]]
    latest: float  # its newest time
    last_row: int  # its highest row number
    longest: int  # the rows of its longest series
    fell_back: bool
    description: dict[str, Any]  # less what the encoding says


@dataclass(frozen=True)
class Index:
    metadata: dict[str, Any]  # of the whole model; a shard's file has none
    entries: Sequence[Entry]
    notes: Sequence[str] = ()  # the last update's warnings, which a shard would keep too long

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        saved = orjson.loads(zlib.decompress(content))
        entries = [Entry(**entry) for entry in saved["entries"]]
        return cls(saved["metadata"], entries, saved["notes"])

    def to_bytes(self) -> bytes:
        saved = {"version": _INDEX_VERSION, "metadata": self.metadata, "entries": self.entries}
        saved["notes"] = self.notes
        return zlib.compress(orjson.dumps(saved, option=orjson.OPT_SERIALIZE_NUMPY), 1)

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding.from_json(self.metadata["encoding"])

    @cached_property
    def directory(self) -> Directory:
        return Directory(by_columns(self.encoding), [entry.keys for entry in self.entries])

    @property
    def latest(self) -> float:
        return max(entry.latest for entry in self.entries)


@dataclass(frozen=True)
class Packed:
    """A model that is ready to store."""

    content: bytes  # its file, or its index
    description: dict[str, Any]
    encoding: dict[str, Any]
    fell_back: bool = False
    shard_ids: Sequence[str] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)  # of the shards not yet stored


@dataclass(frozen=True)
class Stored:
    """All of a stored model's bytes, which a child process can be given."""

    content: bytes
    files: Sequence[bytes] = ()

    def load(self) -> Model:
        if not self.files:
            return load(io.BytesIO(self.content))
        index = Index.from_bytes(self.content)
        return merge(index.metadata, index.notes, self.files)

    def file(self) -> bytes:
        return file_of(self.load().core) if self.files else self.content


def pack(model: Model, file: bytes | None = None) -> Packed:
    """`file` is the model's own, if it came as one."""
    core, described = model.core, model.describe()
    parts = core.split() if isinstance(core, SeriesModel) and model.encoding.by else []
    if len(parts) < 2:
        return Packed(file or file_of(core), described, model.encoding.to_json(), core.fell_back)
    entries, files = pack_shards(parts, core.metadata, model.encoding)
    index, ids = Index(core.metadata, entries, parts[0].notes).to_bytes(), list(files)
    return Packed(index, described, model.encoding.to_json(), core.fell_back, ids, files)


def pack_shards(
    parts: Iterable[SeriesModel], metadata: Mapping[str, Any], encoding: Encoding
) -> tuple[list[Entry], dict[str, bytes]]:
    entries, files, by, common = [], {}, by_columns(encoding), encoding.describe()
    brief = briefly(metadata)
    for part in (part.with_notes(()) for part in parts):
        described = Model(part.with_metadata(brief), encoding=encoding).describe()
        series = Directory(by, [[key] for key in part.keys]).locate(part.x)
        entry = Entry(
            id=new_id("shard"),
            keys=[list(key) for key in part.keys],
            latest=float(part.latest),
            last_row=int(part.row_numbers.max()),
            longest=int(np.bincount(series).max()),
            fell_back=part.fell_back,
            description={name: value for name, value in described.items() if name not in common},
        )
        entries.append(entry)
        files[entry.id] = file_of(part.with_metadata({}))
    return entries, files


def pack_index(index: Index) -> Packed:
    """The model of shards that are stored already."""
    entries = index.entries
    longest = int(np.argmax([entry.longest for entry in entries]))
    described = descriptions.joined([entry.description for entry in entries], longest)
    described |= index.encoding.describe()
    of_the_table = index.metadata.get("table_warnings", [])
    described["warnings"] = [*of_the_table, *index.notes, *described["warnings"]]
    fell_back, ids = any(entry.fell_back for entry in entries), [entry.id for entry in entries]
    return Packed(index.to_bytes(), described, index.metadata["encoding"], fell_back, ids)


def open_shard(file: bytes) -> SeriesModel:
    return read(io.BytesIO(file))


def merge(metadata: Mapping[str, Any], notes: Sequence[str], files: Iterable[bytes]) -> Model:
    core = SeriesModel.merged([open_shard(file) for file in files])
    return Model(core.with_notes(notes).with_metadata(metadata))


def briefly(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """What a shard needs of its model's metadata."""
    return {k: value for k, value in metadata.items() if k not in ("encoding", "table_warnings")}


def by_columns(encoding: Encoding) -> list[int]:
    return [encoding.feature(name).columns[0] for name in encoding.by]


def file_of(core: hetgp_core.Model) -> bytes:
    core.save(file := io.BytesIO())
    return file.getvalue()
