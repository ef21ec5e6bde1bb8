"""Where a table's hyperparameters start: at the additive model that fits it best.

That model is linear in the terms' features, so MacKay's fixed point finds their variances for the
price of a few small factorisations. The stationary part is then left what they do not explain.
"""

import numpy as np

from hetgp_core.numerics.linalg import Array, cholesky, invert_lower, product, row_dots
from hetgp_core.regression.ep.hyperparameters import NOISE_MEAN, Hyperparameters
from hetgp_core.regression.ep.prior import Design
from hetgp_core.regression.gp.columns import SHARED
from hetgp_core.sites import F

_STEPS = 8
_MOST_ROWS, _MOST_FEATURES = 2000, 1500
_PRIOR_WEIGHT = 0.3  # in features that the rows settle
_PRIOR_SHARE = 0.03  # of the noise, for all the terms together
_LEAST_NOISE = 1e-4
_USUAL_EXCESS = 0.2  # on a link's scale: the variance that neither terms nor known noise explain
_STATIONARY_SHARE = 0.5  # of what the terms leave


def additive_start(
    centre: Hyperparameters, design: Design, y: Array, known_noise: Array | None = None
) -> Hyperparameters:
    """From the `centre` of the prior. The length-scales keep their mean, and are the shorter the
    more an input matters. Rows count by their `known_noise`, if it is much of their noise."""
    columns, vector = design.columns, centre.vector.copy()
    if columns is None or len(columns) == 1 or not 0 < len(columns.feature_terms) <= _MOST_FEATURES:
        return centre
    rows = slice(None, None, 1 + len(y) // _MOST_ROWS)
    x = design.x[rows if design.place is None else design.place[rows]]
    owners = columns.feature_terms
    if not (owned := owners >= 0).any():
        return centre
    features = columns.all_features(x, columns.spelled_out(x))[:, owned]
    shares = np.exp(vector[centre.terms])
    if known_noise is None:
        features, y = features - features.mean(axis=0), y[rows] - y[rows].mean()
        variances, noise = _fixed_point(features, owners[owned], y, shares)
        left = noise
    else:
        weights = 1.0 / (known_noise[rows] + _USUAL_EXCESS)
        root = np.sqrt(weights / weights.mean())
        features = (features - np.average(features, 0, weights)) * root[:, None]
        y = (y[rows] - np.average(y[rows], 0, weights)) * root
        variances, noise = _fixed_point(features, owners[owned], y, shares)
        excess = noise - 1.0 / weights.mean() + _USUAL_EXCESS
        left = max(excess, _USUAL_EXCESS * (0.1 + variances.sum()))
    is_listed = np.bincount(owners[owned], minlength=len(shares)) > 0
    variances = np.where(is_listed, variances, np.maximum(shares, 0.1) * left)

    vector[centre.terms] = np.log(variances)
    vector[0], vector[NOISE_MEAN] = np.log(
        left * np.array([_STATIONARY_SHARE, 1.0 - _STATIONARY_SHARE])
    )
    family, column = columns.terms.T
    effects = np.log(np.bincount(column, variances * (family < SHARED), len(columns)) + 0.01 * left)
    vector[centre.span(F)][1:] -= 0.25 * (effects - effects.mean()) * centre.structure.ard
    return Hyperparameters(centre.structure, vector, columns)


def _fixed_point(
    features: Array, owners: np.ndarray, y: Array, variances: Array
) -> tuple[Array, float]:
    """Each term's variance, and the noise's, for centred features and y."""
    gram, pull = product(features.T, features), y @ features
    noise, count = 0.5, len(variances)
    for _ in range(_STEPS):
        root = invert_lower(cholesky(gram / noise + np.diag(1.0 / variances[owners])))
        weights = (root @ pull) @ root / noise
        settled = 1.0 - row_dots(root.T, root.T) / variances[owners]
        misses = y - features @ weights
        noise = max(float(misses @ misses) / max(len(y) - 1 - settled.sum(), 1.0), _LEAST_NOISE)
        squares = (
            np.bincount(owners, weights**2, count) + _PRIOR_WEIGHT * _PRIOR_SHARE * noise / count
        )
        variances = squares / (np.bincount(owners, settled, count) + _PRIOR_WEIGHT)
    return variances, noise
