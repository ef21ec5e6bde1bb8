"""What a user asks a monitor to watch."""

import re
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from hetgp.watching import Schedule
from hetgp_core.caching import cached_property

_SECONDS = {"y": 365 * 86_400, "w": 7 * 86_400, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_PART = re.compile(r"([0-9]{1,9})([ywdhms])")
_LONGEST = "10y"


def seconds_of(duration: str) -> int:
    return sum(int(count) * _SECONDS[unit] for count, unit in _PART.findall(duration))


def _duration(text: str) -> str:
    if _PART.sub("", text) or not 1 <= seconds_of(text) <= seconds_of(_LONGEST):
        raise ValueError(f"write a duration from 1s to {_LONGEST}, such as 30s, 5m, 1h30m or 28d")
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

    @cached_property
    def schedule(self) -> Schedule:
        step = seconds_of(self.step)
        return Schedule(step, seconds_of(self.history) // step)

    def step_at(self, moment: float) -> int:
        return int(moment // self.schedule.step_seconds)
