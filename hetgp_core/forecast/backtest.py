"""Forecasts from many origins within the history. The filter's state at each is all they need."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hetgp_core.forecast import calibration
from hetgp_core.forecast.components.kernel import SHORT
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.kalman import CHUNK, State, steps
from hetgp_core.statespace.whittle import EXACT_CELLS

_CHUNKS = np.array([1, 1, 2, 3, 5, 7, 11, 13, 17, 23, 31, 41, 53, 67, CHUNK])
_LEAST_ORIGINS, _MOST_ORIGINS = 24, 96
_NEAR, _FAR = 8, 40  # targets of an origin: at growing distances, and evenly spread
_FARTHEST = 2016  # rows
_ONE_STEP_ROWS = 8192
_RECENT = 0.3  # of the history: an error that much older counts for 1/e as much
_RARE_EVENTS = 2  # groups of level shifts; so few are not expected again, and do not count


@dataclass(frozen=True)
class Backtest:
    """One entry a forecast, on the engine's scale. `origin` is the last row that it knew."""

    origin: Indices
    row: Indices
    mean: Array
    error: Array
    latent: Array
    white: Array
    short: Array  # the part of the variance that the noise process scales
    level: Array  # of the noise process, as foreseen
    worth: Array
    final: State
    log_likelihood: float

    def errors(self, structure: Structure, points: Points) -> calibration.Errors:
        variance = self.latent + self.white
        at = points[self.row]
        slow = np.clip(1.0 - self.short / variance, 0.0, 1.0)
        columns = calibration.columns(at.position, structure.noise.periods, self.level, slow)
        horizon = at.t - points.t[self.origin]
        worth = _favouring_recent(self.worth, self.row, len(points.t))
        return calibration.Errors(self.error / np.sqrt(variance), horizon, worth, columns)


def short_variance(structure: Structure, points: Points, horizon: Array) -> Array:
    """What the white noise and the short memories leave unknown after that many steps."""
    kernel = structure.kernel
    forgotten = -np.expm1(-2.0 * np.maximum(horizon, 1.0)[:, None] / kernel.length[SHORT])
    forgotten[:, 1] **= 3
    if structure.swing:
        forgotten *= np.square(structure.swing.at(points.position))[:, None]
    result: Array = kernel.white + forgotten @ kernel.variance[SHORT]
    return result * np.square(structure.amplitude(points))


def backtest(structure: Structure, history: History, points: Points) -> Backtest:
    count, terms, noise = len(history), structure.terms, structure.noise
    factor = noise.at(points.t, points.position)
    rows = structure.observed(history, points, factor)
    size = int(
        _CHUNKS[
            np.searchsorted(_CHUNKS, count // _LEAST_ORIGINS, side="right")
            - 1
            + (count < _LEAST_ORIGINS)
        ]
    )
    chunks, first = rows.chunks(size), _warm_up(structure, points.t)
    origins = [chunk.stop - 1 for chunk in chunks if first <= chunk.stop < count][-_MOST_ORIGINS:]
    surprise, variance = np.empty((2, count))
    states: dict[int, State] = {}
    for chunk, step in zip(chunks, steps(terms, rows, chunks), strict=True):
        surprise[chunk], variance[chunk] = step.surprise, step.variance
        if origins and origins[0] <= chunk.stop - 1:
            states[chunk.stop - 1] = step.after

    targets = [_targets(origin, count, _reach(structure, count)) for origin in origins]
    single = np.arange(max(first, count - _ONE_STEP_ROWS), count)
    row = np.concatenate([single, *targets])
    lengths = [len(these) for these in targets]
    origin = np.concatenate([single - 1, np.repeat(np.array(origins, np.intp), lengths)])
    at, horizon = points[row], points.t[row] - points.t[origin]
    level = noise.foreseen(at.t, points.t[origin])
    foreseen = noise.factor(noise.seasonal(at.position), *level)
    short, white = short_variance(structure, at, horizon), structure.white(at, foreseen)
    error, latent = np.empty((2, len(row)))
    # One step ahead, the filter knew the noise with hindsight; that is taken out again.
    own = slice(len(single))
    error[own] = surprise[single] * np.sqrt(variance[single])
    scaled = variance[single] - rows.noise[single] + structure.white(at[own], factor[single])
    kept = np.maximum(scaled - short[own] * factor[single], 0.0)
    latent[own] = kept + short[own] * foreseen[own] - white[own]
    h, edges = structure.loadings(at[own.stop :], foreseen[own.stop :]), np.cumsum([0, *lengths])
    for index, (start, stop) in enumerate(pairwise(edges)):
        these = slice(own.stop + start, own.stop + stop)
        mean, latent[these] = states[origins[index]].forecast(terms, at.t[these], h[start:stop])
        error[these] = rows.y[row[these]] - mean

    latent = np.maximum(latent, 1e-14)
    white += structure.unknown(at)
    white += structure.scaling.noise_variance(history.known_sd[row], history.y[row])
    worth = _worth(horizon, len(single), short * foreseen / (latent + white), row, count - first)
    shifts = np.array(sorted(rows.shifts))
    events = np.split(shifts, np.flatnonzero(np.diff(shifts) > _reach(structure, count)) + 1)
    if len(shifts) and len(events) <= _RARE_EVENTS:
        for event in events:
            worth[(origin < event[-1]) & (event[0] <= row)] = 0.0
    likelihood = -0.5 * float(np.sum(np.log(2.0 * np.pi * variance) + surprise * surprise))
    parts = rows.y[row] - error, error, latent, white, short * foreseen, level[0], worth
    return Backtest(origin, row, *parts, step.after, likelihood)


def _favouring_recent(worth: Array, row: Indices, count: int) -> Array:
    """Calm and rough spells last. Uneven weights are worth fewer errors, by Kish's formula."""
    if count <= EXACT_CELLS or not worth.any():
        return worth
    weight = np.exp((row - row.max()) / (_RECENT * min(count, _ONE_STEP_ROWS)))
    result: Array = worth * weight * (worth @ weight) / (worth @ np.square(weight) + 1e-300)
    return result


def _warm_up(structure: Structure, t: Array) -> int:
    """Forecasts count once a quarter of the rows, and if possible every season, has been seen."""
    seen = np.searchsorted(t, t[0] + max(structure.kernel.periods, default=0.0))
    return int(max(np.clip(seen, len(t) // 4, len(t) // 2), 2))


def _reach(structure: Structure, count: int) -> int:
    periods = structure.kernel.periods or [count / 16]
    wanted = max(2.0 * min(periods), min(max(periods), count / 16), 18.0)
    return int(max(min(wanted, _FARTHEST, count / 3), 2))


def _targets(origin: int, count: int, reach: int) -> Indices:
    offset = origin * 0.618034 % 1.0
    far = (np.arange(_FAR) + offset) * (reach / _FAR)
    near = 2.0 * (reach / 8) ** ((np.arange(_NEAR) + offset) / _NEAR)
    ahead = np.unique(np.concatenate([near, far + 1.0]).astype(np.intp))
    return origin + ahead[(ahead > 1) & (origin + ahead < count)]


def _worth(horizon: Array, singles: int, short_share: Array, row: Indices, span: int) -> Array:
    """Forecasts overlap: a row is the target of several, and slow errors last for the horizon."""
    band = np.log2(np.maximum(horizon, 1.0)).astype(np.intp) // 2
    band[:singles] = -1
    crowd = np.bincount(band + 1)[band + 1]
    lasting = 1.0 + np.square(1.0 - np.minimum(short_share, 1.0)) * (np.maximum(horizon, 1.0) - 1.0)
    worth: Array = 1.0 / (1.0 + crowd * lasting / (2.0 * max(span, 1)))
    worth[:singles] = 1.0
    return worth
