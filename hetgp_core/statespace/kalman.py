"""Exact Gaussian conditioning in time linear in the rows.

Every kernel of a series has the form

    k(i, j) = sum over r of  weight_r  h_r(i) h_r(j)  exp(-rate_r |t_i - t_j|)

so all that earlier rows say of later ones fits in one coefficient for each r. This is a Kalman
filter over those coefficients, which takes a chunk of rows at a time so that the work is matrix
products: a block form of the celerite recursion (Foreman-Mackey et al., 2017). The way back is the
Bryson-Frazier smoother. A weight may be negative, as long as the whole kernel is valid.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from hetgp_core.caching import cached_property
from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, Indices, product, row_dots

CHUNK = 89  # rows; a prime, so that chunks end at every phase of a season
LEVEL = 0  # the coefficient that a level shift moves. Its h is 1 and its rate 0
SEGMENT = 48  # chunks between two states that the smoother keeps
_LARGEST_EXPONENT = 200.0  # up to here exp(-rate (a - b)) may be split into a product
_JITTERS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # of the prior variance


@dataclass(frozen=True)
class Terms:
    """The kernel's weights and rates, one for each coefficient."""

    weight: Array
    rate: Array

    def decay(self, elapsed: Array) -> Array:
        """(times, coefficients)."""
        rates, which = self._distinct
        return np.exp(-np.minimum(elapsed[:, None] * rates, _LARGEST_EXPONENT)).take(which, axis=1)

    @cached_property
    def _distinct(self) -> tuple[Array, Indices]:
        return np.unique(self.rate, return_inverse=True)

    def between(self, t: Array, h: Array, other_t: Array, other_h: Array) -> Array:
        """The kernel between two sets of rows, in any order."""
        lag, total = np.abs(t[:, None] - other_t), np.zeros((len(t), len(other_t)))
        for rate in self._distinct[0]:
            these = self.rate == rate
            shared = (h[:, these] * self.weight[these]) @ other_h[:, these].T
            total += shared * np.exp(-np.minimum(rate * lag, _LARGEST_EXPONENT))
        return total


@dataclass(frozen=True)
class State:
    """The coefficients at `time`, given the rows up to then."""

    time: float
    mean: Array
    explained: Array  # the lower triangle of their prior covariance less their posterior one

    @classmethod
    def prior(cls, terms: Terms, time: float) -> "State":
        size = len(terms.weight)
        return cls(time, np.zeros(size), np.zeros((size, size)))

    def shifted(self, variance: float) -> "State":
        """With that much new doubt about the level."""
        if not variance:
            return self
        explained = self.explained.copy()
        explained[LEVEL, LEVEL] -= variance
        return State(self.time, self.mean, explained)

    def reach(self, terms: Terms, t: Array, h: Array) -> Array:
        """How rows at later times load on the coefficients as they are now."""
        return h * terms.decay(np.maximum(t - self.time, 0.0))

    def known(self, u: Array) -> Array:
        """u times the whole of `explained`."""
        result: Array = blas.dsymm(1.0, self.explained.T, u.T).T if len(u) else u
        return result

    def forecast(self, terms: Terms, t: Array, h: Array) -> tuple[Array, Array]:
        u = self.reach(terms, t, h)
        return u @ self.mean, np.square(h) @ terms.weight - row_dots(self.known(u), u)


@dataclass(frozen=True)
class Observed:
    """Rows in order of time. `loadings` gives h for a slice of them."""

    t: Array
    loadings: Callable[[slice], Array]
    y: Array
    noise: Array
    shifts: dict[int, float]  # the variance of a jump in level just before each of these rows

    def chunks(self, size: int = CHUNK) -> list[slice]:
        """Counted from the last row, so that the newest chunk is a whole one."""
        edges = sorted({0, *range(len(self.t), 0, -size), *self.shifts})
        return [slice(*ends) for ends in pairwise(edges)]


class Step:
    """One chunk of rows taken in. `surprise` holds each row's standardised one-step error."""

    def __init__(
        self, terms: Terms, before: State, t: Array, h: Array, y: Array, noise: Array
    ) -> None:
        self.before, self.t, self.h = before, t, h
        decay = terms.decay(np.maximum(t - before.time, 0.0))
        self.reach = u = h * decay
        self.carry = carry = decay[-1]
        matrix, onward = _covariances(terms, before, t, h, u, decay)
        self.whiten = _inverse_factor(matrix, noise)
        self.surprise: Array = self.whiten @ (y - u @ before.mean)
        self.gain: Array = blas.dtrmm(
            1.0, self.whiten, onward.T, side=1, lower=1, trans_a=1, overwrite_b=1
        ).T
        explained = before.explained * carry
        explained *= carry[:, None]
        explained = blas.dsyrk(1.0, self.gain.T, 1.0, explained.T, overwrite_c=1).T
        self.after = State(float(t[-1]), carry * before.mean + self.surprise @ self.gain, explained)

    @property
    def variance(self) -> Array:
        """Of each row, given all the rows before it."""
        return self.whiten.diagonal() ** -2.0


def _covariances(
    terms: Terms, before: State, t: Array, h: Array, u: Array, decay: Array
) -> tuple[Array, Array]:
    """Given the earlier rows: the lower triangle of the chunk's covariance, and its covariance
    with the coefficients at its end."""
    slow = terms.rate * (t[-1] - before.time) < _LARGEST_EXPONENT
    onward = h / decay
    onward *= terms.weight * slow
    onward -= before.known(u)
    matrix = product(u, onward.T)
    onward *= decay[-1]
    if not slow.all():
        fast, own = Terms(terms.weight[~slow], terms.rate[~slow]), h[:, ~slow]
        matrix += fast.between(t, own, t, own)
        onward[:, ~slow] += own * fast.weight * fast.decay(t[-1] - t)
    return matrix, onward


def _inverse_factor(matrix: Array, noise: Array) -> Array:
    for jitter in _JITTERS:
        trial = matrix.copy(order="F")
        trial.flat[:: len(trial) + 1] += noise + jitter
        factor, failed = lapack.dpotrf(trial, lower=1, overwrite_a=1)
        if not failed and np.isfinite(factor[-1, -1]):
            inverse: Array = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            return inverse
    raise ImproperError("a chunk's covariance is not positive definite")


def steps(
    terms: Terms, rows: Observed, chunks: list[slice], state: State | None = None
) -> Iterator[Step]:
    """The filter over consecutive `chunks`, from the state before the first."""
    state = state or State.prior(terms, float(rows.t[0]))
    for first in range(0, len(chunks), SEGMENT):
        part = chunks[first : first + SEGMENT]
        start = part[0].start
        h = rows.loadings(slice(start, part[-1].stop))
        for chunk in part:
            before = state.shifted(rows.shifts.get(chunk.start, 0.0))
            own = h[chunk.start - start : chunk.stop - start]
            step = Step(terms, before, rows.t[chunk], own, rows.y[chunk], rows.noise[chunk])
            yield step
            state = step.after


def filtered(terms: Terms, rows: Observed) -> tuple[Array, Array, State]:
    """Each row's one-step error and its variance, and the last state."""
    chunks, (surprise, variance) = rows.chunks(), np.empty((2, len(rows.t)))
    for chunk, step in zip(chunks, steps(terms, rows, chunks), strict=True):
        surprise[chunk], variance[chunk] = step.surprise, step.variance
    return surprise * np.sqrt(variance), variance, step.after


def whitened(terms: Terms, rows: Observed, columns: Array) -> tuple[Array, Array]:
    """The standardised one-step errors of the rows, and of each column taken as their values."""
    chunks, carried = rows.chunks(), np.zeros((len(terms.weight), columns.shape[1]))
    surprise, result = np.empty(len(rows.t)), np.empty(columns.shape)
    for chunk, step in zip(chunks, steps(terms, rows, chunks), strict=True):
        surprise[chunk] = step.surprise
        result[chunk] = step.whiten @ (columns[chunk] - step.reach @ carried)
        carried = step.carry[:, None] * carried + step.gain.T @ result[chunk]
    return surprise, result


@dataclass(frozen=True)
class Hindsight:
    """What later rows add to a state: the slope and the curvature of their log likelihood."""

    pull: Array
    curvature: Array

    @classmethod
    def none(cls, terms: Terms) -> "Hindsight":
        size = len(terms.weight)
        return cls(np.zeros(size), np.zeros((size, size)))


class Smoothed:
    """A chunk given all the rows, from its step and the hindsight at its end."""

    def __init__(self, terms: Terms, step: Step, later: Hindsight) -> None:
        self._terms, self._step, self._later = terms, step, later
        self._residual = step.surprise - step.gain @ later.pull
        self._bent = step.gain @ later.curvature

    def earlier(self) -> Hindsight:
        step, later = self._step, self._later
        u, carry = step.whiten @ step.reach, step.carry
        half = u.T @ (0.5 * (u + (self._bent @ step.gain.T) @ u) - self._bent * carry)
        curvature = later.curvature * np.outer(carry, carry) + half + half.T
        return Hindsight(carry * later.pull + self._residual @ u, curvature)

    def left_out(self) -> tuple[Array, Array]:
        """Each row's error and variance, noise included, when predicted from all the others."""
        whiten = self._step.whiten
        precision = np.square(whiten).sum(axis=0)
        precision += row_dots(whiten.T @ self._bent, whiten.T @ self._step.gain)
        return self._residual @ whiten / precision, 1.0 / precision

    def mean(self, t: Array, h: Array) -> Array:
        """The function's, at times from the state before to the last row."""
        terms, step, pull = self._terms, self._step, self._later.pull
        before, weights = step.before, self._residual @ step.whiten
        earlier = before.mean - before.known((weights @ step.reach + step.carry * pull)[None])[0]
        own = terms.between(t, h, step.t, step.h) @ weights
        later = (h * terms.decay(step.after.time - t)) @ (terms.weight * pull)
        result: Array = before.reach(terms, t, h) @ earlier + own + later
        return result

    def at(self, t: Array, h: Array) -> tuple[Array, Array]:
        """The function's mean and variance, at such times."""
        terms, step, later = self._terms, self._step, self._later
        u = step.before.reach(terms, t, h)
        known = step.before.known(u)
        near = (terms.between(t, h, step.t, step.h) - known @ step.reach.T) @ step.whiten.T
        onward = h * terms.weight * terms.decay(step.after.time - t)
        onward -= known * step.carry + near @ step.gain
        mean = u @ step.before.mean + near @ step.surprise + onward @ later.pull
        variance = np.square(h) @ terms.weight - row_dots(known, u) - row_dots(near, near)
        return mean, variance - row_dots(onward @ later.curvature, onward)
