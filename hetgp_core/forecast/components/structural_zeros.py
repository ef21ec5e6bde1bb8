"""Structural zeros: the phases of a season at which a series nearly always sits on its bound.

There the whole function shrinks to the bound, as the paper's signal process would have it. So a
busy evening does not lift the forecast of a shop that is shut at night.
"""

from dataclasses import dataclass

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, Mask

_LEAST_CYCLES, _MOST_PHASES = 3, 2016
_OPEN = 0.5  # of the usual share of rows off the bound: with this many a phase is wholly open
_LEAST_VARIANCE = 1e-3  # the variance left at a phase that has always been closed
CLOSED = 1e-3  # the amplitude at which a forecast is the bound itself
_CHANCE, _LEAST_OPEN_ROWS = 1e-3, 12
_BY_CHANCE = 3.0  # rows off the bound that may be missing by chance


@dataclass(frozen=True)
class StructuralZeros:
    period: float
    amplitude: Array  # at each phase, from near 0 to 1


def find_structural_zeros(
    position: Array, off_bound: Mask, periods: list[float]
) -> tuple[StructuralZeros, ...]:
    patterns = []
    for period in (p for p in periods if np.ptp(position) >= _LEAST_CYCLES * p):
        phases = min(round(period), _MOST_PHASES)
        phase = phase_of(position, period, phases)
        rows, seen = np.bincount(phase, minlength=phases), np.bincount(phase, off_bound, phases)
        expected = rows * np.quantile((seen / np.maximum(rows, 1))[rows > 0], 0.75)
        benefit = _BY_CHANCE * np.exp(-expected / _BY_CHANCE)
        variance = np.clip((seen + benefit) / (_OPEN * expected + 1e-9), _LEAST_VARIANCE, 1.0)
        if variance.min() < 1.0:
            patterns.append(StructuralZeros(period, np.sqrt(variance)))
    return tuple(patterns)


def always_closed(
    position: Array, on_bound: Mask, periods: list[float]
) -> tuple[StructuralZeros, ...]:
    """The phases at which every row has been on the bound, too often for chance."""
    patterns, shorter = [], 1
    for period in (own for own in periods if abs(own - round(own)) < 1e-6):  # others drift by date
        phases = min(round(period), _MOST_PHASES)
        phase = phase_of(position, period, phases)
        rows, on = np.bincount(phase, minlength=phases), np.bincount(phase, on_bound, phases)
        is_closed = (on == rows) & (rows >= _LEAST_CYCLES)
        # An hour that is mostly empty on other days is not closed for being empty on Mondays.
        alike = np.arange(phases) % (shorter if phases % shorter == 0 else 1)
        others, on_others = (np.bincount(alike, own * ~is_closed) for own in (rows, on))
        elsewhere, shorter = ((on_others + 0.5) / (others + 1.0))[alike], phases
        is_closed &= rows * np.log(elsewhere) + np.log(phases) < np.log(_CHANCE)
        if is_closed.any() and rows[~is_closed].sum() >= _LEAST_OPEN_ROWS:
            patterns.append(StructuralZeros(period, np.where(is_closed, CLOSED, 1.0)))
            position, on_bound = position[~is_closed[phase]], on_bound[~is_closed[phase]]
    return tuple(patterns)


def amplitude(structural_zeros: tuple[StructuralZeros, ...], position: Array) -> Array:
    result = np.ones(len(position))
    for zeros in structural_zeros:
        phase = phase_of(position, zeros.period, len(zeros.amplitude))
        result = np.minimum(result, zeros.amplitude[phase])
    return result


def phase_of(position: Array, period: float, phases: int) -> Indices:
    phase: Indices = np.mod(np.floor(position / period * phases + 0.5), phases).astype(np.intp)
    return phase
