"""What a child process is given for a monitor, and what it sends back."""

import io
from dataclasses import dataclass
from typing import Any

from hetgp.model import load
from hetgp.progress import Report
from hetgp.tables import Limits
from hetgp.watching import Batch, Forecast, refit


@dataclass(frozen=True)
class Version:
    file: bytes
    description: dict[str, Any]
    encoding: dict[str, Any]


@dataclass(frozen=True)
class RefitResult:
    forecast: Forecast
    version: Version | None  # None if there was nothing new to learn


@dataclass(frozen=True)
class RefitTask:
    batch: Batch
    base: bytes | None  # the model file to update
    level: float
    timezone: str | None
    limits: Limits

    def run(self, progress: Report) -> RefitResult:
        base = None if self.base is None else load(io.BytesIO(self.base))
        model, forecast = refit(
            self.batch,
            base,
            level=self.level,
            limits=self.limits,
            timezone=self.timezone,
            progress=progress,
        )
        if model is base:
            return RefitResult(forecast, None)
        model.save(file := io.BytesIO())
        version = Version(file.getvalue(), model.describe(), model.encoding.to_json())
        return RefitResult(forecast, version)
