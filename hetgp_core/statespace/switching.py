"""EP for a state-space model whose noise, level and slope have switching variances.

At each row a hidden Markov chain is calm, or adds a Gaussian shock of one of a few variances to the
noise (a spike), the level (a step) or the slope (a ramp). That is the multi-process model of
Harrison and Stevens (1976). The many variances give heavy tails, and the chain's persistence gives
spells of high variance.

A row's site is one variance for each kind of shock. Its cavity is the likelihood of the row's three
shocks given all other sites (de Jong and Penzer, 1998), and the chain's forward-backward pass gives
their tilted distribution. The site matches its mean. Sweeps run over one chunk of rows at a time,
and a chunk's last rows are weighed again with the next.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import maximum_filter1d

from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.statespace.kalman import (
    CHUNK,
    FilterState,
    FilterStep,
    Measurements,
    Shocks,
    StateSpace,
)

SPIKE, STEP, RAMP = range(3)
# For each kind: its variances in units of the usual innovation's, the chance that it begins at a
# calm row, and the chance that it goes on. A spike's and a step's largest grows to fit.
_VARIANCES = ((4.0, 25.0, 200.0), (0.5, 4.0, 30.0, 200.0), (0.05, 0.5, 5.0))
_ONSET = (0.01, 0.002, 0.002)
_PERSISTENCE = (0.4, 0.7, 0.6)
_CALM = (11.0, 18.0)  # chi-squared under which the last chunk, and any other, needs no sweep
_LAG = 16  # rows, after which a shock's kind is final
_SWEEPS, _SETTLED = 10, 0.15
_NEAR = 9  # rows among which only the likeliest new shock enters a sweep at full strength
_RIVAL = 0.3  # of the likelier one's share: a spike or a move with less is dropped
_FAINT = 0.05  # the share of a row's innovation under which its shock is dropped
_LARGEST = 1e3  # standard deviations; beyond, the cavities would lose their digits
_FREE, _TRIES = 1e9, 4  # the variance of a larger shock; and passes that may each fix some


class Inferred(NamedTuple):
    variance: Array  # (3, rows): the sites
    size: Array  # (3, rows): the posterior mean of each shock
    innovation: Array  # (rows,): with those sites, not standardised
    innovation_variance: Array
    last: FilterState
    open_rows: int  # at the end, whose shocks later rows may yet explain otherwise
    before_open: FilterState


def infer_shocks(
    space: StateSpace,
    rows: Measurements,
    unit: Array,
    slope_state: int,
    state: FilterState | None = None,
    expected: Array | None = None,
    least: float = 0.0,
) -> Inferred:
    """`unit` is each row's usual innovation variance. Any shocks that `rows` has are ignored.

    `expected` is a part of each row's innovation that no shock need explain. Steps and ramps that
    together move the level by less than `least` are left to the kernel.
    """
    expected = np.zeros(len(unit)) if expected is None else expected
    count, start = len(rows.t), 0
    state = state or FilterState.prior(space, float(rows.t[0]))
    (variance, size), (error, spread) = np.zeros((2, 3, count)), np.empty((2, count))
    regime, loaded = _chain().onset, slice(0, 0)
    while True:
        stop = min(start + CHUNK, count)
        if stop > loaded.stop:
            h = rows.loadings(loaded := slice(start, min(start + 16 * CHUNK, count)))
        own = slice(start, stop)
        parts = rows.t[own], h[start - loaded.start : stop - loaded.start], rows.y[own]
        chunk = _Chunk(space, state, *parts, rows.noise[own], slope_state)
        calm = _CALM[stop < count]
        variance[:, own], size[:, own], plain, regimes = _weigh(
            chunk, unit[own], expected[own], regime, calm
        )
        active = np.flatnonzero(variance[:, own].any(axis=0))
        if least and len(active):
            is_large = are_large(size[:, own], 1.0 / space.rate[slope_state], least)
            variance[:, own] *= is_large
            size[:, own] *= is_large
        unsettled = active[active >= stop - start - _LAG]
        final = int(unsettled[0]) if len(unsettled) else stop - start
        taken = final if stop < count else stop - start
        step = chunk.filtered(taken, variance[:, own]) if len(active) else plain
        spread[start : start + taken] = step.variance
        error[start : start + taken] = step.innovation * np.sqrt(step.variance)
        if stop == count:
            if final:
                state = (
                    step.after if final == taken else chunk.filtered(final, variance[:, own]).after
                )
            return Inferred(variance, size, error, spread, step.after, taken - final, state)
        regime = _chain().onset if regimes is None else regimes[final - 1] @ _chain().transition
        state, start = step.after, start + final


def are_large(size: Array, ramp_length: float, least: float) -> Mask:
    """(3, rows): every spike, and the steps and ramps around which the level moves by `least`."""
    level = np.append(0.0, np.cumsum(size[STEP] + ramp_length * size[RAMP]))
    reach = maximum_filter1d(level, 2 * _LAG) + maximum_filter1d(-level, 2 * _LAG)
    return np.asarray((reach[1:] > least) | (np.arange(3) == SPIKE)[:, None])


@dataclass(frozen=True)
class _Chunk:
    space: StateSpace
    before: FilterState
    t: Array
    h: Array
    y: Array
    noise: Array
    slope_state: int

    def shocks(self, variance: Array) -> Shocks:
        """A row's step and ramp begin just after the row before it."""
        times = np.append(self.before.time, self.t[:-1])
        return Shocks.of(self.space, times, variance[STEP], variance[RAMP], self.slope_state)

    def filtered(self, count: int, variance: Array) -> FilterStep:
        noise = (self.noise + variance[SPIKE])[:count]
        parts = self.t[:count], self.h[:count], self.y[:count], noise
        return FilterStep(self.space, self.before, *parts, self.shocks(variance))

    def signatures(self) -> Array:
        """(rows, 3 * rows): what each shock of size one adds to each row."""
        unit = self.shocks(np.ones((3, len(self.t))))
        return np.hstack([np.eye(len(self.t)), unit.loadings(self.space, self.t, self.h)])


def _weigh(
    chunk: _Chunk, unit: Array, expected: Array, regime: Array, calm: float
) -> tuple[Array, Array, FilterStep, Array | None]:
    """The sites, the shocks' means, the filter's step without the sites, and each row's regimes.

    Shocks too large for the cavities' digits are fixed first, and the rest is weighed beside them.
    """
    count, signatures = len(unit), chunk.signatures()
    fixed = np.zeros((3, count))
    for tries_left in reversed(range(_TRIES)):
        step = chunk.filtered(count, fixed)
        whitened = step.whiten @ signatures
        score = (step.innovation - expected * step.whiten.diagonal()) @ whitened
        diagonal = np.einsum("ij,ij->j", whitened, whitened)
        largest = float(np.max(score * score / (diagonal + 1e-12 / np.tile(unit, 3))))
        if largest < calm and regime[0] > 0.9:
            return fixed, fixed * score.reshape(3, count), step, None
        scale = max(largest**0.5 / _LARGEST, 1.0)
        variance, slope, regimes = _sweeps(
            whitened, score / scale, diagonal.reshape(3, count), unit, regime
        )
        if scale == 1.0 or not tries_left:
            break
        fixed = np.where(variance * diagonal.reshape(3, count) > _LARGEST, _FREE * unit, fixed)
    variance = variance * scale**2 + fixed
    return variance, variance * slope * scale, step, regimes


def _sweeps(
    whitened: Array, score: Array, diagonal: Array, unit: Array, regime: Array
) -> tuple[Array, Array, Array]:
    """The sites, the log likelihood's slope by each shock, and each row's chance of each regime."""
    count = len(unit)
    by_kind = whitened.reshape(count, 3, count).T
    blocks, resolution = by_kind @ by_kind.swapaxes(1, 2), 1.0 / (diagonal + 1e-6 / unit)
    variance, size = np.zeros((2, 3, count))
    slope, information = score.reshape(3, count), blocks
    for _ in range(_SWEEPS):
        proposal, evidence, regimes = _tilted(slope, information, variance, unit, regime)
        # Neighbours explain the same misfit, so all but the likeliest grow slowly.
        leads = (evidence == maximum_filter1d(evidence, _NEAR)) & (evidence > 0)
        proposal = np.where(
            leads, proposal, np.minimum(proposal, 3.0 * variance + 0.2 * resolution)
        )
        variance = np.clip(proposal, 0.2 * variance, _LARGEST**2 * resolution)
        variance *= variance * diagonal > _FAINT
        slope, information = _posterior(whitened, score, blocks, variance)
        moved, size = size, variance * slope
        if np.max(np.square(size - moved) * diagonal) < _SETTLED**2:
            break
    # A site that another has explained away would otherwise linger as a spell of shocks.
    return variance * (variance * np.einsum("nkk->kn", information) > 0.5 * _FAINT), slope, regimes


def _posterior(
    whitened: Array, score: Array, blocks: Array, variance: Array
) -> tuple[Array, Array]:
    """With these sites: the log likelihood's slope by each shock, (3, rows), and its curvature by
    each row's three, (rows, 3, 3)."""
    count, active = variance.shape[1], np.flatnonzero(variance)
    if not len(active):
        return score.reshape(3, count), blocks
    root = np.sqrt(variance.ravel()[active])
    cross = (whitened[:, active] * root).T @ whitened
    inner = cross[:, active] * root + np.eye(len(active))
    inverse = lapack.dtrtri(lapack.dpotrf(inner, lower=1)[0], lower=1)[0]
    cross = inverse @ cross
    slope = score - (inverse @ (root * score[active])) @ cross
    by_kind = cross.reshape(-1, 3, count).T
    return slope.reshape(3, count), blocks - by_kind @ by_kind.swapaxes(1, 2)


def _tilted(
    slope: Array, information: Array, variance: Array, unit: Array, regime: Array
) -> tuple[Array, Array, Array]:
    """The sites that match the tilted means, each row's evidence for a shock, and the regimes."""
    chain, slope = _chain(), slope.copy()
    precision = np.einsum("nkk->kn", information).copy()
    if len(own := np.flatnonzero(variance.any(axis=0))):  # take these rows' own sites out
        without = np.eye(3) - information[own] * variance.T[own, None]
        both = np.concatenate([information[own], slope.T[own, :, None]], axis=2)
        cavity = np.linalg.solve(without + 1e-13 * np.eye(3), both)
        precision[:, own], slope[:, own] = np.einsum("nkk->kn", cavity[:, :, :3]), cavity[:, :, 3].T
    precision = np.maximum(precision, 1e-12 / unit)
    square = (slope * slope / precision)[chain.kind]  # (regimes, rows), in chi-squared
    ratio = chain.variance[:, None] * unit * precision[chain.kind]
    ratio[chain.widest] = np.maximum(ratio[chain.widest], square[chain.widest])
    shrinkage = ratio / (1.0 + ratio)
    log_likelihood = 0.5 * (square * shrinkage - np.log1p(ratio))
    regimes = _forward_backward(log_likelihood.T, regime)
    share = chain.of_kind @ (regimes.T * shrinkage)
    # One Gaussian cannot be both a spike and a move, and halfway is wrong either way.
    spike, move, total = share[SPIKE], share[STEP:].sum(axis=0), share.sum(axis=0)
    share *= np.array([spike > _RIVAL * move, move > _RIVAL * spike])[[0, 1, 1]]
    share *= total / (share.sum(axis=0) + 1e-300)
    rest = (regimes.T / (1.0 + ratio)).sum(axis=0)
    evidence = (log_likelihood + np.log(chain.onset)[:, None])[1:].max(axis=0)
    return share / (precision * rest), evidence, regimes


class _Chain(NamedTuple):
    """Regime 0 is the calm one."""

    kind: Indices
    variance: Array
    widest: Indices
    of_kind: Array  # (3, regimes)
    onset: Array  # the chance of each regime after a calm row
    transition: Array


@cache
def _chain() -> _Chain:
    counts = [len(own) for own in _VARIANCES]
    kind = np.append(SPIKE, np.repeat(np.arange(3), counts))
    variance, rank = (
        np.concatenate([[0.0], *_VARIANCES]),
        np.concatenate([[0], *map(np.arange, counts)]),
    )
    of_kind = (kind == np.arange(3)[:, None]) * (variance > 0) * 1.0
    onset = 0.5**rank * np.array(_ONSET)[kind] / (of_kind @ 0.5**rank)[kind]
    onset[0] = 1.0 - onset[1:].sum()
    # A spell keeps about its variance. Steps and ramps may pass into each other.
    moves = (kind > SPIKE) * 1.0
    alike = np.where(
        kind[:, None] == kind, 0.2 ** np.abs(rank[:, None] - rank), 0.03 * np.outer(moves, moves)
    )
    alike[:, 0] = 0.0
    stays = (np.array(_PERSISTENCE)[kind] * (variance > 0))[:, None]
    transition = stays * alike / alike.sum(axis=1, keepdims=True) + (1.0 - stays) * onset
    return _Chain(kind, variance, np.cumsum(counts)[:RAMP], of_kind, onset, transition)


def _forward_backward(log_likelihood: Array, first: Array) -> Array:
    """(rows, regimes): the chain's posterior. Each pass is one banded triangular solve."""
    count, size = log_likelihood.shape
    # The factor keeps a chunk of unlikely transitions from underflowing.
    likelihood = 20.0 * np.exp(
        np.maximum(log_likelihood - log_likelihood.max(axis=1, keepdims=True), -60.0)
    )
    band, (old, new) = np.zeros((count, size, 2 * size)), np.indices((size, size))
    band[:-1, old, size + new - old] = -_chain().transition * likelihood[1:, None]
    matrix, ends = band.reshape(count * size, -1).T, np.zeros((2, count * size, 1))
    ends[0, :size, 0], ends[1, -size:] = first * likelihood[0], 1.0
    forward = lapack.dtbtrs(matrix, ends[0], uplo="L", diag="U")[0]
    backward = lapack.dtbtrs(matrix, ends[1], uplo="L", diag="U", trans="T")[0]
    joint = (forward * backward).reshape(count, size)
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))
