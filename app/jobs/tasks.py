"""What a fit's process is given, and what it sends back."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hetgp.model import Model, load
from hetgp.plans import Plan

Report = Callable[[float, str], None]


@dataclass(frozen=True)
class Task:
    plan: Plan
    base: bytes | None = None  # the model file to update

    def run(self, progress: Report) -> "Fitted":
        base = None if self.base is None else load(io.BytesIO(self.base))
        model, file = Model.from_plan(self.plan, base, progress), io.BytesIO()
        model.save(file)
        return Fitted(file.getvalue(), model.describe(), model.core.fell_back)


@dataclass(frozen=True)
class Progress:
    fraction: float
    stage: str


@dataclass(frozen=True)
class Fitted:
    file: bytes
    description: dict[str, Any]
    fell_back: bool


@dataclass(frozen=True)
class Failed:
    """Trying again would fail again."""

    reason: str
    traceback: str | None = None


@dataclass(frozen=True)
class Died:
    """The process vanished, so another try may succeed."""

    reason: str
