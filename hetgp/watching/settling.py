"""Learn how long a point takes to settle, by reading it early and seeing whether it changes.

Samples may reach the server late, and some servers make up their newest values. Times are in
seconds.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hetgp.watching.points import Points

SHORTEST_DELAY = 2.0  # a scrape is stamped when it starts, and stored when it ends
LONGEST_DELAY = 900.0

_FIRST_DELAY = 45.0  # beyond VictoriaMetrics's 30 s, and a scrape that a remote write brings late
_TRIAL_STEPS, _TRIAL_SECONDS = 2, 10
_PERIODS_KEPT, _SHORTEST_PERIOD = 24, 30
_MARGIN = 1.2
_CHANGE = 1e-4  # relative


@dataclass(frozen=True)
class Settling:
    delay: float = _FIRST_DELAY
    began_at: float = 0.0  # the first reading
    read_at: float = 0.0  # the last
    checksums: dict[int, float] = field(default_factory=dict)  # of that reading, by step
    waits: dict[int, float] = field(default_factory=dict)  # the longest needed, by period

    def after(self, points: Points, steps: range, now: float, step_seconds: int) -> Self:
        """With what a reading of these `steps` shows of the one before."""
        checksums = dict(zip(steps, _checksums(points, steps), strict=True))
        period = int(now // max(step_seconds, _SHORTEST_PERIOD))
        waits = {own: wait for own, wait in self.waits.items() if own > period - _PERIODS_KEPT}
        changed = [
            step
            for step, before in self.checksums.items()
            if abs(checksums.get(step, before) - before) > _CHANGE
        ]
        if changed:
            too_soon = self.read_at - min(changed) * step_seconds
            # It may have settled by now, and the point before it had settled then.
            more = min(now - self.read_at, step_seconds, _next_age(too_soon))
            waits[period] = max(waits.get(period, 0.0), too_soon + more)
        # One backlog must not delay every point for hours: a wait counts while new, or if repeated.
        newest = [wait for own, wait in waits.items() if own >= period - 1]
        needed = max([0.0, *newest, *sorted(waits.values())[:-1]])
        delay = min(SHORTEST_DELAY + _MARGIN * needed, LONGEST_DELAY)
        began_at = self.began_at or now
        if now - began_at < max(_TRIAL_STEPS * step_seconds, _TRIAL_SECONDS):
            delay = max(delay, _FIRST_DELAY)
        return replace(
            self, delay=delay, began_at=began_at, read_at=now, checksums=checksums, waits=waits
        )

    def next_reading(self, step_seconds: int) -> float:
        """A point is read at once, and then at doubling ages until it is old enough to judge."""
        newest, settled = (
            (self.read_at - delay) // step_seconds * step_seconds
            for delay in (SHORTEST_DELAY, self.delay)
        )
        fresh = newest + step_seconds + SHORTEST_DELAY
        if settled == newest:
            return fresh
        waiting = settled + step_seconds
        return min(fresh, waiting + min(_next_age(self.read_at - waiting), self.delay))


def _next_age(age: float) -> float:
    return 2 * age + 5


def _checksums(points: Points, steps: range) -> list[float]:
    """Sums of logarithms, so that a small series weighs as much as a large one."""
    points = points.where((points.steps >= steps.start) & (points.steps < steps.stop))
    logs = 1000 + np.log(np.abs(points.values) + 1e-300)
    return list(map(float, np.bincount(points.steps - steps.start, logs, len(steps))))
