"""Rank-normalised split R-hat and effective sample sizes.

As defined by Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Arrays of draws run
(chains, iterations, quantities).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from hetgp_core.numerics.linalg import Array

_WORST_R_HAT = 99.0  # stands for infinity, which JSON lacks


@dataclass(frozen=True)
class Convergence:
    """The worst of each figure over all quantities."""

    r_hat: float
    bulk_size: float
    tail_size: float

    @classmethod
    def of(cls, draws: Array) -> Self:
        draws = draws[:, :, np.ptp(draws, axis=(0, 1)) > 0]
        if not draws.shape[2]:
            return cls(_WORST_R_HAT, 1.0, 1.0)
        half = draws.shape[1] // 2
        split = np.concatenate([draws[:, :half], draws[:, -half:]])
        bulk = _normal_scores(split)
        folded = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
        low, high = np.quantile(split, [0.05, 0.95], axis=(0, 1))
        tails = np.concatenate([split <= low, split >= high], axis=2).astype(np.float64)
        return cls(
            float(min(max(_r_hat(bulk).max(), _r_hat(folded).max()), _WORST_R_HAT)),
            float(_effective_size(bulk).min()),
            float(_effective_size(tails).min()),
        )


def _normal_scores(draws: Array) -> Array:
    """Ties, which every rejected proposal leaves, share their mean rank."""
    columns = draws.reshape(-1, draws.shape[2]).T
    ranks = [
        np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
        for column, ordered in zip(columns, np.sort(columns), strict=True)
    ]
    scores: Array = ndtri((0.5 * np.array(ranks).T + 0.125) / (columns.shape[1] + 0.25))
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within a chain, and over all of them."""
    within = draws.var(axis=1, ddof=1).mean(axis=0) + 1e-12
    return within, within * (1.0 - 1.0 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _r_hat(draws: Array) -> Array:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)


def _effective_size(draws: Array) -> Array:
    """The autocorrelations are summed in pairs, for as long as those are positive and falling."""
    chains, length, _ = draws.shape
    within, pooled = _variances(draws)
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    power = (np.abs(spectrum) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power, axis=0)[: length - length % 2] / length
    correlation = 1.0 - (within - covariance) / pooled
    correlation[0] = 1.0
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2], axis=0)
    time = 2.0 * np.maximum(pairs, 0.0).sum(axis=0) - 1.0
    result: Array = chains * length / np.maximum(time, 1.0 / np.log10(chains * length))
    return result
