"""The Bryson-Frazier smoother: the posterior at any past time, in nearly constant memory."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, row_blocks, row_dots
from hetgp_core.statespace.kalman import (
    SEGMENT,
    FilterState,
    FilterStep,
    Measurements,
    StateSpace,
    filter_steps,
)


@dataclass(frozen=True)
class BackwardInformation:
    """The gradient and curvature of the later rows' log likelihood, by the state's mean."""

    adjoint: Array
    information: Array

    @classmethod
    def none(cls, space: StateSpace) -> "BackwardInformation":
        size = len(space.weight)
        return cls(np.zeros(size), np.zeros((size, size)))


class SmootherStep:
    """One chunk given all the rows, from its filter step and the backward information."""

    def __init__(self, space: StateSpace, step: FilterStep, later: BackwardInformation) -> None:
        self._space, self._step, self._later = space, step, later
        self._residual = step.innovation - step.gain @ later.adjoint
        self._gain_information = step.gain @ later.information

    def earlier(self) -> BackwardInformation:
        step, later = self._step, self._later
        u, transition = step.whiten @ step.observation, step.transition
        half = u.T @ (
            0.5 * (u + (self._gain_information @ step.gain.T) @ u)
            - self._gain_information * transition
        )
        information = later.information * np.outer(transition, transition) + half + half.T
        return BackwardInformation(transition * later.adjoint + self._residual @ u, information)

    def left_out(self) -> tuple[Array, Array]:
        """Each row's error and variance, noise included, when predicted from all the others."""
        whiten = self._step.whiten
        precision = np.square(whiten).sum(axis=0)
        precision += row_dots(whiten.T @ self._gain_information, whiten.T @ self._step.gain)
        return self._residual @ whiten / precision, 1.0 / precision

    def mean(self, t: Array, h: Array) -> Array:
        """The function's, at times from the state before to the last row."""
        space, step, adjoint = self._space, self._step, self._later.adjoint
        before, weights = step.before, self._residual @ step.whiten
        earlier = (
            before.mean
            - before.times_explained(
                (weights @ step.observation + step.transition * adjoint)[None]
            )[0]
        )
        with_rows, with_states, _ = self._prior(t, h)
        own = with_rows @ weights + with_states @ adjoint
        result: Array = before.observation_matrix(space, t, h) @ earlier + own
        return result

    def _prior(self, t: Array, h: Array) -> tuple[Array, Array, Array]:
        """The function's covariance with the chunk's rows and its last states, and its variance."""
        space, step, shocks = self._space, self._step, self._step.shocks
        with_rows, variance = space.covariance(t, h, step.t, step.h), np.square(h) @ space.weight
        with_states = h * space.weight * space.decay(step.after.time - t)
        if shocks:
            own = shocks.loadings(space, t, h)
            with_rows += own @ shocks.loadings(space, step.t, step.h).T
            with_states[:, shocks.states] += own @ shocks.on_states(space, step.after.time)
            variance += row_dots(own, own)
        return with_rows, with_states, variance

    def at(self, t: Array, h: Array) -> tuple[Array, Array]:
        """The function's mean and variance, at such times."""
        space, step, later = self._space, self._step, self._later
        u = step.before.observation_matrix(space, t, h)
        times_explained = step.before.times_explained(u)
        with_rows, cross, variance = self._prior(t, h)
        near = (with_rows - times_explained @ step.observation.T) @ step.whiten.T
        cross -= times_explained * step.transition + near @ step.gain
        mean = u @ step.before.mean + near @ step.innovation + cross @ later.adjoint
        variance = variance - row_dots(times_explained, u) - row_dots(near, near)
        return mean, variance - row_dots(cross @ later.information, cross)


Checkpoints = dict[int, tuple[FilterState | None, BackwardInformation | None]]


class Smoother:
    """The chunks are grouped in segments. `checkpoints` keeps the filter state before each segment
    and the backward information after it, as far back as any query has gone. So a later one redoes
    only the segments that it touches."""

    def __init__(
        self, space: StateSpace, rows: Measurements, checkpoints: Checkpoints | None = None
    ) -> None:
        self._space, self._rows, self._chunks = space, rows, rows.chunks()
        self._checkpoints = {} if checkpoints is None else checkpoints
        self._latest: dict[int, tuple[list[SmootherStep], BackwardInformation]] = {}  # one segment
        self._ends = rows.t[[chunk.stop - 1 for chunk in self._chunks]]

    def left_out(self) -> tuple[Array, Array]:
        """Each row's error and variance, noise included, when predicted from all the others."""
        error, variance = np.empty((2, len(self._rows.t)))
        for index, smoothed in self._visit(np.arange(len(self._chunks))):
            error[self._chunks[index]], variance[self._chunks[index]] = smoothed.left_out()
        return error, variance

    def at(self, t: Array, h: Array) -> tuple[Array, Array]:
        """The function's mean and variance, at times up to the last row's."""
        mean, variance = np.empty((2, len(t)))
        for rows, smoothed in self._around(t, h.shape[1]):
            mean[rows], variance[rows] = smoothed.at(t[rows], h[rows])
        return mean, variance

    def mean(self, t: Array, h: Array) -> Array:
        """As `at`, for a fraction of the work."""
        mean = np.empty(len(t))
        for rows, smoothed in self._around(t, h.shape[1]):
            mean[rows] = smoothed.mean(t[rows], h[rows])
        return mean

    def covariance(self, t: Array, h: Array) -> Array:
        """Of the function at any times: the filter runs with the kernel's columns as targets."""
        space, rows = self._space, self._rows
        asked = rows.shocks.loadings(space, t, h)

        def prior(at: Array, loadings: Array) -> Array:
            shared = rows.shocks.loadings(space, at, loadings) @ asked.T
            return np.asarray(space.covariance(at, loadings, t, h) + shared)

        matrix, column_means = prior(t, h), np.zeros((len(space.weight), len(t)))
        for step in filter_steps(space, rows, self._chunks):
            near = step.whiten @ (prior(step.t, step.h) - step.observation @ column_means)
            column_means = step.transition[:, None] * column_means + step.gain.T @ near
            matrix -= near.T @ near
        return matrix

    def _around(self, t: Array, width: int) -> Iterator[tuple[Indices, SmootherStep]]:
        """Blocks of the times, each with the chunk that it falls in."""
        chunk = np.minimum(np.searchsorted(self._ends, t), len(self._ends) - 1)
        order = np.argsort(chunk, kind="stable")
        edges = np.searchsorted(chunk[order], np.arange(len(self._ends) + 1))
        for index, smoothed in self._visit(np.flatnonzero(np.diff(edges))):
            asked = order[edges[index] : edges[index + 1]]
            for block in row_blocks(len(asked), width):
                yield asked[block], smoothed

    def _visit(self, wanted: Indices) -> Iterator[tuple[int, SmootherStep]]:
        """The wanted chunks, from the last segment to the first."""
        asked, count = set(wanted.tolist()), -(-len(self._chunks) // SEGMENT)
        kept, segments = self._checkpoints, set((wanted // SEGMENT).tolist())
        if len(kept) < count:
            states: list[FilterState | None] = [None]
            for segment in range(count - 1):
                states.append(self._steps(segment, states[-1])[-1].after)
            ends = [None] * (count - 1) + [BackwardInformation.none(self._space)]
            kept.update(enumerate(zip(states, ends, strict=True)))
        first = min(segments, default=count)
        for segment in reversed(range(first, count)):
            is_on_the_way = segment > first and kept[segment - 1][1] is None
            if segment in segments or is_on_the_way:
                state, later = kept[segment]
                assert later is not None
                later = yield from self._back(segment, state, later, asked)
                if segment:
                    kept[segment - 1] = kept[segment - 1][0], later

    def _back(
        self, segment: int, state: FilterState | None, later: BackwardInformation, asked: set[int]
    ) -> Generator[tuple[int, SmootherStep], None, BackwardInformation]:
        if segment not in self._latest:
            self._latest, chunks = {}, []
            for step in reversed(self._steps(segment, state)):
                chunks.append(SmootherStep(self._space, step, later))
                later = chunks[-1].earlier()
            self._latest[segment] = chunks, later
        chunks, later = self._latest[segment]
        for index, smoothed in enumerate(reversed(chunks), segment * SEGMENT):
            if index in asked:
                yield index, smoothed
        return later

    def _steps(self, segment: int, state: FilterState | None) -> list[FilterStep]:
        chunks = self._chunks[segment * SEGMENT : (segment + 1) * SEGMENT]
        return list(filter_steps(self._space, self._rows, chunks, state))
