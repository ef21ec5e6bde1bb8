"""Whether the data has rows like a given one, so that a prediction for it rests on something.

Each input may be in range while their combination never occurs. Distances are therefore measured
in units of how the numbers vary together, once the categories have explained what they can.
"""

import numpy as np
from scipy.spatial.distance import cdist

from hetgp.answers.flat import Floats
from hetgp.tables import Encoding, Feature
from hetgp.tables.values.cells import Mask
from hetgp_core import Model

_MOST_ROWS, _MOST_LEVELS = 2000, 12
_LONELY = 0.98  # a row is far if it has less company than this share of the data has
_NEAR = 0.5  # standard deviations: never far, however dense the data
_THINNEST = 1e-6  # the variance granted to a direction in which the data has none


def is_far(core: Model, encoding: Encoding, x: Floats) -> Mask:
    """For each row of `x`. Inputs that any of them lacks are not compared."""
    given = [f for f in encoding.features if not np.isnan(x[:, list(f.columns)]).any()]
    rows = core.x[np.random.default_rng(0).permutation(len(core.x))[:_MOST_ROWS]]
    varies = np.fmax.reduce(rows) > np.fmin.reduce(rows)
    numbers = [f.columns[0] for f in given if f.is_continuous and varies[f.columns[0]]]
    rows = rows[~np.isnan(rows[:, numbers]).any(axis=1)]
    if not numbers or len(rows) <= len(numbers) + 1:
        return np.zeros(len(x), np.bool_)
    both, count = np.vstack([rows, x]), len(rows)
    values = both[:, numbers] - rows[:, numbers].mean(axis=0)
    values /= np.where((spread := values[:count].std(axis=0)) > 0, spread, 1.0)
    levels = [_indicators(f, both, count) for f in given if not f.is_continuous]
    design = np.column_stack([np.ones(len(both)), *levels])
    values -= design @ np.linalg.lstsq(design[:count], values[:count])[0]
    variances, directions = np.linalg.eigh(values[:count].T @ values[:count] / count)
    values = values @ directions / np.sqrt(np.maximum(variances, _THINNEST))
    known = np.unique(values[:count].round(6), axis=0)
    apart = cdist(known, known)
    np.fill_diagonal(apart, np.inf)
    usual = np.quantile(apart.min(axis=1), _LONELY) if len(known) > 1 else 0.0
    return np.asarray(cdist(values[count:], known).min(axis=1) > max(float(usual), _NEAR))


def _indicators(feature: Feature, both: Floats, count: int) -> Floats:
    """A 0/1 column for each of the levels that are commonest in the first `count` rows."""
    block = both[:, list(feature.columns)]
    if not feature.coded:
        return np.nan_to_num(block)
    codes, sizes = np.unique(block[:count], return_counts=True)
    return np.asarray(block == codes[np.argsort(-sizes)[:_MOST_LEVELS]], dtype=np.float64)
