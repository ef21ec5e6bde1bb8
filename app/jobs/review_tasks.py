"""What a process is given to check a version against the live one, or to refit it in a backtest."""

from dataclasses import dataclass
from typing import Any

from app.jobs.tasks import Report
from app.store.packing import Stored
from hetgp.tables import Limits
from hetgp.validating.backtests import run_split
from hetgp.validating.coverage import CoverageRecord, of_added
from hetgp.validating.promotion import Decision, judge


@dataclass(frozen=True)
class Judge:
    live: Stored
    new: Stored
    limits: Limits

    def run(self, progress: Report | None) -> Decision:
        return judge(self.live.load().core, self.new.load().core, self.limits, progress)


@dataclass(frozen=True)
class ScoreAddedRows:
    live: Stored
    new: Stored
    limits: Limits

    def run(self, progress: Report) -> CoverageRecord:
        return of_added(self.live.load().core, self.new.load().core, self.limits)


@dataclass(frozen=True)
class Refit:
    model: Stored
    split: dict[str, Any]
    limits: Limits

    def run(self, progress: Report) -> bytes:
        return run_split(self.model.load().core, self.split, self.limits, progress)
