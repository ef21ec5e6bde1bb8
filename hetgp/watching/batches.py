"""Which points a model may learn from. An incident is held back until it has lasted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from hetgp.watching.margins import NEAR_STEPS
from hetgp.watching.points import Integers, Mask, Points
from hetgp.watching.schedule import FEWEST_POINTS, SHORTEST_HISTORY, Pace
from hetgp.watching.state import Forecast, Watch

_FLAGS_NEAR = 3  # with this many near it outside the band, a point belongs to an incident
_LASTING_SHARE = 0.75  # of the points in `Pace.lasting` steps


@dataclass(frozen=True)
class Lesson:
    pace: Pace
    now: int
    is_fit: bool  # of a new model, from the points in `retuned` alone
    added: Points  # under the hyperparameters that their series have
    retuned: Points  # of series whose hyperparameters are to be found again
    names: tuple[str, ...]  # of the series to forecast
    steps: Integers  # to forecast. The model will have seen none of them

    def applied_to(self, watch: Watch, forecast: Forecast) -> Watch:
        """The watch may have read on since this lesson was chosen."""
        if self.is_fit:
            watch = replace(watch, taught=np.zeros_like(watch.taught), fitted=self.now)
        watch = watch.moved_to(self.now).with_taught(self.added).with_taught(self.retuned)
        return watch.with_forecast(forecast)


def choose_lesson(watch: Watch, history: Points | None = None) -> Lesson:
    """Given all the `history`, a full fit. Otherwise an update with the new points."""
    held, has_changed = _held_back(watch)
    if history is not None:
        return _full_fit(watch, history, held)
    new = np.isfinite(watch.observed) & ~watch.taught & ~held
    before = watch.taught.sum(axis=1)
    after = before + new.sum(axis=1)
    is_known = (before > 0) | (after >= FEWEST_POINTS)
    # A young series is tuned again each time that it has doubled.
    has_doubled = (np.frexp(after)[1] > np.frexp(before)[1]) & (before < watch.pace.past // 2)
    is_retuned = is_known & (has_changed | has_doubled)
    return Lesson(
        watch.pace,
        watch.end,
        is_fit=False,
        added=watch.points(new & (is_known & ~is_retuned)[:, None]),
        retuned=watch.points(new & is_retuned[:, None]),
        names=tuple(name for name, known in zip(watch.names, is_known, strict=True) if known),
        steps=watch.steps[watch.steps > watch.read],
    )


def _held_back(watch: Watch) -> tuple[Mask, Mask]:
    """The points of incidents, and the series whose incident has turned out to last."""
    flagged = watch.anomalies != 0
    window = np.ones(2 * NEAR_STEPS + 1, dtype=int)
    near = convolve1d(flagged.astype(int), window, axis=1, mode="constant")
    seen = np.isfinite(watch.observed)
    # A lone anomaly is learned, or the noise would look ever smaller. The newest may not stay lone.
    is_recent = watch.steps[: watch.pace.past] > watch.read - (_FLAGS_NEAR - 1)
    held = ((near >= _FLAGS_NEAR) | (flagged & is_recent)) & seen & ~watch.taught
    lately = slice(-watch.pace.lasting, None)
    needed = _LASTING_SHARE * np.maximum(seen[:, lately].sum(axis=1), watch.pace.lasting / 2)
    has_changed = held[:, lately].sum(axis=1) >= needed
    return held & ~has_changed[:, None], has_changed


def _full_fit(watch: Watch, history: Points, held: Mask) -> Lesson:
    """It sees past incidents, as the first fit did, so that the bands keep their real tails."""
    held = held & (watch.steps[: watch.pace.past] > watch.end - watch.pace.lasting)
    inside, cells = watch.cells_of(history)
    usable = history.places_in(watch.names) >= 0
    usable[inside] = ~held[cells]
    last = watch.read
    if np.isnan(watch.bands).all() and usable.any():
        # The newest points wait for the first bands: there may be an incident going on.
        last = min(max(last - watch.pace.lesson, history.steps.min() + SHORTEST_HISTORY), last)
    points = history.where(usable & (history.steps <= last))
    points = points.where(points.counts()[points.series] >= FEWEST_POINTS)
    return Lesson(
        watch.pace,
        watch.end,
        is_fit=True,
        added=Points.of({}),
        retuned=points,
        names=tuple(points.present()),
        steps=watch.steps[watch.steps > last],
    )
