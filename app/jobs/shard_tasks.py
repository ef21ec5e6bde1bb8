"""What the process of one shard is given, and what it sends back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.jobs.tasks import Report
from app.store import packing
from hetgp.plans import Plan
from hetgp.tables import Encoding
from hetgp_core.forecast import SeriesModel, Shard

# A shard is cut again only once it has more than doubled, or each update might cut a sliver off.
_MOST_PARTS_UNCUT = 2


@dataclass(frozen=True)
class Shards:
    entries: list[packing.Entry]
    files: dict[str, bytes]
    notes: Sequence[str]


@dataclass(frozen=True)
class FitShard:
    shard: bytes
    metadata: dict[str, Any]

    def run(self, progress: Report) -> Shards:
        return _packed([Shard.from_bytes(self.shard).fit(progress)], self.metadata, ())


@dataclass(frozen=True)
class UpdateShard:
    plan: Plan
    base: bytes
    latest: float  # the whole model's newest time

    def run(self, progress: Report) -> Shards:
        updated = self.plan.run(packing.open_shard(self.base).as_of(self.latest), progress)
        assert isinstance(updated, SeriesModel)
        parts = updated.split()
        parts = parts if len(parts) > _MOST_PARTS_UNCUT else [updated]
        return _packed(parts, self.plan.metadata, updated.notes)


def _packed(parts: list[SeriesModel], metadata: dict[str, Any], notes: Sequence[str]) -> Shards:
    encoding = Encoding.from_json(metadata["encoding"])
    return Shards(*packing.pack_shards(parts, metadata, encoding), notes)
