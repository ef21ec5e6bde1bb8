"""A block Kalman filter for kernels that are sums of exponentials.

    k(i, j) = sum over r of  weight_r  h_r(i) h_r(j)  exp(-rate_r |t_i - t_j|)

Each r is one state, with the transition exp(-rate_r dt) and the stationary variance weight_r, and h
is the observation matrix. The filter takes a chunk of rows at a time, so that the work is matrix
products: a block form of the celerite recursion (Foreman-Mackey et al., 2017). A weight may be
negative, as long as the whole kernel is valid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from hetgp_core.caching import cached_property
from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, Indices, product, row_dots

CHUNK = 89  # rows; a prime, so that chunks end at every phase of a season
LEVEL = 0  # the state that a step moves. Its rate is 0
SEGMENT = 48  # chunks between two states that the smoother keeps
_LARGEST_EXPONENT = 200.0  # up to here exp(-rate (a - b)) may be split into a product
_JITTERS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # of the prior variance


@dataclass(frozen=True)
class StateSpace:
    """The prior: a stationary variance and a decay rate for each state."""

    weight: Array
    rate: Array

    @classmethod
    def static(cls, variance: Array) -> "StateSpace":
        return cls(variance, np.zeros(len(variance)))

    @classmethod
    def joined(cls, parts: Sequence["StateSpace"]) -> "StateSpace":
        """The sum of independent processes."""
        return cls(
            np.concatenate([p.weight for p in parts]), np.concatenate([p.rate for p in parts])
        )

    def decay(self, elapsed: Array) -> Array:
        """(times, states): the diagonal of the transition matrix over each elapsed time."""
        rates, which = self._distinct
        return np.exp(-np.minimum(elapsed[:, None] * rates, _LARGEST_EXPONENT)).take(which, axis=1)

    @cached_property
    def _distinct(self) -> tuple[Array, Indices]:
        return np.unique(self.rate, return_inverse=True)

    def covariance(self, t: Array, h: Array, other_t: Array, other_h: Array) -> Array:
        """The kernel between two sets of rows, in any order."""
        lag, total = np.abs(t[:, None] - other_t), np.zeros((len(t), len(other_t)))
        for rate in self._distinct[0]:
            these = self.rate == rate
            shared = (h[:, these] * self.weight[these]) @ other_h[:, these].T
            total += shared * np.exp(-np.minimum(rate * lag, _LARGEST_EXPONENT))
        return total


@dataclass(frozen=True)
class FilterState:
    """The Gaussian posterior of the states at `time`, given the rows up to then."""

    time: float
    mean: Array
    explained: Array  # the lower triangle of their prior covariance less their posterior one

    @classmethod
    def prior(cls, space: StateSpace, time: float) -> "FilterState":
        size = len(space.weight)
        return cls(time, np.zeros(size), np.zeros((size, size)))

    def observation_matrix(self, space: StateSpace, t: Array, h: Array) -> Array:
        """(rows, states): h times the transition from `time` to each of the later times t."""
        return h * space.decay(np.maximum(t - self.time, 0.0))

    def times_explained(self, u: Array) -> Array:
        """u times the symmetric matrix whose triangle `explained` holds."""
        result: Array = blas.dsymm(1.0, self.explained.T, u.T).T if len(u) else u
        return result

    def forecast(self, space: StateSpace, t: Array, h: Array) -> tuple[Array, Array]:
        u = self.observation_matrix(space, t, h)
        return u @ self.mean, np.square(h) @ space.weight - row_dots(self.times_explained(u), u)


@dataclass(frozen=True)
class Shocks:
    """Process noise at single times: each adds N(0, 1) times its `direction` to the `states`."""

    time: Array  # (shocks,): it acts on the rows after this time
    direction: Array  # (shocks, 2)
    states: Indices  # (2,)

    @classmethod
    def of(
        cls, space: StateSpace, time: Array, level: Array, slope: Array, slope_state: int
    ) -> "Shocks":
        """From the variances of a step and a ramp at each time. A ramp is a step in the level less
        one in a decaying state, so its slope dies away at that state's rate."""
        steps, ramps = np.flatnonzero(level), np.flatnonzero(slope)
        direction = np.zeros((len(steps) + len(ramps), 2))
        direction[: len(steps), 0] = np.sqrt(level[steps])
        direction[len(steps) :] = np.outer(
            np.sqrt(slope[ramps]) / space.rate[slope_state], [1.0, -1.0]
        )
        return cls(np.append(time[steps], time[ramps]), direction, np.array([LEVEL, slope_state]))

    def __len__(self) -> int:
        return len(self.time)

    def between(self, first: float, last: float) -> "Shocks":
        own = (first <= self.time) & (self.time < last)
        return Shocks(self.time[own], self.direction[own], self.states)

    def loadings(self, space: StateSpace, t: Array, h: Array) -> Array:
        """(rows, shocks)."""
        elapsed = t[:, None] - self.time
        total = np.outer(h[:, LEVEL], self.direction[:, 0])
        if len(ramps := np.flatnonzero(self.direction[:, 1])):
            decay = np.exp(-space.rate[self.states[1]] * np.clip(elapsed[:, ramps], 0.0, 1e3))
            total[:, ramps] += np.outer(h[:, self.states[1]], self.direction[ramps, 1]) * decay
        return total * (elapsed > 0)

    def on_states(self, space: StateSpace, time: float) -> Array:
        """(shocks, 2): what each has become by a later time."""
        exponent = np.outer(time - self.time, space.rate[self.states])
        return self.direction * np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))


NO_SHOCKS = Shocks(np.empty(0), np.empty((0, 2)), np.zeros(2, np.intp))


@dataclass(frozen=True)
class Measurements:
    """y = h z + N(0, noise), in order of time. `loadings` gives h for a slice of the rows."""

    t: Array
    loadings: Callable[[slice], Array]
    y: Array
    noise: Array
    shocks: Shocks = NO_SHOCKS

    def chunks(self, size: int = CHUNK) -> list[slice]:
        """Counted from the last row, so that the newest chunk is a whole one."""
        edges = sorted({0, *range(len(self.t), 0, -size)})
        return [slice(*ends) for ends in pairwise(edges)]


class FilterStep:
    """The prediction and the update for one chunk of rows.

    `whiten` is the inverse Cholesky factor of the chunk's predictive covariance, `innovation` holds
    each row's standardised one-step error, and `gain` (rows, states) takes those to the state's
    mean.
    """

    def __init__(
        self,
        space: StateSpace,
        before: FilterState,
        t: Array,
        h: Array,
        y: Array,
        noise: Array,
        shocks: Shocks = NO_SHOCKS,
    ) -> None:
        self.before, self.t, self.h = before, t, h
        decay = space.decay(np.maximum(t - before.time, 0.0))
        self.observation = u = h * decay
        self.transition = transition = decay[-1]
        matrix, cross = _covariances(space, before, t, h, u, decay)
        explained = before.explained * transition
        explained *= transition[:, None]
        self.shocks = shocks = shocks.between(before.time, t[-1]) if shocks else shocks
        if shocks:
            on_rows, on_states = shocks.loadings(space, t, h), shocks.on_states(space, t[-1])
            matrix += on_rows @ on_rows.T
            cross[:, shocks.states] += on_rows @ on_states
            explained[np.ix_(shocks.states, shocks.states)] -= np.tril(on_states.T @ on_states)
        self.whiten = _inverse_factor(matrix, noise)
        self.innovation: Array = self.whiten @ (y - u @ before.mean)
        self.gain: Array = blas.dtrmm(
            1.0, self.whiten, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1
        ).T
        explained = blas.dsyrk(1.0, self.gain.T, 1.0, explained.T, overwrite_c=1).T
        self.after = FilterState(
            float(t[-1]), transition * before.mean + self.innovation @ self.gain, explained
        )

    @property
    def variance(self) -> Array:
        """Of each row, given all the rows before it."""
        return self.whiten.diagonal() ** -2.0


def _covariances(
    space: StateSpace, before: FilterState, t: Array, h: Array, u: Array, decay: Array
) -> tuple[Array, Array]:
    """The chunk's predictive covariance (a lower triangle), and that with the states at its end."""
    slow = space.rate * (t[-1] - before.time) < _LARGEST_EXPONENT
    cross = h / decay
    cross *= space.weight * slow
    cross -= before.times_explained(u)
    matrix = product(u, cross.T)
    cross *= decay[-1]
    if not slow.all():
        fast, own = StateSpace(space.weight[~slow], space.rate[~slow]), h[:, ~slow]
        matrix += fast.covariance(t, own, t, own)
        cross[:, ~slow] += own * fast.weight * fast.decay(t[-1] - t)
    return matrix, cross


def _inverse_factor(matrix: Array, noise: Array) -> Array:
    for jitter in _JITTERS:
        trial = matrix.copy(order="F")
        trial.flat[:: len(trial) + 1] += noise + jitter
        factor, failed = lapack.dpotrf(trial, lower=1, overwrite_a=1)
        if not failed and np.isfinite(factor[-1, -1]):
            inverse: Array = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            return inverse
    raise ImproperError("a chunk's covariance is not positive definite")


def filter_steps(
    space: StateSpace, rows: Measurements, chunks: list[slice], state: FilterState | None = None
) -> Iterator[FilterStep]:
    """The filter over consecutive `chunks`, from the state before the first."""
    state = state or FilterState.prior(space, float(rows.t[0]))
    for first in range(0, len(chunks), SEGMENT):
        part = chunks[first : first + SEGMENT]
        start = part[0].start
        h = rows.loadings(slice(start, part[-1].stop))
        for chunk in part:
            own = h[chunk.start - start : chunk.stop - start]
            step = FilterStep(
                space, state, rows.t[chunk], own, rows.y[chunk], rows.noise[chunk], rows.shocks
            )
            yield step
            state = step.after


def filtered(
    space: StateSpace, rows: Measurements, state: FilterState | None = None
) -> tuple[Array, Array, FilterState]:
    """Each row's one-step error and its variance, and the last state."""
    chunks, (innovation, variance) = rows.chunks(), np.empty((2, len(rows.t)))
    for chunk, step in zip(chunks, filter_steps(space, rows, chunks, state), strict=True):
        innovation[chunk], variance[chunk] = step.innovation, step.variance
    return innovation * np.sqrt(variance), variance, step.after


def whitened(space: StateSpace, rows: Measurements, columns: Array) -> tuple[Array, Array]:
    """The standardised innovations of y, and of each of `columns` filtered in its place."""
    chunks, column_means = rows.chunks(), np.zeros((len(space.weight), columns.shape[1]))
    innovation, result = np.empty(len(rows.t)), np.empty(columns.shape)
    for chunk, step in zip(chunks, filter_steps(space, rows, chunks), strict=True):
        innovation[chunk] = step.innovation
        result[chunk] = step.whiten @ (columns[chunk] - step.observation @ column_means)
        column_means = step.transition[:, None] * column_means + step.gain.T @ result[chunk]
    return innovation, result
