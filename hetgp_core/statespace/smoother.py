"""The posterior anywhere in the history of a series, in memory that hardly grows with it."""

from collections.abc import Generator, Iterator

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, row_blocks
from hetgp_core.statespace.kalman import (
    SEGMENT,
    Hindsight,
    Observed,
    Smoothed,
    State,
    Step,
    Terms,
    steps,
)

Marks = dict[int, tuple[State | None, Hindsight]]


class Smoother:
    """The chunks are grouped in segments. `marks` keeps the state before each segment and the
    hindsight after it, so that a later question reworks only the segments that it touches."""

    def __init__(self, terms: Terms, rows: Observed, marks: Marks | None = None) -> None:
        self._terms, self._rows, self._chunks = terms, rows, rows.chunks()
        self._marks = {} if marks is None else marks
        self._latest: dict[int, tuple[list[Smoothed], Hindsight]] = {}  # of one segment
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
        terms, rows = self._terms, self._rows
        jumps = [(self._ends_before(row), variance) for row, variance in rows.shifts.items()]

        def prior(at: Array, loadings: Array) -> Array:
            matrix = terms.between(at, loadings, t, h)
            for time, variance in jumps:
                matrix += variance * np.outer(at > time, t > time)
            return matrix

        matrix, carried = prior(t, h), np.zeros((len(terms.weight), len(t)))
        for step in steps(terms, rows, self._chunks):
            near = step.whiten @ (prior(step.t, step.h) - step.reach @ carried)
            carried = step.carry[:, None] * carried + step.gain.T @ near
            matrix -= near.T @ near
        return matrix

    def _around(self, t: Array, width: int) -> Iterator[tuple[Indices, Smoothed]]:
        """Blocks of the times, each with the chunk that it falls in."""
        chunk = np.minimum(np.searchsorted(self._ends, t), len(self._ends) - 1)
        order = np.argsort(chunk, kind="stable")
        edges = np.searchsorted(chunk[order], np.arange(len(self._ends) + 1))
        for index, smoothed in self._visit(np.flatnonzero(np.diff(edges))):
            asked = order[edges[index] : edges[index + 1]]
            for block in row_blocks(len(asked), width):
                yield asked[block], smoothed

    def _ends_before(self, row: int) -> float:
        return float(self._rows.t[row - 1])

    def _visit(self, wanted: Indices) -> Iterator[tuple[int, Smoothed]]:
        """The wanted chunks, from the last segment to the first."""
        asked, count = set(wanted.tolist()), -(-len(self._chunks) // SEGMENT)
        if len(self._marks) == count:
            for segment in np.unique(wanted // SEGMENT)[::-1].tolist():
                yield from self._back(segment, *self._marks[segment], asked)
            return
        states: list[State | None] = [None]
        for segment in range(count - 1):
            states.append(self._steps(segment, states[-1])[-1].after)
        later = Hindsight.none(self._terms)
        for segment in reversed(range(count)):
            self._marks[segment] = states[segment], later
            later = yield from self._back(segment, states[segment], later, asked)

    def _back(
        self, segment: int, state: State | None, later: Hindsight, asked: set[int]
    ) -> Generator[tuple[int, Smoothed], None, Hindsight]:
        if segment not in self._latest:
            self._latest, chunks = {}, []
            for step in reversed(self._steps(segment, state)):
                chunks.append(Smoothed(self._terms, step, later))
                later = chunks[-1].earlier()
            self._latest[segment] = chunks, later
        chunks, later = self._latest[segment]
        for index, smoothed in enumerate(reversed(chunks), segment * SEGMENT):
            if index in asked:
                yield index, smoothed
        return later

    def _steps(self, segment: int, state: State | None) -> list[Step]:
        chunks = self._chunks[segment * SEGMENT : (segment + 1) * SEGMENT]
        return list(steps(self._terms, self._rows, chunks, state))
