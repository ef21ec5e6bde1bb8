"""How much each input moves the function and the noise.

An input's effect is its total Sobol effect (Jansen, 1999): half the mean squared change when it
takes its value from another training row. Length-scales would not do: an input that acts linearly
has a long one, however strong it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.response import normal_moments
from hetgp_core.predictive.tail import TailStretch
from hetgp_core.regression.result import FitResult

_ROWS = (100, 2000)
_WORK = 5e8  # kernel cells times inputs


def relevance(fitted: FitResult, features: Mapping[str, Sequence[int]]) -> list[dict[str, Any]]:
    """One entry a feature, the most relevant first."""
    latents, inputs = fitted.latents, fitted.rows.x.shape[1]
    cost = len(features) * (len(latents.function.centres) + 200) * (inputs + 10)
    count = int(np.clip(_WORK / cost, *_ROWS))
    chosen = np.random.default_rng(0).choice(np.flatnonzero(fitted.used), count + 1)
    x = fitted.rows.x[chosen]
    before, effects = _read(fitted, x[:-1]), np.empty((len(features), 2))
    for effect, columns in zip(effects, map(list, features.values()), strict=True):
        changed = x[:-1].copy()
        changed[:, columns] = x[1:, columns]
        effect[:] = 0.5 * np.square(_read(fitted, changed) - before).mean(axis=1)
    shares = effects / np.maximum(effects.sum(axis=0), 1e-300)
    varying = fitted.hyperparameters.structure.noise == "varying"
    entries = [
        {
            "name": name,
            "share": float(share[0]),
            "effect": float(fitted.scaling.y_scale * np.sqrt(effect[0])),
            "noise_share": float(share[1]) if varying else None,
        }
        for name, share, effect in zip(features, shares, effects, strict=True)
    ]
    return [entries[place] for place in np.argsort(-effects[:, 0], kind="stable")]


def at_latent_means(fitted: FitResult, x: Array) -> Array:
    """The function in the user's units and the log noise, (2, rows). They need no variances."""
    scaling = fitted.scaling
    f, phi, theta = fitted.latents.means(scaling.between_rows(x))
    g, noise = np.exp(np.minimum(0.5 * phi, 100.0)) * f, np.exp(np.minimum(theta, 200.0))
    if fitted.family:
        function = fitted.family.expected(scaling.y_centre + g, noise)
    elif scaling.is_linear or scaling.averaging:
        function = scaling.restore_target(g)
    else:
        tail = TailStretch.of(scaling, g, np.sqrt(noise)) if scaling.correction else None
        function = normal_moments(scaling, g, np.sqrt(noise), tail=tail)[0]
    return np.array([function, theta])


def _read(fitted: FitResult, x: Array) -> Array:
    values = at_latent_means(fitted, x)
    values[0] /= fitted.scaling.y_scale
    return values
