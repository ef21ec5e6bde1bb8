"""Draws from a state-space model's posterior, in time linear in the rows.

A path is drawn from the prior a chunk at a time, by the Kalman filter's own factors. Taking away
its posterior mean given the drawn observations leaves a draw of the posterior's error: the
simulation smoother of Durbin and Koopman (2002).
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.statespace.kalman import FilterState, Measurements, StateSpace, filter_steps

_IGNORED = 1e8  # times its variance: the noise of a row that is asked for, and not observed
_JITTER = 1e-4  # and the noise that keeps the factor of a smooth path sound


def posterior_errors(
    space: StateSpace,
    state: FilterState,
    rows: Measurements,
    is_asked: Mask,
    variance: Array,
    normal: Array,
) -> Array:
    """(asked rows, draws) of the function less its mean, given `state` and the other rows.

    `variance` is the posterior's at the asked rows, and `normal` is (rows, draws) of standard
    normal numbers. Neither y nor the noise of the asked rows is read.
    """
    noise, chunks = rows.noise.copy(), rows.chunks()
    noise[is_asked] = _JITTER * variance
    paths, means = np.empty(normal.shape), np.zeros((len(state.mean), normal.shape[1]))
    for own, step in zip(
        chunks, filter_steps(space, replace(rows, noise=noise), chunks, state), strict=True
    ):
        paths[own] = step.observation @ means + solve_triangular(
            step.whiten, normal[own], lower=True, check_finite=False
        )
        if own.stop < len(paths):
            means = step.transition[:, None] * means + step.gain.T @ normal[own]
    if not is_asked.all():
        noise[is_asked] = _IGNORED * (variance + np.square(paths[is_asked]).mean(axis=1))
        paths = noise[:, None] * _solve(space, state, replace(rows, noise=noise), paths)
    return np.asarray(paths[is_asked] / np.sqrt(1.0 + _JITTER))


def _solve(space: StateSpace, state: FilterState, rows: Measurements, columns: Array) -> Array:
    """The rows' inverse covariance times the columns. Times the noise, that is their misfit."""
    chunks, result = rows.chunks(), np.empty(columns.shape)
    steps = list(zip(chunks, filter_steps(space, rows, chunks, state), strict=True))
    means, adjoint = np.zeros((2, len(state.mean), columns.shape[1]))
    for own, step in steps:
        result[own] = step.whiten @ (columns[own] - step.observation @ means)
        means = step.transition[:, None] * means + step.gain.T @ result[own]
    for own, step in reversed(steps):
        result[own] = step.whiten.T @ (result[own] + step.gain @ adjoint)
        adjoint = step.transition[:, None] * adjoint - step.observation.T @ result[own]
    return result
