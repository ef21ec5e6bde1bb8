"""Intervals for the mean of values that may depend on each other."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import softmax, stdtr, stdtrit

from hetgp.answers.flat import Floats

Labels = NDArray[np.generic]

_UPPER = 0.975
_MOST_BLOCKS = 48
_LENGTHS = 10  # on the grid, from half a block to half of them
_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 0.9, 1.0])  # of the variance that is correlated
_PRIOR = np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])  # of each share


def half_width(values: Floats, times: Floats | None = None, groups: Labels | None = None) -> float:
    """Of the 95% interval of the mean. NaN if there is only one value.

    Rows at one time may be correlated in any way, as may those of one group. Dependence is never
    taken to narrow the interval.
    """
    if len(values) < 2:
        return np.nan
    if not (unit := float(np.abs(values - values.mean()).max())):
        return 0.0
    centred = (values - values.mean()) / unit
    widths = [_of_independent(centred)]
    if groups is not None and len(sums := _sums(_ranks(groups), centred)) > 1:
        widths.append(_of_independent(sums))
    if times is not None and (ranks := _ranks(times)).any():
        count = int(ranks.max()) + 1
        widths.append(_of_serial(_sums(ranks * min(count, _MOST_BLOCKS) // count, centred)))
    return unit * max(widths) / len(values)


def _ranks(labels: Labels) -> NDArray[np.intp]:
    return np.unique(labels, return_inverse=True)[1]


def _sums(places: NDArray[np.intp], values: Floats) -> Floats:
    return np.bincount(places, values).astype(np.float64)


def _of_independent(terms: Floats) -> float:
    """Student's half-width for the sum of the terms."""
    return float(stdtrit(len(terms) - 1, _UPPER) * terms.std(ddof=1) * np.sqrt(len(terms)))


def _of_serial(terms: Floats) -> float:
    """The half-width for the sum of consecutive terms, taken as white noise plus an AR(1) process.

    Their covariance is s2 * C, with C = (1 - share) I + share exp(-|i - j| / length). Given C,
    the sum's error is Student's t times sqrt(s2 1'C1). A short sample says little about C, and
    putting in one estimate, as Newey and West do, gives intervals that are far too narrow. So
    those t distributions are mixed over a grid, each weighted by its restricted likelihood.
    """
    count, freedom = len(terms), len(terms) - 1
    if not terms.any():
        return 0.0
    eigenvalues, vectors = _correlations(count)
    # Each array below is (shares, lengths), after a sum over the eigenvectors.
    spectrum = 1.0 + _SHARES[:, None, None] * (eigenvalues - 1.0)
    ones, data = vectors.sum(axis=1), terms @ vectors
    precision = (ones**2 / spectrum).sum(axis=2)
    fitted = (ones * data / spectrum).sum(axis=2) / precision
    residual = ((data - fitted[:, :, None] * ones) ** 2 / spectrum).sum(axis=2)
    if not residual.all():
        return 0.0
    log_det = np.log(spectrum).sum(axis=2) + np.log(precision)
    weights = softmax(np.log(_PRIOR)[:, None] - 0.5 * (log_det + freedom * np.log(residual)))
    scales = np.sqrt(residual / freedom * (ones**2 * spectrum).sum(axis=2))

    def excess(width: float) -> float:
        return float((weights * stdtr(freedom, width / scales)).sum()) - _UPPER

    widest = 2.0 * float(stdtrit(freedom, _UPPER) * scales.max())
    return float(brentq(excess, 0.0, widest, xtol=1e-9 * widest))


@cache
def _correlations(count: int) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of the AR(1) correlation matrix of each length."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    lengths = np.geomspace(0.5, count / 2, _LENGTHS)
    return np.linalg.eigh(np.exp(-lags / lengths[:, None, None]))
