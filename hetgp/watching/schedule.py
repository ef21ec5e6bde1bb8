"""How often a monitor refits, and how far it looks back and ahead. Spans are in steps."""

from dataclasses import dataclass
from typing import TypeVar

from hetgp.watching.points import Integers

FEWEST_POINTS = 12  # before a series gets a band
SHORTEST_HISTORY = 2 * FEWEST_POINTS

_HOUR, _DAY = 3600, 86_400
_MOST_STEPS_AN_UPDATE = 12
_LASTING_SECONDS, _LASTING_STEPS = 3 * _HOUR, (12, 720)
_STEPS_SHOWN, _STEPS_AHEAD = 288, 72
_HOURS_REMEMBERED = 14 * 24

Steps = TypeVar("Steps", int, Integers)


@dataclass(frozen=True)
class Schedule:
    step_seconds: int
    history: int
    window: int = 0  # of the samples behind a point, as for a rate

    @property
    def update_every(self) -> int:
        """Between updates. A model that took in every point at once would follow a slow fault."""
        return min(max(_HOUR // self.step_seconds, 1), _MOST_STEPS_AN_UPDATE)

    @property
    def full_fit_every(self) -> int:
        return max(_DAY // self.step_seconds, _MOST_STEPS_AN_UPDATE)

    @property
    def lasting(self) -> int:
        """After this long, an incident counts as a change that has come to stay."""
        fewest, most = _LASTING_STEPS
        steps = min(max(_LASTING_SECONDS // self.step_seconds, fewest), most)
        return min(steps, self.history // 4)

    @property
    def past(self) -> int:
        return min(max(_STEPS_SHOWN, self.lasting + 2 * self.update_every), self.history)

    @property
    def hours(self) -> int:
        """For which excursions from the band are remembered."""
        return min(_HOURS_REMEMBERED, self.history * self.step_seconds // _HOUR + 1)

    def hour_of(self, steps: Steps) -> Steps:
        """Since 1970."""
        return steps * self.step_seconds // _HOUR

    @property
    def ahead(self) -> int:
        """Far enough for the bands to outlast a long fit."""
        return max(_STEPS_AHEAD, self.lasting)
