"""What a user asks a monitor to watch."""

import math
import re
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from app.monitors.promql import SECONDS, Window, windows
from hetgp.watching import Schedule
from hetgp_core.caching import cached_property

_PART = re.compile(r"([0-9]{1,9})([ywdhms])")
_LONGEST, _LONGEST_DELAY = "10y", "1w"


def seconds_of(duration: str) -> int:
    return sum(int(count) * SECONDS[unit] for count, unit in _PART.findall(duration))


def _duration(text: str) -> str:
    if _PART.sub("", text) or not 1 <= seconds_of(text) <= seconds_of(_LONGEST):
        raise ValueError(f"write a duration from 1s to {_LONGEST}, such as 30s, 5m, 1h30m or 28d")
    return text


def _delay(text: str) -> str:
    if not text or _PART.sub("", text) or seconds_of(text) > seconds_of(_LONGEST_DELAY):
        raise ValueError(f"write a duration from 0s to {_LONGEST_DELAY}, such as 30s or 2m")
    return text


def _zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError("give an IANA name, such as Europe/Berlin")
    return name


Duration = Annotated[str, Field(max_length=40), AfterValidator(_duration)]


class Definition(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    query: str = Field(min_length=1, max_length=10_000, description="PromQL.")
    step: Duration = Field(default="5m", description="Between two points.")
    history: Duration = Field(default="28d", description="How much the model remembers.")
    level: float = Field(default=0.99, gt=0, lt=1, description="The band's probability.")
    timezone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="The clock that the seasons follow. Default: UTC."
    )
    delay: Annotated[str, Field(max_length=40), AfterValidator(_delay)] | None = Field(
        default=None,
        description="Before a point is judged. Default: learned from how late points settle.",
    )

    @cached_property
    def windows(self) -> list[Window]:
        return windows(self.query)

    @cached_property
    def schedule(self) -> Schedule:
        step = seconds_of(self.step)
        window = max((window.length for window in self.windows), default=0)
        return Schedule(step, seconds_of(self.history) // step, math.ceil(window / step))

    @property
    def delay_seconds(self) -> int | None:
        return None if self.delay is None else seconds_of(self.delay)

    def reads_as(self, other: "Definition") -> bool:
        """Whether both ask Prometheus for the same points."""
        return (self.query, self.schedule) == (other.query, other.schedule)

    def step_at(self, moment: float) -> int:
        return int(moment // self.schedule.step_seconds)
