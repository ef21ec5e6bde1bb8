"""Which points a model may learn from. An incident is held back until it has lasted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from hetgp.watching.incidents import FEWEST_FLAGS
from hetgp.watching.margins import NEAR_STEPS
from hetgp.watching.points import Integers, Mask, Points
from hetgp.watching.schedule import FEWEST_POINTS, SHORTEST_HISTORY, Schedule
from hetgp.watching.state import Forecast, MonitorState

_LASTING_SHARE = 0.75  # of the points in `Schedule.lasting` steps


@dataclass(frozen=True)
class Batch:
    """The points of one fit or update, and what to forecast after it."""

    schedule: Schedule
    now: int
    is_fit: bool  # of a new model, from the points in `retuned` alone
    added: Points  # under the hyperparameters that their series have
    retuned: Points  # of series whose hyperparameters are to be found again
    names: tuple[str, ...]  # of the series to forecast
    steps: Integers  # to forecast. The model will have seen none of them

    def only(self, names: Sequence[str]) -> "Batch":
        added, retuned = self.added.only(names), self.retuned.only(names)
        return replace(self, added=added, retuned=retuned, names=tuple(names))

    def applied_to(self, state: MonitorState, forecast: Forecast) -> MonitorState:
        """The state may have gained points since this batch was chosen."""
        if self.is_fit:
            state = replace(state, learned=np.zeros_like(state.learned), fitted=self.now)
        state = state.moved_to(self.now).with_learned(self.added).with_learned(self.retuned)
        return state.with_forecast(forecast)


def next_batch(state: MonitorState, history: Points | None = None) -> Batch:
    """Given all the `history`, a full fit. Otherwise an update with the new points."""
    held, has_changed = _in_incidents(state)
    if history is not None:
        return _full_fit(state, history, held)
    new = np.isfinite(state.observed) & ~state.learned & ~held
    before = state.learned.sum(axis=1)
    after = before + new.sum(axis=1)
    is_known = (before > 0) | (after >= FEWEST_POINTS)
    # A young series is tuned again each time that it has doubled.
    has_doubled = (np.frexp(after)[1] > np.frexp(before)[1]) & (before < state.schedule.past // 2)
    is_retuned = is_known & (has_changed | has_doubled)
    return Batch(
        state.schedule,
        state.end,
        is_fit=False,
        added=state.points(new & (is_known & ~is_retuned)[:, None]),
        retuned=state.points(new & is_retuned[:, None]),
        names=tuple(name for name, known in zip(state.names, is_known, strict=True) if known),
        steps=state.steps[state.steps > state.read],
    )


def _in_incidents(state: MonitorState) -> tuple[Mask, Mask]:
    """The points of incidents, and the series whose incident has turned out to last."""
    flagged = state.anomalies != 0
    window = np.ones(2 * NEAR_STEPS + 1, dtype=int)
    near = convolve1d(flagged.astype(int), window, axis=1, mode="constant")
    seen = np.isfinite(state.observed)
    # A lone anomaly is learned, or the noise would look ever smaller. The newest may not stay lone.
    is_recent = state.steps[: state.schedule.past] > state.read - (FEWEST_FLAGS - 1)
    held = ((near >= FEWEST_FLAGS) | (flagged & is_recent)) & seen & ~state.learned
    lately = slice(-state.schedule.lasting, None)
    needed = _LASTING_SHARE * np.maximum(seen[:, lately].sum(axis=1), state.schedule.lasting / 2)
    has_changed = held[:, lately].sum(axis=1) >= needed
    return held & ~has_changed[:, None], has_changed


def _full_fit(state: MonitorState, history: Points, held: Mask) -> Batch:
    """It sees past incidents, as the first fit did, so that the bands keep their real tails."""
    held = held & (state.steps[: state.schedule.past] > state.end - state.schedule.lasting)
    inside, cells = state.cells_of(history)
    usable = history.places_in(state.names) >= 0
    usable[inside] = ~held[cells]
    last = state.read
    if np.isnan(state.bands).all() and usable.any():
        # The newest points wait for the first bands: there may be an incident going on.
        last = min(
            max(last - state.schedule.update_every, history.steps.min() + SHORTEST_HISTORY), last
        )
    points = history.where(usable & (history.steps <= last))
    points = points.where(points.counts()[points.series] >= FEWEST_POINTS)
    return Batch(
        state.schedule,
        state.end,
        is_fit=True,
        added=Points.of({}),
        retuned=points,
        names=tuple(points.present()),
        steps=state.steps[state.steps > last],
    )
