"""What a fit's process is given, and what it sends back."""

from collections.abc import Callable
from dataclasses import dataclass

from app.store.packing import Packed, Stored, pack
from hetgp.model import Model
from hetgp.plans import Plan
from hetgp.sharding.parallel import SHARED_PART, part_of
from hetgp.threads import one_thread
from hetgp_core.forecast import split_fit

Report = Callable[[float, str], None]


@dataclass(frozen=True)
class Split:
    """A fit whose shared parts are done, and whose shards are left to child jobs."""

    shards: list[bytes]


@dataclass(frozen=True)
class Task:
    plan: Plan
    base: Stored | None = None  # the model to update

    def run(self, progress: Report) -> Packed | Split:
        plan, arguments = self.plan, dict(self.plan.arguments)
        if self.base or arguments.pop("method", None) != "series" or not arguments["by"]:
            return pack(Model.from_plan(plan, self.base.load() if self.base else None, progress))
        with one_thread(True):
            shared = part_of(progress, 0, SHARED_PART)
            shards = split_fit(plan.x, plan.y, progress=shared, **arguments)
            if len(shards) > 1:
                return Split([shard.to_bytes() for shard in shards])
            core = shards[0].fit(part_of(progress, SHARED_PART, 1))
        return pack(Model(core.with_metadata(core.metadata | plan.metadata)))


@dataclass(frozen=True)
class Progress:
    fraction: float
    stage: str


@dataclass(frozen=True)
class Failed:
    """Trying again would fail again."""

    reason: str
    traceback: str | None = None


@dataclass(frozen=True)
class Died:
    """The process vanished, so another try may succeed."""

    reason: str
