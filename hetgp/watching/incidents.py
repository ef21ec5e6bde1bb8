"""Gather the points that left their band into runs, and tell an incident from chance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hetgp.watching.margins import NEAR_STEPS
from hetgp.watching.points import Floats, Integers

FEWEST_FLAGS = 3  # one point in a hundred leaves a 99% band by chance, but three together do not

_FAR = 2.0  # times the band's own reach from the expected value: no chance, even for one point
_MOST_KEPT = 500  # of the incidents that have ended


@dataclass(frozen=True)
class Run:
    """Points of one series beyond one edge of its band. Times are in seconds since 1970."""

    series: str
    direction: int
    start: int
    last: int  # the newest such point
    points: int
    worst_at: int
    observed: float  # then, beside its band
    expected: float
    lower: float
    upper: float
    back_at: int | None = None  # the first point after `last`
    back_for: int = 0  # points, up to the `NEAR_STEPS` that end the run. Gaps do not count

    @property
    def is_open(self) -> bool:
        return self.back_for < NEAR_STEPS

    @property
    def end(self) -> int | None:
        return None if self.is_open else self.back_at

    @property
    def size(self) -> float:
        """The worst point's distance from the expected value, where the band's edge is at 1."""
        middle = min(max(self.expected, self.lower), self.upper)
        reach = abs((self.upper if self.direction > 0 else self.lower) - middle)
        return abs(self.observed - middle) / reach if reach else np.inf

    @property
    def is_incident(self) -> bool:
        return self.points >= FEWEST_FLAGS or self.size >= _FAR

    def ended(self, at: int) -> Self:
        """For a reason other than its return to the band."""
        return replace(self, back_at=self.back_at or at, back_for=NEAR_STEPS)

    def joined(self, later: "Run") -> "Run":
        worse = max(self, later, key=lambda run: (run.size, abs(run.observed - run.expected)))
        return replace(
            worse,
            start=self.start,
            last=later.last,
            points=self.points + later.points,
            back_at=None,
            back_for=0,
        )


def extended(
    runs: Sequence[Run],
    names: Sequence[str],
    times: Integers,
    observed: Floats,
    bands: Floats,
    flags: NDArray[np.int8],
) -> list[Run]:
    """The runs once these later points, (series, times), are added. Ended chance runs are left out.

    An open run whose series is no longer among `names` ends with its last point.
    """
    open_runs = {run.series: run for run in runs if run.is_open}
    result = [run for run in runs if not run.is_open]
    for row, name in enumerate(names):
        if name in open_runs or flags[row].any():
            judged = np.isfinite(observed[row]) & np.isfinite(bands[0, row])
            values = np.vstack([observed[row], bands[:, row]])[:, judged]
            run = open_runs.pop(name, None)
            result += _runs_of(name, run, times[judged], values, flags[row, judged])
    result += [run.ended(run.last) for run in open_runs.values()]
    return [run for run in result if run.is_open or run.is_incident]


def newest(runs: Sequence[Run]) -> tuple[Run, ...]:
    """The open ones, and then the others. Each part has the newest first."""
    ordered = sorted(runs, key=lambda run: (-run.start, run.series))
    ended = [run for run in ordered if not run.is_open]
    return *(run for run in ordered if run.is_open), *ended[:_MOST_KEPT]


def _runs_of(
    name: str, run: Run | None, times: Integers, values: Floats, flags: NDArray[np.int8]
) -> Iterator[Run]:
    done = 0
    for place in map(int, np.flatnonzero(flags)):
        at, direction = int(times[place]), int(flags[place])
        point = Run(name, direction, at, at, 1, at, *values[:, place].tolist())
        run = run and _back_inside(run, times[done:place])
        if run and run.is_open and run.direction == direction:
            run = run.joined(point)
        else:
            if run:
                yield run.ended(at)
            run = point
        done = place + 1
    if run:
        yield _back_inside(run, times[done:])


def _back_inside(run: Run, times: Integers) -> Run:
    if not len(times):
        return run
    back_for = min(run.back_for + len(times), NEAR_STEPS)
    return replace(run, back_at=run.back_at or int(times[0]), back_for=back_for)
